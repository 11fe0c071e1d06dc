"""The reference backend against SciPy and against the definitions, written out pixel by pixel."""

import itertools
import math

import numpy as np
import pytest
import torch
from scipy import ndimage

import torchmorph as tm
from tests.helpers import BORDERS, assert_same, random_footprint, random_image

pytestmark = pytest.mark.usefixtures("reference")

SCIPY_MODES = {
    "constant": "constant",
    "replicate": "nearest",
    "reflect": "mirror",
    "symmetric": "reflect",
    "circular": "wrap",
}
NUMPY_MODES = {"replicate": "edge", "reflect": "reflect", "symmetric": "symmetric", "circular": "wrap"}
MORPHOLOGY = {
    tm.erosion: ndimage.grey_erosion,
    tm.dilation: ndimage.grey_dilation,
    tm.opening: ndimage.grey_opening,
    tm.closing: ndimage.grey_closing,
    tm.gradient: ndimage.morphological_gradient,
    tm.white_tophat: ndimage.white_tophat,
    tm.black_tophat: ndimage.black_tophat,
    tm.laplacian: ndimage.morphological_laplace,
}


@pytest.mark.parametrize("border", SCIPY_MODES)
@pytest.mark.parametrize("size", [(4,), (3, 3), (2, 5), (3, 2, 4)], ids=str)
@pytest.mark.parametrize("operator", MORPHOLOGY)
def test_morphology_equals_scipy(operator, size, border):
    image = random_image((7, 8, 9)[-len(size) :], torch.float64)
    footprint = random_footprint(size)
    for element, heights in [(tm.box(*size), None), (footprint, None), (footprint, random_image(size, torch.float64))]:
        expected = MORPHOLOGY[operator](
            image.numpy(),
            footprint=element.numpy(),
            structure=None if heights is None else heights.numpy(),
            mode=SCIPY_MODES[border],
            cval=0.25,
        )
        actual = operator(image, size if element.all() else element, heights, border=border, fill=0.25)
        torch.testing.assert_close(actual, torch.from_numpy(expected), rtol=0, atol=1e-14)


@pytest.mark.parametrize("border", SCIPY_MODES)
@pytest.mark.parametrize("size", [(3, 3), (2, 5), (10, 10), (3, 2, 4)], ids=str)
def test_rank_and_mean_filters_equal_scipy(size, border):
    image = random_image((7, 12, 13)[-len(size) :], torch.float64)
    ours, theirs = {"border": border, "fill": 0.25}, {"mode": SCIPY_MODES[border], "cval": 0.25}
    for footprint in (tm.box(*size), random_footprint(size)):
        x, cells = image.numpy(), footprint.numpy()
        pairs = [(tm.median_filter(image, footprint, **ours), ndimage.median_filter(x, footprint=cells, **theirs))]
        for rank in (0, 1, -1, -2):
            pairs.append(
                (
                    tm.rank_filter(image, footprint, rank, **ours),
                    ndimage.rank_filter(x, rank, footprint=cells, **theirs),
                )
            )
        for percent in (0, 29, 50, 57, 100):
            expected = ndimage.percentile_filter(x, percent, footprint=cells, **theirs)
            pairs.append((tm.quantile_filter(image, footprint, percent / 100, **ours), expected))
        for actual, expected in pairs:
            assert_same(actual, torch.from_numpy(expected))
        mean = ndimage.correlate(x, cells / cells.sum(), **theirs)
        torch.testing.assert_close(tm.mean_filter(image, footprint, **ours), torch.from_numpy(mean))


def by_definition(image, footprint, heights, origin, border, direction, choose):
    """`choose` among the pairs (f(x + direction * s), h(s)) that exist."""
    reach = max(footprint.shape)
    if border in NUMPY_MODES:
        padded = np.pad(image.numpy(), reach, NUMPY_MODES[border])
    else:
        padded = np.pad(image.numpy(), reach, constant_values=0.25 if border == "constant" else math.nan)
    result = torch.empty_like(image)
    for x in itertools.product(*map(range, image.shape)):
        cells = map(tuple, footprint.nonzero().tolist())
        pairs = [
            (padded[tuple(reach + np.array(x) + direction * (np.array(c) - origin))], heights[c].item()) for c in cells
        ]
        result[x] = choose([(f, h) for f, h in pairs if not math.isnan(f)])
    return result


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize(
    ("shape", "size", "origin"),
    [
        ((6,), (4,), (0,)),
        ((2,), (9,), (7,)),
        ((4, 5), (3, 4), (2, 1)),
        ((1, 3), (5, 8), (1, 6)),
        ((2, 3, 3), (3, 2, 2), (0, 1, 0)),
    ],
    ids=str,
)
def test_any_origin_and_windows_larger_than_the_image(shape, size, origin, border):
    image = random_image(shape, torch.float64)
    holed = random_footprint(size)
    holed[origin] = True
    options = {"border": border, "fill": 0.25, "origin": origin}
    for element, heights in [(size, None), (holed, None), (holed, random_image(size, torch.float64))]:
        footprint = tm.box(*size) if element is size else element
        arguments = image, footprint, torch.zeros(size) if heights is None else heights, origin, border
        definitions = [
            (tm.erosion, 1, lambda pairs: min(f - h for f, h in pairs)),
            (tm.dilation, -1, lambda pairs: max(f + h for f, h in pairs)),
            (tm.median_filter, 1, lambda pairs: sorted(f + h for f, h in pairs)[len(pairs) // 2]),
        ]
        for operator, direction, choose in definitions:
            assert_same(operator(image, element, heights, **options), by_definition(*arguments, direction, choose))
        mean = by_definition(*arguments, 1, lambda pairs: sum(f for f, _ in pairs) / len(pairs))
        torch.testing.assert_close(tm.mean_filter(image, element, **options), mean)


@pytest.mark.parametrize("border", BORDERS)
def test_a_cropped_box_routes_gradients_like_the_whole_one(border):
    image = random_image((3, 4), kind="ties").requires_grad_()
    for origin in [(0, 0), (9, 3), (10, 12)]:
        results = [tm.dilation(image, element, border=border, origin=origin) for element in ((11, 13), tm.box(11, 13))]
        assert_same(*(torch.autograd.grad(result, image, torch.arange(12.0).view(3, 4))[0] for result in results))


def test_reflect_and_circular_mean_what_torch_means():
    image = random_image((1, 6, 7))
    for border in ("reflect", "circular", "replicate"):
        expected = torch.nn.functional.max_pool2d(torch.nn.functional.pad(image, [2] * 4, border), 5, 1)
        assert_same(tm.dilation(image, 5, border=border), expected)


def test_heights_for_each_channel():
    image, heights = random_image((2, 3, 6, 7)), random_image((3, 2, 3))
    expected = torch.stack([tm.opening(image[:, c], (2, 3), heights[c]) for c in range(3)], 1)
    assert_same(tm.opening(image, (2, 3), heights), expected)


def test_iterations():
    image = random_image((12, 13))
    for operator in (tm.erosion, tm.dilation, tm.opening, tm.closing, tm.gradient, tm.white_tophat, tm.laplacian):
        assert_same(operator(image, 3, iterations=3), operator(image, 7))
    for operator in (tm.median_filter, tm.mean_filter):
        assert_same(operator(image, 3, iterations=2), operator(operator(image, 3), 3))


def test_binary_operators_equal_scipy():
    image, footprint = torch.rand(20, 20) < 0.7, tm.diamond(1)
    assert_same(tm.dilation(image, footprint), torch.from_numpy(ndimage.binary_dilation(image, footprint)))
    assert_same(
        tm.erosion(image, footprint), torch.from_numpy(ndimage.binary_erosion(image, footprint, border_value=1))
    )
    assert_same(tm.gradient(image, footprint), tm.dilation(image, footprint) ^ tm.erosion(image, footprint))
