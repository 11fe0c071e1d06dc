"""What is particular to the Triton backend. Tests with the `backend` or `kernels` fixture cover the rest."""

import functools
import os
import re
import subprocess
import sys
import types
import warnings
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchmorph as tm
from tests import gpu
from tests.helpers import assert_same, random_image, with_gradients
from tests.nn.catalogue import LAYERS, input_shape
from torchmorph import backends
from torchmorph.ops import registration

ROOT = Path(__file__).parents[2]
ON_A_GPU = types.SimpleNamespace(is_cuda=True, is_cpu=False)


@pytest.fixture
def triton(monkeypatch):
    gpu.prepare(monkeypatch)
    return backends._triton()


def on_triton(function, *arguments):
    with tm.use_backend("triton"):
        return function(*arguments)


@gpu.needs_triton
def test_a_gpu_tensor_gets_the_kernels_unless_told_otherwise():
    assert backends.backend_for(ON_A_GPU).__name__ == "torchmorph.backends.triton"
    with tm.use_backend("reference"):
        assert backends.backend_for(ON_A_GPU) is backends.reference


@gpu.needs_triton
def test_a_cpu_tensor_needs_the_interpreter(monkeypatch):
    monkeypatch.setattr(backends._triton(), "INTERPRETED", False)
    with pytest.raises(RuntimeError, match=r"cannot run on cpu: .* TRITON_INTERPRET=1"):
        on_triton(tm.erosion, torch.rand(4, 4), 3)


def test_without_triton_the_reference_runs_with_one_warning(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchmorph.backends.triton", None)
    for name in ("_triton", "_for_gpus"):
        monkeypatch.setattr(backends, name, functools.cache(getattr(backends, name).__wrapped__))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [backends.backend_for(ON_A_GPU) for _ in range(3)] == [backends.reference] * 3
    assert ["runs on the GPU in plain torch" in str(warning.message) for warning in caught] == [True]
    with pytest.raises(RuntimeError, match="triton backend cannot run: Triton did not load"):
        on_triton(print)


def test_it_has_every_function_but_the_sequential_ones(triton):
    missing = set(backends.reference.__all__) - set(triton.__all__)
    sequential = {"area_filter", "ganse_graph", "graph_extension", "graph_reduce", "graph_select", "lms"}
    assert missing == sequential | {"mrl_cascade", "mrl_cascade_backward"}  # a GPU has torch's own convolutions


def shared_by_channels(x, h):
    element = tm.regse(x[0], 3)
    x = tm.adaptive_mrl_filter(tm.opening(x, element), element, h[0], h[1], 0.4, 0.3, 0.5)
    return tm.dilation(x, tm.Ellipses(x[0].detach().abs(), 1.0, 0.0))


# Each case has just more pixels than a program takes on a GPU, and more cells than one step of its loop.
REAL_TILES = {
    "dilation": ((9, 31), lambda x, h: tm.dilation(x, 3, h) + tm.erosion(x, 5, border="circular")),
    "rank": ((5, 7), lambda x, h: tm.median_filter(x, 3, h)),
    "a rank too large to hold": ((1, 3), lambda x, h: tm.rank_filter(x, 17, 99, border="reflect") * h.sum()),
    "mean": ((9, 31), lambda x, h: tm.mean_filter(x, 3) * h.sum()),
    "mrl": ((5, 7), lambda x, h: tm.mrl_filter(x, h, h.sin(), 0.4, 0.3, 0.5)),
    "soft rank": ((3, 7), lambda x, h: tm.soft_rank_filter(x, 3, 0.3, 0.5, h)),
    "a soft rank too large to hold": ((1, 2), lambda x, h: tm.soft_rank_filter(x, 17, 0.3, h.sum().abs() + 1)),
    "pconv": ((9, 15), lambda x, h: tm.pconv_filter(x + 2, 3, 1.5, h + 2)),
    "max-plus": ((2, 9, 15), lambda x, h: tm.max_plus_conv(x, h.expand(1, 2, 3, 3))),
    "soft ellipses": ((9, 15), lambda x, h: tm.soft_elliptical_dilation(x, 1.3, 0.4, h.sum() + x, 0.7)),
    "regse": ((9, 15), lambda x, h: tm.median_filter(tm.dilation(x, e := tm.regse(x, 3)), e) * h.sum()),
    "ellipses": ((9, 15), lambda x, h: tm.opening(x, tm.Ellipses(x + 1, 1.0, x)) * h.sum()),
    "channels that share": ((35, 2, 3), shared_by_channels),
    "reconstruction": ((3, 35), lambda x, h: tm.reconstruction(x.detach() - 1, x.detach()) * x * h.sum()),
}


@pytest.mark.parametrize("case", REAL_TILES)
def test_the_tiles_and_launches_of_a_gpu(triton, monkeypatch, case):
    monkeypatch.setattr(triton.launch, "ENLARGED", False)
    monkeypatch.setattr(triton.launch, "_MOST_PROGRAMS", 1)
    shape, function = REAL_TILES[case]
    inputs = random_image(shape, torch.float64, "ties"), random_image((3, 3), torch.float64, "ties")
    torch.testing.assert_close(on_triton(with_gradients, function, *inputs), with_gradients(function, *inputs))


@pytest.mark.skipif(gpu.ON_HARDWARE, reason="it relies on memory that is never touched")
@pytest.mark.parametrize("shape", [(2**31 + 300,), (2**16 + 1, 2**15), (2**21 + 1, 32, 32)], ids=str)
def test_offsets_beyond_32_bits(triton, monkeypatch, shape):
    """Runs only the last program, which touches only the end of each tensor."""

    def last_program(function, programs, like, *arguments, **options):
        function[(1,)](programs - 1, *arguments)

    monkeypatch.setattr(triton.launch, "ENLARGED", False)
    monkeypatch.setattr(triton.bank, "launch", last_program)
    image, size = torch.empty(shape, dtype=torch.uint8), (3,) * min(len(shape), 2)
    end = image[(*[slice(-2, None)] * (len(shape) - 1), slice(-300, None))].random_(256)
    assert_same(on_triton(tm.dilation, image, size).flatten()[-20:], tm.dilation(end, size).flatten()[-20:])


def test_deterministic_mode_makes_no_atomic_addition(triton, monkeypatch):
    def everything(x, h):
        x = tm.smorph_filter(tm.mrl_filter(tm.erosion(x, 3, h), h, h, 0.0, 0.5), 3, 2.0, h)
        return sum(tm.mean_filter(x, element) for element in elements)

    inputs = torch.rand(4, 5), torch.rand(3, 3)
    elements = tm.regse(inputs[0], 3), tm.Ellipses(inputs[0], 1.0, 0.0)
    tm.erosion(inputs[0], elements[0])
    expected = with_gradients(everything, *inputs)
    monkeypatch.setattr(triton.numbers.tl, "atomic_add", None)
    if not gpu.ON_HARDWARE:
        with pytest.raises(Exception, match="not callable"):
            on_triton(with_gradients, everything, *inputs)
    torch.use_deterministic_algorithms(True)
    try:
        torch.testing.assert_close(on_triton(with_gradients, everything, *inputs), expected)
    finally:
        torch.use_deterministic_algorithms(False)


def test_autocast(triton):
    layers = (
        torch.nn.Conv2d(1, 1, 1),
        tm.nn.Rank2d(1, 3, flat=True),
        tm.nn.Dilation2d(1, 3),
        tm.nn.MRL2d(temperature=0.1),
    )
    model, image = torch.autocast("cpu")(torch.nn.Sequential(*layers)), torch.rand(1, 1, 4, 5)
    actual, expected = on_triton(with_gradients, model, image), with_gradients(model, image)
    torch.testing.assert_close(actual, expected, rtol=2e-2, atol=2e-2)


def test_tensors_can_travel_to_a_device_and_back(monkeypatch):
    """The shared tests reach a GPU by this detour."""
    gpu.prepare(monkeypatch, "cuda" if gpu.ON_HARDWARE else "cpu")
    image = torch.rand(4, 5)

    def function(x):
        return tm.opening(tm.erosion(x, tm.disk(1)), tm.regse(x, 2))

    torch.testing.assert_close(on_triton(with_gradients, function, image), with_gradients(function, image))


def test_an_element_too_large_for_registers_grows_on_the_cpu(triton, monkeypatch):
    monkeypatch.setattr(triton.growth, "_MOST_SLOTS", 4)
    monkeypatch.setattr(triton.growth, "_grow", None)
    pilot = torch.rand(5, 5)
    for read in (tm.Neighborhoods.indices, tm.Neighborhoods.inertia):
        assert_same(on_triton(read, tm.regse(pilot, 5)), read(tm.regse(pilot, 5)))


FIXED = [name for name in LAYERS if not re.search("Adaptive|Domes|Basins|1d|3d", name)]


def functions(x):
    x = tm.mrl_filter(tm.opening(x, tm.disk(2)), x[0, 0, :3, :3], x[0, 1, :3, :3], 0.0, 0.5)
    x = tm.soft_rank_filter(tm.mean_filter(x, tm.disk(1)), 3, 0.5, 0.1) + tm.laplacian(tm.median_filter(x, 5), 9)
    return tm.soft_elliptical_erosion(x, x, 1.0, 0.0, reach=2) * tm.cl_dice_loss(x, x, 1)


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


@pytest.mark.parametrize("name", [*FIXED, "functions"])
def test_fixed_elements_never_wait_for_the_device(triton, monkeypatch, name):
    """Meta tensors stand in for a GPU's. They have no values, so any attempt to read one raises."""
    model = functions if name == "functions" else LAYERS[name](device="meta")
    image, launched = torch.empty(input_shape("2d"), device="meta", requires_grad=True), []
    monkeypatch.setattr(triton.bank, "launch", lambda kernel, *_, **__: launched.append(kernel))
    monkeypatch.setattr(registration, "is_plain", lambda _: True)
    monkeypatch.setattr(backends, "REFERENCE", triton)
    monkeypatch.setattr(torch.Tensor, "is_meta", property(lambda _: False), raising=False)
    model(image).sum().backward()  # the first call uploads the footprints
    with NoUploads():
        model(image).sum().backward()
    assert len(launched) >= 4


@gpu.needs_hardware
@pytest.mark.parametrize("name", [*FIXED, "functions"])
def test_a_cuda_graph_captures_both_passes_on_a_side_stream(name):
    model = functions if name == "functions" else LAYERS[name](device="cuda")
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


@gpu.needs_hardware
def test_sequential_algorithms_return_on_the_device():
    image = torch.rand(20, 20)
    for function in (lambda x: tm.area_opening(x, 5), lambda x: tm.opening(x, tm.ganse(x, 0.2))):
        assert_same(function(image.cuda()), function(image).cuda())


@gpu.needs_triton
@pytest.mark.sampled("sm_80")
@pytest.mark.parametrize("arguments", [["sm_80", "--all"], ["sm_90"], ["gfx942"]], ids=lambda arguments: arguments[0])
def test_every_kernel_compiles_without_spills(arguments):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    command = [sys.executable, "-m", "benchmarks.registers", *arguments]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    rows = [line.strip("| ").split(" | ") for line in result.stdout.splitlines()[2:]]
    source = "".join(path.read_text() for path in ROOT.glob("torchmorph/backends/triton/*.py"))
    assert {name for row in rows for name in row[1].split(", ")} == set(re.findall(r"@kernel\ndef (\w+)", source))
    assert [row for row in rows if row[-1] != "0"] == []
