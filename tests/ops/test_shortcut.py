"""A remembered probe serves only the call that it was made for."""

from unittest import mock

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_matches_reference, assert_same, on_reference, random_image, with_gradients


def test_a_footprint_that_is_changed_in_place():
    image, footprint = torch.rand(6, 7), tm.disk(1)
    for cell in (0, 2, 8):
        for function in (tm.dilation, tm.median_filter, tm.mean_filter):
            torch.testing.assert_close(function(image, footprint), on_reference(function, image, footprint))
        footprint.view(-1)[cell] = True
    torch.testing.assert_close(tm.mean_filter(image, tm.disk(1)), on_reference(tm.mean_filter, image, tm.disk(1)))


def test_footprints_with_the_same_bytes():
    image, cells = torch.rand(6, 7), torch.tensor([[1, 0, 0], [1, 1, 0]]).bool()
    for footprint in (cells, cells.view(3, 2), cells.T, cells.flatten(), cells.view(1, 6)):
        assert_same(tm.dilation(image, footprint), on_reference(tm.dilation, image, footprint))


def test_bad_arguments_that_equal_good_ones():
    image = torch.rand(6, 7)
    for good, bad in ((1, True), (3, 3.0), ((3, 3), (3.0, 3))):
        tm.erosion(image, good)
        with pytest.raises(TypeError, match="must be an int"):
            tm.erosion(image, bad)
    with pytest.raises(ValueError, match="element has 2 dimensions"):
        tm.erosion(image[0], 3)
    with pytest.raises(TypeError, match="complex64"):
        tm.erosion(image.cfloat(), 3)


def test_a_probe_from_inference_mode_still_gives_gradients():
    image, footprint, weights = torch.rand(6, 7), tm.line(4, 0.3), torch.rand(4)

    def function(w):
        return tm.l_filter(image, footprint, w)

    with torch.inference_mode():
        function(weights)
    torch.testing.assert_close(with_gradients(function, weights), on_reference(with_gradients, function, weights))


def test_the_profiler_still_sees_the_operator():
    image = torch.rand(6, 7)
    tm.erosion(image, 3)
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


def test_the_short_way_with_heights_has_second_derivatives():
    inputs = [torch.rand(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, 2, 3, 5), (2, 2, 3))]
    assert torch.autograd.gradgradcheck(lambda x, h: tm.opening(x, (2, 3), h) ** 2, inputs, check_batched_grad=True)


def test_a_remembered_call_still_heeds_what_has_changed_around_it():
    image = torch.rand(6, 7)
    expected = tm.dilation(image, 3)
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
