"""Names that the examples in docstrings take for granted, and a folder for their files."""

import pytest
import torch

import torchmorph


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace, request):
    doctest_namespace.update(torch=torch, tm=torchmorph)
    if isinstance(request.node, pytest.DoctestItem):
        torch.manual_seed(0)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
