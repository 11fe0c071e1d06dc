"""A remembered call serves only the calls that are like it."""

import itertools
from unittest import mock

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests.contract.calls import Call, picture
from tests.helpers import (
    assert_matches_reference,
    assert_same,
    on_reference,
    random_footprint,
    random_image,
)
from torchmorph.ops import shortcut

REMEMBERED = sorted(name for name in tm.__all__ if getattr(getattr(tm, name), "__code__", None) is tm.erosion.__code__)


def called_often(function, *arguments, **options):
    for _ in range(3):
        result = function(*arguments, **options)
    return result


def test_a_footprint_that_is_changed_in_place():
    image, footprint = torch.rand(6, 7), tm.disk(1)
    for cell in (0, 2, 8):
        for function in (tm.dilation, tm.median_filter, tm.mean_filter):
            torch.testing.assert_close(
                called_often(function, image, footprint), on_reference(function, image, footprint)
            )
        footprint.view(-1)[cell] = True
    torch.testing.assert_close(tm.mean_filter(image, tm.disk(1)), on_reference(tm.mean_filter, image, tm.disk(1)))


def test_footprints_with_the_same_bytes():
    image, cells = torch.rand(6, 7), torch.tensor([[1, 0, 0], [1, 1, 0]]).bool()
    for footprint in (cells, cells.view(3, 2), cells.T, cells.flatten(), cells.view(1, 6)):
        assert_same(called_often(tm.dilation, image, footprint), on_reference(tm.dilation, image, footprint))


def test_bad_arguments_that_equal_good_ones():
    image = torch.rand(6, 7)
    for good, bad in ((1, True), (3, 3.0), ((3, 3), (3.0, 3))):
        called_often(tm.erosion, image, good)
        with pytest.raises(TypeError, match="must be an int"):
            tm.erosion(image, bad)
    with pytest.raises(ValueError, match="element has 2 dimensions"):
        tm.erosion(image[0], 3)
    with pytest.raises(TypeError, match="complex64"):
        tm.erosion(image.cfloat(), 3)


def test_a_call_from_inference_mode_still_gives_gradients():
    image = torch.rand(6, 7)
    with torch.inference_mode():
        called_often(tm.erosion, image, footprint := tm.line(4, 0.3))
    for _ in range(3):
        assert_matches_reference(lambda x: tm.erosion(x, footprint), image)


def test_the_profiler_still_sees_the_operator():
    image = torch.rand(6, 7)
    called_often(tm.erosion, image, 3)
    with torch.profiler.profile() as profile:
        tm.erosion(image, 3)
    assert "torchmorph::extremum" in [event.name for event in profile.events()]


@pytest.mark.parametrize("shape", [(3, 2), (1, 3, 2), (4, 3, 2)], ids=str)
@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation, tm.gradient, tm.median_filter])
def test_shared_heights(native, operator, shape):
    footprint = torch.tensor([[1, 1], [0, 1], [1, 1]]).bool()
    for image in (random_image((2, 4, 6, 7), kind="ties"), random_image((4, 7, 6), torch.float64, "ties").mT):
        for heights in (
            random_image(shape, image.dtype, "ties"),
            random_image(shape, image.dtype, "ties").mT.contiguous().mT,
        ):
            assert_matches_reference(lambda x, h: operator(x, footprint, h), image, heights)


def test_a_remembered_call_with_heights_has_second_derivatives():
    inputs = [torch.rand(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, 2, 3, 5), (2, 2, 3))]
    assert torch.autograd.gradgradcheck(lambda x, h: tm.opening(x, (2, 3), h) ** 2, inputs, check_batched_grad=True)


def test_a_remembered_call_still_heeds_what_has_changed_around_it():
    image = torch.rand(6, 7)
    expected = called_often(tm.dilation, image, 3)
    assert_same(tm.dilation(torch._neg_view(-image), 3), expected)
    assert tm.dilation(image.clone().requires_grad_(), 3).requires_grad
    assert tm.dilation(image.to("meta"), 3).is_meta
    with torch.autograd.forward_ad.dual_level():
        dual = tm.dilation(torch.autograd.forward_ad.make_dual(image, image), 3)
        assert_same(torch.autograd.forward_ad.unpack_dual(dual).tangent, expected)
    with (
        tm.use_backend("reference"),
        mock.patch("torchmorph.backends.reference.extremum", side_effect=KeyError),
        pytest.raises(KeyError),
    ):
        tm.dilation(image, 3)


@pytest.mark.filterwarnings("ignore::torchmorph.UsageWarning")
@pytest.mark.parametrize("is_inference", [False, True])
@pytest.mark.parametrize("name", REMEMBERED)
def test_repeated_calls_on_other_values(name, is_inference):
    function = getattr(tm, name)
    takes_floats = name not in ("hit_or_miss", "distance_transform")
    for dtype, layout in itertools.product(
        (torch.bool, torch.uint8, torch.uint32, torch.float16, torch.float32) if takes_floats else (torch.bool,),
        (lambda x: x, lambda x: x.mT, lambda x: x.contiguous(memory_format=torch.channels_last)),
    ):
        results = []
        for seed in range(4):
            image = layout(picture(dtype, seed=seed))
            arguments = Call(function).arguments(image).values()
            with torch.inference_mode(is_inference):
                results.append((function(*arguments), function.__wrapped__(*arguments)))
        for result, expected in results:  # only now, so that a later call would be seen to write to an earlier result
            assert (result.dtype, result.stride()) == (expected.dtype, expected.stride())
            assert_same(result.double(), expected.double())


@pytest.mark.parametrize(
    "call",
    [
        lambda x, h: tm.dilation(x, 3),
        lambda x, h: tm.opening(x, tm.disk(1), border="constant", fill=0.5),
        lambda x, h: tm.median_filter(x, np.ones((3, 2), "uint8"), origin=(0, 1)),
        lambda x, h: tm.closing(x, (3, 3), h),
        lambda x, h: tm.closing(x, (3, 3), h.requires_grad_()),
        lambda x, h: tm.label(x > 0.5),
        lambda x, h: tm.fill_holes(x > 0.5, 1),
    ],
)
def test_a_repeated_call_checks_nothing_again(call):
    image, heights = torch.rand(2, 6, 7), torch.rand(3, 3)
    expected = called_often(call, image, heights)
    with mock.patch.dict("torchmorph.support.checks.LIMITS", clear=True):  # so no dtype would be accepted
        assert_same(call(image, heights), expected)
        with pytest.raises(TypeError, match="has dtype"):
            call(image[:1], heights)


@pytest.mark.parametrize("operator", [tm.dilation, tm.opening, tm.median_filter])
def test_repeated_calls_with_other_heights(operator):
    for _ in range(4):
        image, heights = random_image((2, 4, 6, 7), kind="ties"), random_image((4, 3, 2), kind="ties")
        assert_matches_reference(lambda x, h: operator(x, (3, 2), h), image, heights)


def test_a_tensor_that_is_footprint_and_heights_at_once():
    image = torch.rand(6, 7)
    for _ in range(4):
        both = random_footprint((3, 3)).float()
        assert_same(tm.dilation(image, both, both), tm.dilation.__wrapped__(image, both, both))


def test_values_are_still_refused_and_advice_is_still_given():
    whole = torch.ones(6, 7)
    for function in (tm.label, lambda x: tm.area_opening(x, 2)):
        called_often(function, whole)
        with pytest.raises(ValueError, match="NaN"):
            function(whole * torch.nan)
    with pytest.warns(tm.UsageWarning, match="fractions"):
        tm.label(whole / 3)
    for _ in range(4):
        with pytest.warns(tm.UsageWarning, match="colours are mixed"):
            tm.erosion(torch.rand(16, 16, 3), 3)


def test_a_remembered_call_still_takes_any_true_byte_and_tells_its_reach():
    mask, image = torch.rand(6, 7) < 0.5, torch.rand(40, 40)
    expected = called_often(tm.erosion, mask, 2)
    assert_same(tm.erosion((mask.byte() * 255).view(torch.bool), 2).view(torch.uint8), expected.byte())
    for _ in range(4):
        assert_same(tm.tiled(lambda x: tm.dilation(x, 9), image, tile=10), tm.dilation(image, 9))


def test_the_cache_is_bounded():
    for length in range(1, shortcut._MOST_CALLS + 9):
        tm.erosion(torch.empty(length, dtype=torch.uint8), (2,))
    assert len(shortcut._calls) <= shortcut._MOST_CALLS
