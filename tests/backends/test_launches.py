"""How many kernels a call launches on a GPU, and how many it compiles. Each costs the host time."""

import collections

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchmorph as tm
from tests import gpu
from torchmorph import backends
from torchmorph.ops import registration


class Counted(TorchDispatchMode):
    """Torch's operators that compute something."""

    def __init__(self):
        super().__init__()
        self.launches = collections.Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        is_free = function.is_view or "empty" in str(function) or "view" in str(function)
        if not is_free and any(isinstance(x, torch.Tensor) and x.numel() for x in tree_leaves(result)):
            self.launches[str(function)] += 1
        return result


@pytest.fixture
def count(triton, monkeypatch):
    """The launches of a function's second call. Triton's kernels are not run."""
    counted = Counted()
    gpu.intercept(monkeypatch, lambda run, kernel, *_: counted.launches.update([kernel.fn.__name__]))
    monkeypatch.setattr(registration, "is_plain", lambda _: True)
    monkeypatch.setattr(backends, "_for_gpus", lambda: triton)
    monkeypatch.setattr(triton, "INTERPRETED", True)

    def launches_of(function):
        with tm.use_backend("triton"):
            function()
            counted.launches.clear()
            with counted:
                function()
        return counted.launches

    return launches_of


MODELS = {
    "impulse": lambda: tm.models.pretrained("impulse"),
    "impulse-rgb": lambda: tm.models.pretrained("impulse-rgb"),
    "mixed": lambda: tm.models.MultiscaleMRLNet(scale=(0, 1, 0.1)),
}


@pytest.mark.parametrize("precision", ["float32", "bfloat16", "autocast"])
@pytest.mark.parametrize(("name", "most"), [("impulse", 60), ("impulse-rgb", 60), ("mixed", 145)])
def test_a_denoiser_takes_few_launches(count, name, most, precision):
    dtype = torch.bfloat16 if precision == "bfloat16" else torch.float32
    model = MODELS[name]().to(dtype).eval()
    pictures = torch.rand(2, model.channels, 16, 16, dtype=dtype)
    with torch.no_grad(), torch.autocast("cpu", enabled=precision == "autocast"):
        launches = count(lambda: model(pictures))
    assert 20 < launches.total() <= most, launches


@pytest.mark.parametrize(("name", "most"), [("impulse", 200), ("impulse-rgb", 200), ("mixed", 350)])
def test_so_does_a_step_of_its_training(count, name, most):
    model = MODELS[name]().train()
    pictures, optimizer = torch.rand(2, model.channels, 16, 16), torch.optim.Adam(model.parameters(), fused=True)

    def step():
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(model(pictures), pictures).backward()
        optimizer.step()

    launches = count(step)
    assert 100 < launches.total() <= most, launches


MANY_FOOTPRINTS = {
    "lines": lambda x: tm.radial_opening(x, 15),
    "discs": lambda x: [tm.opening(x, tm.disk(r)) for r in range(1, 25)],
    "discs with gradients": lambda x: [tm.opening(x.requires_grad_(), tm.disk(r)) for r in range(1, 9)],
    "rectangles": lambda x: [tm.closing(x, (h, w)) for h in range(2, 9) for w in range(h + 1, 12)],
    "large medians": lambda x: [tm.median_filter(x, k) for k in range(11, 41, 2)],
}


@pytest.mark.parametrize("name", MANY_FOOTPRINTS)
def test_many_footprints_compile_few_kernels(triton, monkeypatch, name):
    def note(run, kernel, programs, *arguments):
        parameters = zip(kernel.arg_names, arguments, strict=True)
        hints = kernel.fn.__annotations__
        constants = (x for name, x in parameters if x is None or hints[name] is triton.launch.tl.constexpr)
        compiled.add((kernel, *constants))

    compiled = set()
    monkeypatch.setattr(triton.launch, "ENLARGED", False)
    gpu.intercept(monkeypatch, note)
    gpu.on_triton(MANY_FOOTPRINTS[name], torch.rand(1, 1, 96, 96))
    assert 0 < len(compiled) <= 8
