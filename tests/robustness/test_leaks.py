"""Ten thousand calls leave no memory behind, whether they succeed or raise."""

import contextlib
import ctypes
import gc
import sys

import pytest
import torch

import torchmorph as tm
from tests.composition.subjects import SUBJECTS
from torchmorph.ops import shortcut

CALLS = 10_000


class _Mallinfo(ctypes.Structure):
    _fields_ = [("counters", ctypes.c_size_t * 10)]


def held():
    """The bytes that malloc has handed out, and the blocks that Python has."""
    try:
        mallinfo = ctypes.CDLL("libc.so.6").mallinfo2
    except (OSError, AttributeError):
        pytest.skip("it needs glibc's mallinfo2")
    while gc.collect():  # finalizers leave more garbage, whose release would hide a leak
        pass
    mallinfo.restype = _Mallinfo
    counters = mallinfo().counters
    return counters[4] + counters[7], sys.getallocatedblocks()  # hblkhd and uordblks


def leaks(function):
    """Whether calls keep even half of the smallest allocation each."""
    for _ in range(300):
        function()
    before = held()
    for _ in range(CALLS):
        function()
    after = held()
    return after[0] - before[0] > 16 * CALLS or after[1] - before[1] > CALLS // 2


def test_a_leak_would_be_seen():
    kept = []
    assert leaks(lambda: kept.append(object()))
    assert leaks(lambda: ctypes.CDLL(None).malloc(1))


@pytest.mark.sampled(draw=0.3)
@pytest.mark.parametrize(
    "name",
    [
        *("Dilation2d", "Rank2d", "MRL2d", "SoftRank2d", "mean_filter", "soft_elliptical_erosion", "reconstruction"),
        *("area_opening", "AdaptiveMorphology2d", "ellipses", "ganse"),
    ],
)
def test_forward_and_backward(name):
    module, image = SUBJECTS[name].build(), SUBJECTS[name].image(batch=1).requires_grad_()
    assert not leaks(lambda: module(image).sum().backward())


def test_ever_new_footprints(monkeypatch):
    # The cache fills and is emptied in turn. At its full size, the filling alone may look like a leak.
    monkeypatch.setattr(shortcut, "_MOST_CALLS", 16)
    image = torch.rand(8, 8)
    assert not leaks(lambda: tm.median_filter(image, (torch.rand(5, 5) < 0.5) | tm.diamond(2)))


def test_calls_that_raise():
    image, empty = torch.rand(8, 8, requires_grad=True), torch.zeros(3, 3, dtype=torch.bool)

    def refused():
        with contextlib.suppress(ValueError):
            tm.erosion(image, empty)
            raise AssertionError("an empty footprint was taken")

    assert not leaks(refused)
