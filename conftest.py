"""Names that the examples in docstrings take for granted."""

import pytest
import torch

import torchmorph


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(torch=torch, tm=torchmorph)
