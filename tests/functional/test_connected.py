"""Connected operators against scikit-image, DIPlib, SciPy, their definitions and their laws."""

import functools
import math
import random

import diplib
import numpy as np
import pytest
import skimage.data
import torch
from scipy import ndimage
from skimage import measure, morphology, segmentation

import torchmorph as tm
from tests.helpers import DTYPES, assert_matches_reference, assert_same, random_image, restrided

GRIDS = [((40,), 1), ((9, 12), 1), ((9, 12), 2), ((4, 5, 6), 1), ((4, 5, 6), 2), ((4, 5, 6), 3)]
on_grids = pytest.mark.parametrize(("shape", "connectivity"), GRIDS, ids=str)
CAMERA = torch.from_numpy(skimage.data.camera())


def grid(shape, connectivity):
    return {"connectivity": connectivity, "ndim": len(shape)}, ndimage.generate_binary_structure(
        len(shape), connectivity
    )


def assert_equals(actual, array):
    assert_same(actual, torch.from_numpy(np.array(array)).to(actual.dtype))


@pytest.mark.sampled(draw=2)
@pytest.mark.interpreted(3)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_kernels_equal_the_reference(kernels, trials, dtype):
    rng = random.Random(str(dtype))
    for trial in range(trials(18, 2)):
        ndim = trial % 3 + 1
        shape = (*rng.choice([(), (2,)]), *(rng.choice([1, 2, 5]) for _ in range(ndim - 1)), rng.choice([1, 3, 35]))
        a, b = (random_image(shape, dtype, rng.choice(["ties", "extreme"])) for _ in range(2))
        a, b = (restrided(x.nan_to_num(0, math.inf, -math.inf) if dtype.is_floating_point else x, rng) for x in (a, b))
        options = {"connectivity": rng.randint(1, ndim), "ndim": ndim}
        method, area = rng.choice([("dilation", tm.area_opening), ("erosion", tm.area_closing)])
        assert_matches_reference(functools.partial(tm.reconstruction, method=method, **options), a, b)
        assert_matches_reference(functools.partial(tm.leveling, **options), a, b)
        assert_matches_reference(functools.partial(area, area=rng.choice([1, 2, 7, 500]), **options), a)


@pytest.mark.interpreted(1)
@on_grids
def test_reconstructions_equal_scikit_image(backend, shape, connectivity):
    options, footprint = grid(shape, connectivity)
    marker, mask = torch.randint(20, (2, *shape))
    for method, clip, geodesic in (
        ("dilation", torch.minimum, tm.geodesic_dilation),
        ("erosion", torch.maximum, tm.geodesic_erosion),
    ):
        step = clip(marker, mask)
        expected = morphology.reconstruction(step.numpy(), mask.numpy(), method, footprint)
        assert_equals(tm.reconstruction(marker, mask, method, **options), expected)
        assert_equals(geodesic(marker, mask, 10**12, **options), expected)
        for size in range(4):
            assert_same(geodesic(marker, mask, size, **options), step)
            step = clip(
                torch.from_numpy(getattr(ndimage, f"grey_{method}")(step, footprint=footprint, mode="nearest")), mask
            )


@on_grids
def test_area_filters_act_on_every_threshold(backend, shape, connectivity):
    options, footprint = grid(shape, connectivity)
    image = torch.randint(6, shape)
    for area in (0, 1, 3, 11, image.numel(), image.numel() + 1):
        labels = [ndimage.label(image >= level, footprint)[0] for level in range(1, 6)]
        expected = sum((each > 0) & (np.bincount(each.ravel())[each] >= area) for each in labels)
        assert_equals(tm.area_opening(image, area, **options), expected)
        assert_equals(5 - tm.area_closing(5 - image, area, **options), expected)
    assert_same(tm.area_opening(image + 3, 10**30, **options), torch.full(shape, 3))


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("connectivity", [1, 2])
@pytest.mark.parametrize("kind", ["uint8", "float32", "volume"])
def test_photographs_equal_diplib(kernels, set_threads, kind, connectivity):
    set_threads(3)
    image = CAMERA if kind == "uint8" else CAMERA + torch.rand(512, 512)
    image = image[:, :60].reshape(256, 10, 12) if kind == "volume" else image
    array, marker = image.numpy(), image.clamp(min=40) - 40
    expected = diplib.MorphologicalReconstruction(marker.numpy(), array, connectivity)
    assert_equals(tm.reconstruction(marker, image, connectivity=connectivity, ndim=image.ndim), expected)
    for ours, theirs in ((tm.area_opening, diplib.AreaOpening), (tm.area_closing, diplib.AreaClosing)):
        assert_equals(
            ours(image, 30, connectivity, image.ndim), theirs(array, filterSize=30, connectivity=connectivity)
        )


@pytest.mark.interpreted(0)
def test_a_maze_of_many_levels(kernels):
    mask = torch.rand(300, 200) * (torch.rand(300, 200) < 0.62)
    marker = mask * (torch.rand(300, 200) < 1e-3)
    expected = morphology.reconstruction(marker.numpy(), mask.numpy(), footprint=morphology.diamond(1))
    assert_equals(tm.reconstruction(marker, mask, connectivity=1), expected)


@pytest.mark.interpreted(1)
@on_grids
def test_a_leveling_is_the_limit_of_its_iteration(backend, shape, connectivity):
    options, footprint = grid(shape, connectivity)
    marker, reference = torch.randint(20, (2, *shape))
    g, before = marker.numpy(), None
    while not np.array_equal(g, before):
        high, low = (f(g, footprint=footprint, mode="nearest") for f in (ndimage.grey_dilation, ndimage.grey_erosion))
        before, g = g, np.maximum(np.minimum(high, reference.numpy()), low)
    result = tm.leveling(marker, reference, **options)
    assert_equals(result, g)
    assert_same(tm.leveling(-marker, -reference, **options), -result)
    assert_same(tm.leveling(result, reference, **options), result)


def test_a_leveling_creates_no_extremum():
    image = CAMERA[100:200, 200:300]
    result = tm.leveling(tm.median_filter(image, 9), image)
    for extrema in (tm.regional_maxima, tm.regional_minima):
        labels, count = ndimage.label(extrema(result), np.ones((3, 3)))
        assert 1 < count < ndimage.label(extrema(image), np.ones((3, 3)))[1]
        assert set(labels[extrema(image)]) >= set(range(1, count + 1))


CONNECTED = {
    "area_opening": lambda x: tm.area_opening(x, 9),
    "area_closing": lambda x: tm.area_closing(x, 9),
    "leveling": lambda x: tm.leveling(tm.median_filter(x, 5), x),
    "fill_holes": tm.fill_holes,
    "clear_border": tm.clear_border,
    "domes": lambda x: tm.domes(x, 2),
    "basins": lambda x: tm.basins(x, 2),
    "opening": lambda x: tm.opening_by_reconstruction(x, 3),
    "closing": lambda x: tm.closing_by_reconstruction(x, 3),
    "white_tophat": lambda x: tm.white_tophat_by_reconstruction(x, 3),
    "black_tophat": lambda x: tm.black_tophat_by_reconstruction(x, 3),
    "asf": lambda x: tm.alternating_sequential_filter(x, 3, 2, by_reconstruction=True),
    "adaptive asf": lambda x: tm.alternating_sequential_filter(x, tm.ganse(x, 1), 2),
}


@pytest.mark.parametrize("name", CONNECTED)
def test_no_flat_zone_is_split(name):
    image = CAMERA[100:160, 200:260] // 16
    result, zones = CONNECTED[name](image).numpy(), measure.label(image.numpy(), background=-1)
    assert len(np.unique(zones * 256 + result)) == zones.max()
    assert not np.array_equal(result, image)


@pytest.mark.parametrize("name", CONNECTED)
def test_gradients(name):
    image = (6 * torch.rand(2, 7, 8, dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(CONNECTED[name], image, fast_mode=True, check_forward_ad=True)


@pytest.mark.interpreted(0)
def test_gradients_reach_the_marker_the_mask_and_the_height(backend):
    marker, mask = torch.rand(2, 2, 6, 7, dtype=torch.float64).requires_grad_()
    for function in (
        tm.reconstruction,
        tm.leveling,
        functools.partial(tm.reconstruction, method="erosion"),
        tm.geodesic_dilation,
    ):
        assert torch.autograd.gradcheck(function, (marker, mask), fast_mode=True)
    height = torch.tensor([0.2, 0.4], dtype=torch.float64).view(2, 1, 1).requires_grad_()
    for function in (tm.domes, tm.basins):
        assert torch.autograd.gradcheck(function, (mask, height), fast_mode=True)
        assert torch.autograd.gradgradcheck(function, (mask, height), fast_mode=True)


def test_among_equal_values_the_gradient_goes_to_one_that_set_the_level(backend):
    marker = torch.tensor([0.0, 0, 0, 0, 9, 0, 4, 0], requires_grad=True)
    mask = torch.tensor([3.0, 7, 7, 3, 9, 0, 8, 8], requires_grad=True)
    tm.reconstruction(marker, mask, ndim=1).sum().backward()
    assert marker.grad.tolist() == [0, 0, 0, 0, 0, 0, 2, 0]
    assert mask.grad.tolist() == [1, 0, 0, 3, 1, 1, 0, 0]


@pytest.mark.interpreted(1)
@on_grids
def test_holes_and_borders(backend, shape, connectivity):
    options, footprint = grid(shape, connectivity)
    image = torch.randint(5, shape)
    filled = [ndimage.binary_fill_holes(image >= level, footprint) for level in range(1, 5)]
    cleared = [segmentation.clear_border(ndimage.label(image >= level, footprint)[0]) > 0 for level in range(1, 5)]
    for operator, expected in ((tm.fill_holes, filled), (tm.clear_border, cleared)):
        assert_equals(operator(image >= 2, **options), expected[1])
        assert_equals(operator(image, **options), sum(expected))


@pytest.mark.interpreted(1)
@on_grids
def test_extrema_equal_scikit_image(backend, shape, connectivity):
    options, footprint = grid(shape, connectivity)
    image = torch.randint(12, shape, dtype=torch.uint8)
    assert_equals(tm.regional_maxima(image, **options), morphology.local_maxima(image.numpy(), footprint))
    assert_equals(tm.regional_minima(image, **options), morphology.local_minima(image.numpy(), footprint))
    for height in (1, 4, 11, 12):
        assert_equals(tm.h_maxima(image, height, **options), morphology.h_maxima(image.numpy(), height, footprint))
        assert_equals(
            tm.h_minima(image / 4, height / 4, **options), morphology.h_minima(image.numpy(), height, footprint)
        )


@pytest.mark.parametrize("dtype", DTYPES[1:7], ids=str)
def test_heights_never_wrap(dtype):
    low, high = torch.iinfo(dtype).min, torch.iinfo(dtype).max
    image = torch.tensor([low, low + 3, low, high, high - 2, high]).to(dtype)
    assert tm.domes(image, 5, ndim=1).tolist() == [0, 3, 0, 5, 3, 5]
    assert tm.basins(image, 5, ndim=1).tolist() == [5, 2, 5, 0, 2, 0]
    assert tm.domes(image, 10**30, ndim=1)[:3].tolist() == [0, 3, 0]
    assert tm.domes(image, 5, ndim=1).dtype == dtype
    assert tm.domes(image, 0.5, ndim=1).dtype == torch.float32


def test_filters_by_reconstruction_equal_their_definitions():
    image, disk = CAMERA[100:160, 200:260], morphology.disk(2)
    opened = morphology.reconstruction(morphology.erosion(image.numpy(), disk, mode="ignore"), image.numpy())
    closed = morphology.reconstruction(
        morphology.dilation(image.numpy(), disk, mode="ignore"), image.numpy(), "erosion"
    )
    assert_equals(tm.opening_by_reconstruction(image, disk), opened)
    assert_equals(tm.closing_by_reconstruction(image, disk), closed)
    assert_equals(tm.white_tophat_by_reconstruction(image, disk), image.numpy() - opened)
    assert_equals(tm.black_tophat_by_reconstruction(image, disk), closed - image.numpy())


@pytest.mark.parametrize("name", ["area_opening", "leveling", "fill_holes", "asf"])
def test_no_gradient_is_lost_or_doubled_among_ties(name):
    image = CAMERA[100:160, 200:260].float().requires_grad_()
    result = CONNECTED[name](image).sum()
    result.backward()
    assert image.grad.sum() == image.numel()
    assert (image.grad * image).sum() == result  # each output sent its gradient to a pixel of its own value


def test_filters_by_reconstruction_with_regses_are_area_filters_on_binary_images():
    image = torch.rand(30, 30) < 0.35
    assert_same(tm.opening_by_reconstruction(image, tm.regse(image, 6)), tm.area_opening(image, 6))
    assert_same(tm.closing_by_reconstruction(~image, tm.regse(~image, 6)), tm.area_closing(~image, 6))
