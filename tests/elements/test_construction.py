"""The neighbourhoods of every backend against their definitions."""

import itertools
import math
import random

import numpy as np
import pytest
import skimage.data
import torch
from scipy import ndimage

import torchmorph as tm
from tests.elements import oracles
from tests.elements.oracles import lists_of
from tests.helpers import DTYPES, assert_same, on_reference, random_image
from torchmorph.elements import grown

SHAPES = [(13,), (1, 9), (8, 1), (6, 7), (3, 4, 3), (1, 4, 4)]


def pilots(shape, rng):
    """Grey and colour, with ties, infinities, and values that differ only in their last bits."""
    infinite = torch.tensor([-math.inf, 0, 1, math.inf])[torch.randint(4, (1, *shape))]
    close = 1 + torch.randint(4, (1, *shape), dtype=torch.float64) * 2**-50
    wide = torch.randint(3, (1, *shape)) * torch.tensor([1, 1e-12])[torch.randint(2, (1, *shape))]
    colour = [torch.randint(4, (3, *shape), dtype=torch.uint8), torch.rand(2, *shape)]
    for pilot in [
        torch.randint(5, (1, *shape)),
        torch.rand(1, *shape),
        infinite,
        close - close.flip(-1).gt(1).double(),
        wide,
        *colour,
    ]:
        connectivity = rng.randint(1, len(shape))
        yield pilot, connectivity, {"channel_dim": 0, "ndim": len(shape), "connectivity": connectivity}


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_regse_is_algorithm_2(backend, shape):
    rng = random.Random(str(shape))
    for pilot, connectivity, options in pilots(shape, rng):
        for size in (1, rng.randint(2, 8), math.prod(shape)):
            assert lists_of(tm.regse(pilot, size, **options)) == list(oracles.regse(pilot, size, connectivity))


@pytest.mark.sampled(draw=6)
@pytest.mark.interpreted(4)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("radius", "penalty"), [(0.5, 1), (2, 0), (3.5, 0.7), (20, 4)])
def test_amoebas_are_geodesic_balls(backend, shape, radius, penalty):
    for pilot, connectivity, options in pilots(shape, random.Random(str(shape))):
        expected = list(oracles.amoebas(pilot, radius, penalty, connectivity))
        assert lists_of(tm.amoebas(pilot, radius, penalty, **options)) == expected


def test_equally_long_ways_tie_whatever_the_order_of_their_steps(backend):
    for steps in itertools.permutations([1, 2, 4, 13]):  # 6 long, but as sums of floats a last bit more or less
        right, left = torch.tensor(steps).cumsum(0), torch.tensor([13, 1, 4, 2]).cumsum(0)
        pilot = torch.cat([left.flip(0), torch.tensor([0]), right])
        assert lists_of(tm.amoebas(pilot, 6, 0.1, ndim=1))[4][-2:] == [0, 8]


@pytest.mark.parametrize("towards", [0, math.inf])
def test_amoebas_do_not_depend_on_the_last_bit_of_a_square_root(reference, monkeypatch, towards):
    pilot = torch.randint(4, (3, 12, 12), dtype=torch.uint8)
    expected, sqrt = lists_of(tm.amoebas(pilot, 20, 4, channel_dim=0)), torch.Tensor.sqrt
    monkeypatch.setattr(torch.Tensor, "sqrt", lambda x: sqrt(x).nextafter(x.new_tensor(towards)))
    assert lists_of(tm.amoebas(pilot, 20, 4, channel_dim=0)) == expected


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_ganse_are_connected_components(backend, shape, symmetric):
    for pilot, connectivity, options in pilots(shape, random.Random(str(shape))):
        for tolerance in (0, 0.3, 1, 2):
            expected = oracles.ganse(pilot, tolerance, connectivity, symmetric)
            assert lists_of(tm.ganse(pilot, tolerance, symmetric, **options)) == expected


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_pilots_of_every_dtype(backend, dtype):
    pilot = random_image((1, 5, 6), dtype)
    pilot = pilot // 2**12 + 2**62 if dtype == torch.int64 else pilot
    exact = pilot.double() if dtype.is_floating_point else pilot.long()
    assert lists_of(tm.regse(pilot, 6)) == list(oracles.regse(exact, 6, 2))


CAMERA = torch.from_numpy(skimage.data.camera())


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("scale", [1, 255], ids=["uint8", "float32"])
def test_growth_over_many_tiles(kernels, scale):
    pilot = CAMERA[60:130, 150:290] if scale == 1 else CAMERA[60:130, 150:290] / 255
    for build in (lambda: tm.regse(pilot, 12), lambda: tm.amoebas(pilot, 2.5, 0.05 * scale)):
        assert_same(build().indices(), on_reference(lambda build=build: build().indices()))
        for measure in ("area", "inertia", "extension"):
            torch.testing.assert_close(
                getattr(build(), measure)(), getattr(tm.Neighborhoods.from_indices(build().indices()), measure)()
            )


@pytest.mark.interpreted(1)
@pytest.mark.parametrize(("shape", "size"), [((10, 18, 66), 4), ((4200,), 9)], ids=str)
def test_volumes_and_signals_over_many_tiles(kernels, shape, size):
    pilot = torch.randint(6, shape)
    assert_same(
        tm.regse(pilot, size, ndim=len(shape)).indices(),
        on_reference(lambda: tm.regse(pilot, size, ndim=len(shape)).indices()),
    )


@pytest.mark.interpreted(0)
def test_large_regses_extend_small_ones(kernels):
    pilot = CAMERA[100:134, 200:234]
    by_heap = tm.regse(pilot, 1100).indices()  # beyond the largest size of the table
    for size in (150, 1024):
        assert_same(tm.regse(pilot, size).indices(), by_heap[..., :size])


@pytest.mark.parametrize("kind", ["uint8", "float", "colour"])
def test_ganse_on_a_photograph(kernels, kind):
    pilot = CAMERA[None, 60:200, 150:290].float()
    pilot = {
        "uint8": pilot.byte(),
        "float": pilot + torch.rand_like(pilot),
        "colour": torch.cat([pilot, pilot.mT]) // 4,
    }[kind]
    image, element = torch.rand(140, 140), tm.ganse(pilot, 12, False, channel_dim=0)
    results = torch.stack(
        [
            x.view(140, 140).float()
            for x in (
                element.area(),
                tm.erosion(image, element),
                tm.median_filter(image, element),
                element.extension(),
                element.inertia(),
            )
        ],
        -1,
    )
    for y, x in torch.randint(140, (40, 2)).tolist():
        near = (pilot.double() - pilot[:, y, x, None, None].double()).norm(dim=0) <= 12
        labels = torch.from_numpy(ndimage.label(near, np.ones((3, 3)))[0])
        values, points = image[labels == labels[y, x]].sort().values, (labels == labels[y, x]).nonzero().double()
        distances = (points - points.mean(0)).norm(dim=1)
        expected = [len(values), values[0], values[len(values) // 2], distances.max(), distances.square().mean()]
        torch.testing.assert_close(results[y, x], torch.tensor(expected, dtype=torch.float32))


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("shape", [(2, 9, 11), (2, 5, 4, 3), (2, 40)], ids=str)
def test_regrowing_strip_by_strip_changes_nothing(backend, monkeypatch, shape):
    pilot, image = torch.randint(9, shape), torch.rand(shape, requires_grad=True)

    def everything():
        element = tm.regse(pilot, 6, ndim=len(shape) - 1)
        result = tm.opening(image, element) + tm.median_filter(image, element) + tm.mean_filter(image, element)
        return element, (result, *torch.autograd.grad(result.sum(), image), element.indices(), element.inertia())

    stored, expected = everything()
    monkeypatch.setattr(grown, "_MOST_STORED", 0)
    monkeypatch.setattr("torchmorph.ops.adaptive.regrown._STRIP", 300)
    regrown, actual = everything()
    assert (stored._sets.source.dtype, regrown._sets.source.dtype) == (torch.int16, torch.float64)
    torch.testing.assert_close(actual, expected)
    monkeypatch.setattr(grown, "_MOST_STORED", 10**6)
    torch.testing.assert_close(everything()[1], expected)


@pytest.mark.parametrize(("size", "dtype"), [(8, torch.int16), (9, torch.int32)])
def test_grown_members_as_far_as_their_dtype_reaches(size, dtype):
    pilot = torch.zeros(12, 4096)
    pilot[:, 7] = 1
    element = tm.regse(pilot, size)
    assert element.mask((0, 7))[:size, 7].all()
    assert element._sets.source.dtype == dtype


def test_members_too_far_apart_for_int16(backend):
    indices = torch.arange(70000).flip(0)[:, None]
    element = tm.Neighborhoods.from_indices(indices, ndim=1)
    assert_same(element.indices(), indices)
    assert_same(tm.dilation(indices[:, 0].int(), element), torch.arange(70000).int())


@pytest.mark.parametrize("dtype", [torch.uint8, torch.float32], ids=str)
@pytest.mark.parametrize("sigma", [1.0, 9.0])
def test_smoothing_is_a_gaussian_that_keeps_the_dtype(backend, dtype, sigma):
    pilot = CAMERA[100:112, 200:215].to(dtype)
    smooth = torch.from_numpy(ndimage.gaussian_filter(pilot.double().numpy(), sigma, mode="nearest"))
    smooth = (smooth if dtype.is_floating_point else smooth.round()).to(dtype)
    assert_same(tm.regse(pilot, 9, smoothing=sigma).indices(), tm.regse(smooth, 9).indices())


def test_an_element_does_not_follow_later_changes_to_its_pilot():
    pilot = torch.rand(5, 5)
    element, expected = tm.regse(pilot, 4), tm.regse(pilot.clone(), 4).indices()
    pilot.zero_()
    assert_same(element.indices(), expected)


def test_the_channels_of_a_colour_pilot_may_stand_anywhere():
    pilot, image = torch.rand(2, 3, 6, 7), torch.rand(2, 3, 6, 7)
    for build in (tm.regse, tm.ellipses):
        first, last = build(pilot, 4, channel_dim=1), build(pilot.movedim(1, -1), 4, channel_dim=-1)
        assert (first.shape, last.shape) == ((2, 1, 6, 7), (2, 6, 7))
        assert_same(first.indices()[:, 0], last.indices())
        assert_same(tm.erosion(image, first)[1, 2], tm.erosion(image[1, 2], build(pilot[1], 4, channel_dim=0)))
