"""A pytest plugin that runs SciPy's own tests on `torchmorph.compat.ndimage`, and skips those that never call it."""

import functools

import pytest
import scipy.ndimage
from scipy._lib._array_api import xp_capabilities_table

from torchmorph.compat import ndimage

calls = []


def counted(function):
    @functools.wraps(function)
    def call(*arguments, **options):
        calls.append(function)
        return function(*arguments, **options)

    return call


def pytest_configure():
    for name in ndimage.__all__:
        ours = counted(getattr(ndimage, name))
        xp_capabilities_table[ours] = xp_capabilities_table[getattr(scipy.ndimage, name)]  # its tests look there
        setattr(scipy.ndimage, name, ours)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    calls.clear()
    result = yield
    if not calls:
        pytest.skip("it calls nothing of ours")
    return result
