"""When the Triton backend is chosen, and what happens where it cannot run."""

import functools
import sys
import types
import warnings

import pytest
import torch

import torchmorph as tm
from tests import gpu
from tests.gpu import on_triton
from torchmorph import backends

ON_A_GPU = types.SimpleNamespace(is_cuda=True, is_cpu=False, device=torch.device("cpu"))


@pytest.fixture(autouse=True)
def _forgetful(monkeypatch):
    for name in ("_triton", "_for_gpus", "_plain_torch"):
        monkeypatch.setattr(backends, name, functools.cache(getattr(backends, name).__wrapped__))


@pytest.fixture
def trial(monkeypatch):
    """A card of compute capability 8.0 that has not been tried yet."""
    triton = pytest.importorskip("torchmorph.backends.triton")
    monkeypatch.setattr(triton, "failure_on", functools.cache(triton.failure_on.__wrapped__))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 0))
    monkeypatch.setattr(torch.version, "hip", None)
    monkeypatch.setattr(ON_A_GPU, "device", torch.device("cuda" if gpu.ON_HARDWARE else "cpu"))
    return triton.trial


def raising(error):
    def call(*_):
        raise error

    return call


def assert_falls_back(reason):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [backends.backend_for(ON_A_GPU) for _ in range(3)] == [backends.reference] * 3
    assert ["runs on the GPU in plain torch" in str(x.message) and reason in str(x.message) for x in caught] == [True]
    with pytest.raises(RuntimeError, match=f"triton backend cannot run.*{reason}"):
        on_triton(backends.backend_for, ON_A_GPU)


def test_a_gpu_tensor_gets_the_kernels_unless_told_otherwise(trial):
    assert backends.backend_for(ON_A_GPU).__name__ == "torchmorph.backends.triton"
    with tm.use_backend("reference"):
        assert backends.backend_for(ON_A_GPU) is backends.reference


@gpu.needs_triton
def test_a_cpu_tensor_needs_the_interpreter(monkeypatch):
    monkeypatch.setattr(backends._triton(), "INTERPRETED", False)
    with pytest.raises(RuntimeError, match=r"cannot run on cpu: .* TRITON_INTERPRET=1"):
        on_triton(tm.erosion, torch.rand(4, 4), 3)


def test_without_triton(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchmorph.backends.triton", None)
    assert_falls_back("Triton did not load")


def test_without_a_c_compiler(trial, monkeypatch):
    monkeypatch.setattr(trial, "extremum", raising(RuntimeError("Failed to find C compiler")))
    assert_falls_back("Failed to find C compiler")


def test_an_old_card_is_not_even_tried(trial, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (6, 1))
    monkeypatch.setattr(trial, "extremum", raising(SystemExit()))
    assert_falls_back("compute capability 6.1")


def test_a_full_device_is_tried_again(trial, monkeypatch):
    with monkeypatch.context() as full, pytest.raises(torch.OutOfMemoryError):  # noqa: PT012
        full.setattr(trial, "extremum", raising(torch.OutOfMemoryError()))
        backends.backend_for(ON_A_GPU)
    assert backends.backend_for(ON_A_GPU) is not backends.reference
