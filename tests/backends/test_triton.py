"""What is particular to the Triton backend. Tests with the `backend` or `kernels` fixture cover the rest."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchmorph as tm
from tests import gpu
from tests.gpu import on_triton
from tests.helpers import assert_same, random_image, with_gradients
from torchmorph import backends

ROOT = Path(__file__).parents[2]


def test_it_has_every_function_but_the_sequential_ones(triton):
    missing = set(backends.reference.__all__) - set(triton.__all__)
    sequential = {"ganse_graph", "graph_extension", "graph_reduce", "graph_select", "lms"}
    sequential |= {
        "label_closing",
        "persistence",
        "sorted_lms",
        "thin",
        "lantuejoul_skeleton",
        "watershed",
        "wrong_merges",
    }
    assert missing == sequential


def shared_by_channels(x, h):
    element = tm.regse(x[0], 3)
    x = tm.adaptive_mrl_filter(tm.opening(x, element), element, h[0], h[1], 0.4, 0.3, 0.5)
    return tm.dilation(x, tm.Ellipses(x[0].detach().abs(), 1.0, 0.0))


# Each case has just more pixels than a program takes on a GPU, and a general kernel more cells than one step.
REAL_TILES = {
    "dilation": ((9, 31), lambda x, h: tm.dilation(x, 3, h) + tm.erosion(x, 5, border="circular")),
    "chords": ((35, 40), lambda x, h: tm.dilation(x.detach(), tm.disk(5)) * x * h.sum()),
    "doubling": ((140, 35), lambda x, h: tm.erosion(x, 23, border="symmetric") * h.sum()),
    "large chords": ((9, 31), lambda x, h: tm.erosion(x, tm.disk(6)) * h.sum()),
    "heights too many to hold": ((9, 31), lambda x, h: tm.erosion(x, 9, h.repeat(3, 3))),
    "ordinals": ((25, 9), lambda x, h: tm.median_filter(x, 11, border="ignore") * h.sum()),
    "rank": ((19, 31), lambda x, h: tm.median_filter(x, 3, h)),
    "a rank too large to hold": (
        (1, 3),
        lambda x, h: tm.rank_filter(x, 17, 99, h.sum().expand(17, 17), border="reflect"),
    ),
    "mean": ((19, 31), lambda x, h: tm.mean_filter(x, 3) * h.sum()),
    "mrl": ((2, 11, 67), lambda x, h: tm.mrl_filter(x, h, h.sin(), 0.4, 0.3, 0.5)),
    "soft rank": ((3, 7), lambda x, h: tm.soft_rank_filter(x, 3, 0.3, 0.5, h)),
    "a soft rank that a tile holds": ((3, 7), lambda x, h: tm.soft_rank_filter(x, 6, 0.3, 0.5, h.repeat(2, 2))),
    "an L-filter likewise": ((3, 4), lambda x, h: tm.l_filter(x, 6, h.repeat(2, 2).flatten())),
    "a soft rank too large to hold": ((1, 2), lambda x, h: tm.soft_rank_filter(x, 17, 0.3, h.sum().abs() + 1)),
    "pconv": ((9, 15), lambda x, h: tm.pconv_filter(x + 2, 3, 1.5, h + 2)),
    "max-plus": ((2, 9, 15), lambda x, h: tm.max_plus_conv(x, h.expand(1, 2, 3, 3))),
    "soft ellipses": ((9, 15), lambda x, h: tm.soft_elliptical_dilation(x, 1.3, 0.4, h.sum() + x, 0.7)),
    "amoebas": ((3, 7), lambda x, h: tm.dilation(x, tm.amoebas(x, 1, 0.0)) * h.sum()),
    "regse": ((9, 15), lambda x, h: tm.median_filter(tm.dilation(x, e := tm.regse(x, 3)), e) * h.sum()),
    "ellipses": ((9, 15), lambda x, h: tm.opening(x, tm.Ellipses(x + 1, 1.0, x)) * h.sum()),
    "channels that share": ((35, 2, 3), shared_by_channels),
    "distances": ((19, 15), lambda x, h: tm.distance_transform(x < 2) * x * h.sum()),
    "components": ((19, 15), lambda x, h: tm.label(x) * x * h.sum()),
    "reconstruction": ((3, 67), lambda x, h: tm.reconstruction(x.detach() - 1, x.detach()) * x * h.sum()),
}


@pytest.mark.sampled(draw=10)
@pytest.mark.parametrize("case", REAL_TILES)
def test_the_tiles_and_launches_of_a_gpu(triton, monkeypatch, case):
    monkeypatch.setattr(triton.launch, "ENLARGED", False)
    monkeypatch.setattr(triton.launch, "_MOST_PROGRAMS", 1)
    monkeypatch.setattr(triton.seeds, "_MOST_THREADS", 128)
    shape, function = REAL_TILES[case]
    inputs = random_image(shape, torch.float64, "ties"), random_image((3, 3), torch.float64, "ties")
    torch.testing.assert_close(on_triton(with_gradients, function, *inputs), with_gradients(function, *inputs))


@pytest.mark.skipif(gpu.ON_HARDWARE, reason="it relies on memory that is never touched")
@pytest.mark.parametrize("shape", [(2**31 + 300,), (2**16 + 1, 2**15), (2**21 + 1, 32, 32)], ids=str)
def test_offsets_beyond_32_bits(triton, monkeypatch, shape):
    """Runs only the last program, which touches only the end of each tensor."""

    monkeypatch.setattr(triton.launch, "ENLARGED", False)
    monkeypatch.setattr(triton.launch, "_MOST_PROGRAMS", 2**31)
    gpu.intercept(monkeypatch, lambda run, _, programs, first, *arguments: run(1, programs - 1, *arguments))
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


def test_an_element_too_large_for_a_thread_grows_on_the_cpu(triton, monkeypatch):
    monkeypatch.setattr(triton.regse, "LARGEST", 4)
    monkeypatch.setattr(triton.growth, "_launch", None)
    pilot = torch.rand(5, 5)
    for read in (tm.Neighborhoods.indices, tm.Neighborhoods.inertia):
        assert_same(on_triton(read, tm.regse(pilot, 5)), read(tm.regse(pilot, 5)))


def without_the_interpreter(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


NEW_SIZES = """
import torch, triton
import torchmorph as tm
from benchmarks.registers import StandIn
from torchmorph.backends import triton as backend

triton.runtime.driver.set_active(StandIn("sm_80"))
backend.INTERPRETED = True  # so that it takes CPU tensors
asked = set()
triton.JITFunction._do_compile = lambda kernel, key, *_: asked.add((kernel, key))  # with no result, none is launched
torch.Tensor.item = lambda _: 0  # ends a reconstruction
models = [tm.models.MRLNet(), tm.models.MRLNet(adaptive=True), tm.nn.Opening2d(1, 3), tm.nn.AdaptiveMRL2d(smoothing=0)]
for shape in [(1, 1, 64, 64), (3, 1, 61, 80), (16, 1, 96, 47), (2, 1, 49, 49)]:
    x = torch.rand(shape, requires_grad=True)
    with tm.use_backend("triton"):
        for model in models:
            model(x).sum().backward()
        for element in (31, tm.disk(7), tm.disk(13), tm.Ellipses(torch.full(shape, 4.0), 2.0, 0.0)):
            tm.opening(x, element), tm.median_filter(tm.opening(x.detach(), element), element)
        tm.reconstruction(x.detach(), x.detach())
    print(len(asked))
"""


@gpu.needs_triton
def test_a_new_size_compiles_nothing():
    first, *later = map(int, without_the_interpreter("-c", NEW_SIZES).split())
    assert first > 20
    assert later == [first] * 3


LAUNCHED = """
from unittest import mock
import torch, triton
from benchmarks.registers import StandIn, usual_cases
triton.runtime.driver.set_active(StandIn("sm_80"))
triton.JITFunction.run = lambda kernel, *arguments, **options: print(kernel.__name__)
with mock.patch.object(torch.Tensor, "item", return_value=0):
    for _, call in usual_cases():
        call()
"""


@gpu.needs_triton
def test_the_cases_that_are_compiled_launch_every_kernel():
    source = "".join(path.read_text() for path in ROOT.glob("torchmorph/backends/triton/*.py"))
    assert set(without_the_interpreter("-c", LAUNCHED).split()) == set(re.findall(r"@kernel\ndef (\w+)", source))


@gpu.needs_triton
@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("part", range(12))
@pytest.mark.parametrize("arguments", ["sm_80 --all --largest", "sm_90", "gfx942"])
def test_every_kernel_compiles_without_spills(arguments, part):
    table = without_the_interpreter("-m", "benchmarks.registers", *arguments.split(), "--part", str(part), "12")
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
    assert rows
    assert [row for row in rows if row[-1] != "0"] == []
