"""`valid=` and the mode, against windows that are listed one by one; and the Gaussian and balls with a spacing."""

import math
import statistics
from functools import partial

import numpy as np
import pytest
import scipy.ndimage as ndi
import torch

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, assert_matches_reference, assert_same, random_footprint, random_image

MODES = {"replicate": "nearest", "reflect": "mirror", "symmetric": "reflect", "circular": "wrap"}
REDUCERS = {
    tm.erosion: min,
    tm.median_filter: statistics.median_high,
    partial(tm.rank_filter, rank=-2): lambda values: sorted(values)[max(len(values) - 2, 0)],
    partial(tm.quantile_filter, q=0.25): lambda values: sorted(values)[len(values) // 4],
    tm.mean_filter: statistics.fmean,
    tm.mode_filter: lambda values: min(statistics.multimode(values)),
}


@pytest.mark.parametrize("border", BORDERS)
def test_missing_pixels_are_in_no_window(backend, border):
    image, footprint = torch.randint(5, (2, 7, 9)).double(), random_footprint((3, 4))
    footprint[1, 2], valid = True, torch.rand(7, 9) < 0.7
    image[:, ~valid], fill = math.nan, 2 if border == "constant" else None
    for operator, reduce in REDUCERS.items():
        expected = ndi.generic_filter(
            image,
            lambda window, reduce=reduce: reduce(window[~np.isnan(window)].tolist() or [0]),
            footprint=footprint[None],
            mode=MODES.get(border, "constant"),
            cval=fill or math.nan,
        )
        found = operator(image, footprint, border=border, fill=fill, valid=valid)
        np.testing.assert_allclose(found, np.where(valid, expected, np.nan), atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_kernels_equal_the_reference(kernels, dtype):
    for size, kind, border in (((4,), "extreme", "ignore"), ((3, 5), "ties", "reflect"), ((2, 3, 2), "ties", "ignore")):
        image, element = random_image((2, 4, 5, 6), dtype, kind), random_footprint(size)
        for operator, valid in (
            (tm.mode_filter, None),
            (tm.mode_filter, 0.5),
            (tm.median_filter, 0.5),
            (tm.opening, 0.8),
        ):
            mask = valid and torch.rand(image.shape) < valid
            assert_matches_reference(partial(operator, element=element, border=border, valid=mask), image)


def test_adaptive_elements():
    image, valid = torch.randint(4, (2, 6, 7)).double(), torch.rand(6, 7) < 0.7
    element = tm.amoebas(torch.rand(6, 7), 2, 2.0)
    members = [[i for i in row if i >= 0 and valid.flatten()[i]] for row in element.indices().flatten(0, 1).tolist()]
    for operator, reduce in REDUCERS.items():
        expected = torch.tensor([[reduce(plane[row].tolist() or [0]) for row in members] for plane in image.flatten(1)])
        torch.testing.assert_close(
            operator(image, element, valid=valid), expected.view_as(image).double().where(valid, image)
        )


FLAT = (
    "erosion dilation opening closing gradient white_tophat black_tophat laplacian inner_gradient outer_gradient "
    "edge_strength toggle_contrast open_close close_open median_filter mean_filter mode_filter radial_opening "
    "radial_closing radial_alternating_filter gaussian_filter"
)
WITH_VALID = {name: getattr(tm, name) for name in FLAT.split()} | {
    "alternating": partial(tm.alternating_sequential_filter, scales=2),
    "toggling to the end": partial(tm.toggle_contrast, iterations=None),
}


@pytest.mark.parametrize("name", WITH_VALID)
def test_missing_pixels_keep_their_values_and_change_no_other(name):
    operator, image, valid = WITH_VALID[name], torch.rand(2, 8, 9, dtype=torch.float64), torch.rand(8, 9) < 0.8
    result, holed = operator(image, 3, valid=valid), image.where(valid, math.nan).requires_grad_()
    assert_same(result[:, ~valid], image[:, ~valid])
    assert_same((found := operator(holed, 3, valid=valid))[:, valid].detach(), result[:, valid])
    (slopes,) = torch.autograd.grad(found[:, valid].sum(), holed)
    assert slopes.isfinite().all()
    assert not slopes[:, ~valid].any()
    torch.testing.assert_close(operator(image, 3, valid=torch.tensor(True)), operator(image, 3))
    assert torch.autograd.gradcheck(lambda x: operator(x, 3, valid=valid), image.requires_grad_(), fast_mode=True)


def test_an_opening_with_missing_pixels_is_a_true_one():
    image, valid = torch.rand(12, 12), torch.rand(12, 12) < 0.7
    opened = tm.opening(image, tm.line(4, 0.5), valid=valid)
    assert (opened <= image).all()
    assert_same(tm.opening(opened, tm.line(4, 0.5), valid=valid), opened)


def test_refusals():
    image = torch.rand(4, 5)
    with pytest.raises(ValueError, match="valid is for flat elements"):
        tm.erosion(image, 3, torch.zeros(3, 3), valid=image > 0)
    with pytest.raises(TypeError, match="valid has dtype"):
        tm.median_filter(image, 3, valid=image)
    with pytest.raises(ValueError, match="does not go with by_reconstruction"):
        tm.alternating_sequential_filter(image, 3, 1, by_reconstruction=True, valid=image > 0)


@pytest.mark.parametrize("sigma", [0, 0.8, 9, (2, 0, 0.6)], ids=str)
def test_the_gaussian_is_scipys(sigma):
    volume = torch.randint(256, (2, 5, 6, 7), dtype=torch.uint8)
    expected = ndi.gaussian_filter(volume.double(), sigma, mode="nearest", axes=(1, 2, 3))
    np.testing.assert_allclose(tm.gaussian_filter(volume, sigma, 3), expected, rtol=1e-5)
    assert tm.gaussian_filter(image := volume.float(), sigma, 3).data_ptr() != image.data_ptr()


def test_a_gaussian_with_missing_pixels_keeps_a_constant():
    valid = torch.rand(9, 9) < 0.5
    torch.testing.assert_close(
        tm.gaussian_filter(torch.where(valid, 3.0, 0), 2, valid=valid), torch.where(valid, 3.0, 0)
    )


def test_balls_in_millimetres():
    assert_same(tm.ball(1.5, spacing=0.5), tm.ball(3))
    assert_same(tm.disk(0.3, spacing=np.array([0.1, 0.1])), tm.disk(3))
    hole = torch.ones(9, 31, 31, dtype=torch.bool)
    hole[4, 15, 15] = False
    expected = ndi.distance_transform_edt(hole, (2.5, 0.7, 0.4)) <= 5 + 1e-9  # 1.4² + 4.8² is 25
    np.testing.assert_array_equal(tm.dilation(~hole, tm.ball(5, spacing=(2.5, 0.7, 0.4))), expected)
