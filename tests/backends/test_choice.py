"""Which backend runs, and what happens when one cannot."""

import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchmorph as tm
from torchmorph.backends import backend_for, native, reference
from torchmorph.backends.native import extension


def test_the_choice_follows_the_device_unless_forced():
    cpu, other = torch.empty(1), torch.empty(1, device="meta")
    assert (backend_for(cpu), backend_for(other)) == (native, reference)
    with tm.use_backend("reference"):
        with tm.use_backend("native"), pytest.raises(RuntimeError, match="cannot run on meta"):
            backend_for(other)
        assert backend_for(cpu) is reference
    assert backend_for(cpu) is native


def test_an_unknown_backend_is_refused():
    with pytest.raises(ValueError, match="got 'cuda'"), tm.use_backend("cuda"):
        pass


def test_a_backward_pass_stays_on_the_forced_backend(monkeypatch):
    image = torch.rand(4, 4, requires_grad=True)
    with tm.use_backend("reference"):
        result = tm.erosion(image, 3)
    monkeypatch.delattr(native, "spread")
    result.sum().backward()
    assert image.grad.sum() == 16


def test_the_best_instruction_set_is_loaded():
    torch_choice = torch.backends.cpu.get_cpu_capability().lower()
    assert extension.kernels.__name__.endswith(torch_choice if torch_choice.startswith("avx") else "baseline")


def test_a_missing_extension_warns_and_falls_back():
    script = (
        "import sys; sys.modules['_torchmorph_kernels'] = None\n"
        "import torch, torchmorph as tm\n"
        "print(tm.dilation(torch.tensor([0, 1, 0, 0]), (3,)).tolist(), 'torch._dynamo' in sys.modules)\n"
        "with tm.use_backend('native'): pass"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.stdout == "[1, 1, 1, 0] False\n"
    assert "RuntimeWarning: torchmorph falls back on plain torch" in result.stderr
    assert "RuntimeError: the native backend cannot run" in result.stderr
    assert "pip install ." in result.stderr


def test_modes_and_the_profiler_see_the_operator():
    seen = []

    class Spy(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            seen.append(str(function))
            return function(*args, **(kwargs or {}))

    image = torch.rand(4, 4)
    with Spy():
        tm.erosion(image, 3)
    assert seen == ["torchmorph.extremum.default"]
    with torch.autograd.profiler.profile() as profile:
        tm.erosion(image, 3)
    assert "torchmorph::extremum" in [event.name for event in profile.function_events]
