"""A GPU is not waited for, so that CUDA graphs can capture the work."""

import re
from functools import partial

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchmorph as tm
from tests import gpu
from tests.nn.catalogue import LAYERS, input_shape
from torchmorph import backends
from torchmorph.ops import registration, smoothing
from torchmorph.support import checks


def adaptive(element, operator, **options):
    return lambda device: tm.nn.AdaptiveMorphology2d(element, operator, **options)


def functions(x):
    x = tm.mrl_filter(tm.opening(x, tm.disk(2)), x[0, 0, :3, :3], x[0, 1, :3, :3], 0.0, 0.5)
    x = tm.soft_rank_filter(tm.mean_filter(x, tm.disk(1)), 3, 0.5, 0.1) + tm.laplacian(tm.median_filter(x, 5), 9)
    return tm.soft_elliptical_erosion(x, x, 1.0, 0.0, reach=2) * tm.cl_dice_loss(x, x, 1)


CAPTURED = {name: make for name, make in LAYERS.items() if not re.search("Domes|Basins|1d|3d|mean", name)} | {
    "functions": lambda device: functions,
    "large footprint": lambda device: partial(tm.opening, element=tm.disk(30)),
    "ellipse closing": adaptive("ellipses", "closing", max_axis=8),
    "ellipse median": adaptive("ellipses", "median", max_axis=2.5),
    "mean along lines": adaptive("adaptive_lines", "mean", max_axis=3),
    "amoeba mean": lambda device: lambda x: tm.mean_filter(x, tm.amoebas(x, 2, 1.0)),
    "hausdorff loss": lambda device: lambda x: tm.hausdorff_loss(x, x > 0.5) + tm.keep_largest(x > 0.5),
    "regse median": adaptive("regse", "median", size=5),
}


class NoUploads(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        given, made = (
            {
                x.device.type
                for x in tree_leaves(y)
                if isinstance(x, torch.Tensor) and (x.ndim or "copy" in str(function))
            }
            for y in (args, result)
        )
        assert not ("cpu" in given and "meta" in made), function
        return result


@pytest.mark.parametrize("name", CAPTURED)
def test_a_second_call_neither_waits_nor_uploads(triton, monkeypatch, name):
    """Meta tensors stand in for a GPU's. They have no values, so any attempt to read one raises."""
    model = CAPTURED[name](device="meta")
    image, launched = torch.empty(input_shape("2d"), device="meta", requires_grad=True), []
    gpu.intercept(monkeypatch, lambda run, kernel, *_: launched.append(kernel))
    monkeypatch.setattr(registration, "is_plain", lambda _: True)
    monkeypatch.setattr(backends, "REFERENCE", triton)
    monkeypatch.setattr(torch.Tensor, "is_meta", property(lambda _: False), raising=False)
    for module in (checks, smoothing):
        monkeypatch.setattr(module, "is_captured", lambda _: True)
    model(image).sum().backward()  # the first call uploads the footprints
    with NoUploads():
        model(image).sum().backward()
    assert len(launched) >= 4


@gpu.needs_hardware
@pytest.mark.parametrize("name", CAPTURED)
def test_a_cuda_graph_captures_both_passes_on_a_side_stream(name):
    model = CAPTURED[name](device="cuda")
    image = torch.rand(input_shape("2d"), device="cuda", requires_grad=True)

    def step():
        result = model(image)
        return result.detach(), *torch.autograd.grad(result.square().sum(), image)

    side, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        step()
    with torch.cuda.graph(graph, stream=side):
        captured = step()
    image.detach().uniform_()
    graph.replay()
    torch.testing.assert_close(captured, step(), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("build", [partial(tm.ellipses, max_axis=4), partial(tm.regse, size=3, smoothing=0.5)])
def test_a_pilot_is_read_once_to_refuse_nan(triton, monkeypatch, build):
    pilot, reads = torch.rand(5, 6), []
    gpu.intercept(monkeypatch, lambda *_: None)
    for name in ("tolist", "item", "__bool__", "__int__", "__float__", "nonzero", "unique", "cpu"):
        real = getattr(torch.Tensor, name)
        monkeypatch.setattr(torch.Tensor, name, lambda x, real=real, name=name: reads.append(name) or real(x))
    gpu.on_triton(build, pilot)
    assert gpu.ON_HARDWARE or reads == ["tolist"]
    with pytest.raises(ValueError, match="pilot holds NaN"):
        gpu.on_triton(build, pilot * torch.nan)


def test_a_captured_pilot_is_checked_by_an_assertion(monkeypatch):
    monkeypatch.setattr(checks, "is_captured", lambda _: True)
    with pytest.raises(RuntimeError, match="pilot holds NaN"):
        tm.regse(torch.full((3, 3), torch.nan), 2)
