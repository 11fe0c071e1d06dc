"""Kinds of fault that users met in other libraries. Every backend must get them right."""

import math

import pytest
import torch
from torch import tensor

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, FLOATS, assert_same, random_image

pytestmark = pytest.mark.usefixtures("backend")
NAN, INF = math.nan, math.inf
SELECTIONS = [tm.erosion, tm.dilation, tm.opening, tm.closing, tm.median_filter]
OPERATORS = [*SELECTIONS, tm.gradient, tm.white_tophat, tm.black_tophat, tm.laplacian, tm.mean_filter]


def test_dilation_reflects_an_even_footprint():
    assert tm.dilation(tensor([0, 0, 1, 0]), [1, 1]).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("shape", [(4,), (3, 4), (2, 3, 2)], ids=str)
def test_one_bright_pixel_becomes_the_footprint(shape):
    footprint = torch.arange(math.prod(shape)).view(shape) % 3 != 1
    image = torch.zeros(shape, dtype=torch.bool)
    image[tuple(k // 2 for k in shape)] = True
    assert_same(tm.dilation(image, footprint), footprint)


def test_a_lopsided_opening_keeps_what_fits():
    assert tm.opening(tensor([0, 9, 9, 0, 0]), [0, 1, 1]).tolist() == [0, 9, 9, 0, 0]


@pytest.mark.parametrize("dtype", [torch.int32, *FLOATS], ids=str)
def test_holes_do_not_count_however_large_the_values(dtype):
    assert_same(tm.dilation(tensor([0, 5e4, 0]).to(dtype), [1, 0, 1]), tensor([5e4, 0, 5e4]).to(dtype))


def test_bool_stays_bool():
    assert_same(tm.dilation(tensor([0, 0, 1, 0, 0]).bool(), (3,)), tensor([0, 1, 1, 1, 0]).bool())


def test_the_border_is_not_zero():
    assert tm.dilation(tensor([-3, -2, -1]), (3,)).tolist() == [-2, -1, -1]


def test_int64_is_exact():
    top = torch.iinfo(torch.int64).max
    assert tm.erosion(tensor([top, top, top, 0]), (3,)).tolist() == [top, top, 0, 0]
    assert tm.median_filter(tensor([top, top - 2, top - 1]), (3,)).tolist() == [top, top - 1, top - 1]
    assert tm.dilation(tensor([0]), (3,), border="constant", fill=top - 1).tolist() == [top - 1]


@pytest.mark.parametrize("dtype", DTYPES[1:7], ids=str)
def test_integer_heights_saturate(dtype):
    low, high = torch.iinfo(dtype).min, torch.iinfo(dtype).max
    image, heights = tensor([[low + 5], [high - 5]]).to(dtype), tensor([10, 10, 10])
    assert tm.dilation(image, (3,), heights).tolist() == [[low + 15], [high]]
    assert tm.erosion(image, (3,), heights).tolist() == [[low], [high - 15]]
    assert tm.rank_filter(image, (3,), 1, -heights).tolist() == [[low], [high - 15]]
    assert tm.dilation(image, (3,), heights).dtype == dtype


def test_saturation_does_not_break_openings():
    image, heights = tensor([0, 3, 250, 255], dtype=torch.uint8), tensor([10])
    assert_same(tm.opening(image, (1,), heights), image)
    assert_same(tm.closing(image, (1,), heights), image)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_float_heights_promote(dtype):
    result = tm.dilation(torch.ones(2).to(dtype), (1,), tensor([0.5]))
    assert_same(result, torch.full((2,), 1.5, dtype=torch.float64 if dtype == torch.float64 else torch.float32))


@pytest.mark.parametrize("dtype", DTYPES[1:7], ids=str)
def test_residuals_never_wrap(dtype):
    low, high = torch.iinfo(dtype).min, torch.iinfo(dtype).max
    image = tensor([low, high, low]).to(dtype)
    assert tm.gradient(image, (3,)).tolist() == [high] * 3
    assert tm.white_tophat(image, (3,)).tolist() == [0, high, 0]
    assert tm.black_tophat(image, (3,)).tolist() == [high, 0, high]
    assert tm.gradient(tensor([0, 1, 2]).to(dtype), [0, 0, 1])[1].item() == max(-2, low)
    span = min(high - low, 2**63 - 1)
    assert tm.laplacian(image, (3,)).tolist() == [span, -span, span]


@pytest.mark.parametrize("dtype", FLOATS, ids=str)
@pytest.mark.parametrize("operator", [tm.dilation, tm.erosion, tm.median_filter, tm.mean_filter])
def test_nan_fills_its_windows_and_no_others(dtype, operator):
    result = operator(tensor([1, NAN, 3, 4, 5], dtype=dtype), (3,))
    assert result.isnan().tolist() == [True, True, True, False, False]
    assert result[3] == {tm.dilation: 5, tm.erosion: 3}.get(operator, 4)


def test_infinities_are_ordinary_values():
    image = tensor([-INF, -INF, 1, INF, 2, 3, 4])
    assert tm.dilation(image, (3,)).tolist() == [-INF, 1, INF, INF, INF, 4, 4]
    assert tm.median_filter(image, (3,)).tolist() == [-INF, -INF, 1, 2, 3, 3, 4]
    assert tm.mean_filter(image[2:], (3,)).tolist()[2:4] == [INF, 3]


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_an_empty_window_gives_the_neutral_value(dtype):
    info = None if dtype.is_floating_point or dtype == torch.bool else torch.iinfo(dtype)
    low, high = (info.min, info.max) if info else (False, True) if dtype == torch.bool else (-INF, INF)
    image = torch.ones(1).to(dtype)
    for heights in (None, tensor([1, 1, 1])):
        assert tm.dilation(image, [1, 0, 1], heights).item() == low
        assert tm.erosion(image, [1, 0, 1], heights).item() == high
        assert tm.rank_filter(image, [1, 0, 1], 1, heights, border="ignore").item() == high
        assert tm.rank_filter(image, [1, 0, 1], -2, heights, border="ignore").item() == low


@pytest.mark.parametrize("border", sorted(set(BORDERS) - {"constant"}))
def test_a_window_larger_than_the_image(border):
    assert tm.median_filter(tensor([2]), (5,), border=border).tolist() == [2]
    assert tm.dilation(tensor([[1, 2], [4, 3]]), 10**9, border=border).tolist() == [[4, 4], [4, 4]]


def test_a_median_respects_holes():
    assert tm.median_filter(tensor([5, 1, 9, 3, 7, 2, 8]), [1, 0, 1, 0, 1]).tolist() == [5, 3, 7, 2, 8, 3, 8]


@pytest.mark.parametrize("size", [3, 9])
@pytest.mark.parametrize("value", [1.0, -INF, NAN])
@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation, tm.median_filter])
def test_a_tie_goes_to_the_first_pixel(operator, value, size):
    image = torch.full((12, 12), value, requires_grad=True)
    result = operator(image, size, border="ignore")
    for (y, x), first in [((6, 7), (6 - size // 2, 7 - size // 2)), ((0, 0), (0, 0))]:
        (gradient,) = torch.autograd.grad(result[y, x], image, retain_graph=True)
        assert gradient[first] == 1
        assert gradient.count_nonzero() == 1


@pytest.mark.parametrize("shape", [(0, 3, 5, 5), (2, 0, 5), (2, 5, 0)], ids=str)
@pytest.mark.parametrize("operator", OPERATORS)
def test_empty_images(operator, shape):
    image = torch.empty(shape, requires_grad=True)
    operator(image, 3).sum().backward()
    assert image.grad.shape == operator(image, tm.disk(1)).shape == shape


def test_an_empty_batch_gives_zero_gradients():
    for layer in (tm.nn.MRL2d(3), tm.nn.Opening2d(3, 3)):
        layer(torch.empty(0, 3, 4, 4)).sum().backward()
        assert all(parameter.grad.eq(0).all() for parameter in layer.parameters())


@pytest.mark.parametrize("operator", OPERATORS)
def test_inputs_are_left_alone_and_never_aliased(operator):
    image = random_image((1, 6, 7)).expand(2, 6, 7)
    before = image.clone()
    operator(image, 1).zero_()
    assert_same(image, before)
    assert_same(operator(image, 3), operator(before, 3))


def test_a_lazily_negated_view():
    image = torch.randn(5, 6, dtype=torch.complex64).conj().imag
    assert_same(tm.dilation(image, 3), tm.dilation(image.resolve_neg(), 3))
