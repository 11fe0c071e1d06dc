"""Likely mistakes get one warning, and what peers take is taken."""

import warnings

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage import morphology

import torchmorph as tm
from tests.helpers import assert_same

PICTURE, VOLUME, COLOUR = torch.rand(20, 24, 3), torch.rand(1, 1, 4, 5, 6), torch.rand(2, 3, 6, 7)
HEIGHTS, BLOCK = torch.rand(3, 3, 3), torch.nn.functional.pad(torch.ones(1, 9, 9), [2] * 4)

#: The mistake, what the warning must say, and a call that says what is meant and gives the same result.
MISTAKES = {
    "picture": (lambda: tm.opening(PICTURE, 3), r"movedim\(-1, -3\)", lambda: tm.opening(PICTURE, (1, 3, 3))),
    "batch of pictures": (
        lambda: tm.median_filter(PICTURE[None], 3, border="reflect"),
        r"\(H, W, 3\)",
        lambda: tm.median_filter(PICTURE[None], (1, 3, 3), border="reflect"),
    ),
    "connected": (lambda: tm.fill_holes(PICTURE), "movedim", lambda: torch.stack(list(map(tm.fill_holes, PICTURE)))),
    "pilot": (
        lambda: tm.regse(PICTURE, 3).inertia(),
        "movedim",
        lambda: tm.regse(PICTURE[:, None], 3, channel_dim=1).inertia()[:, 0],
    ),
    "volume": (lambda: tm.dilation(VOLUME, 3), r"\(3, 3, 3\) for a 3-D box", lambda: tm.dilation(VOLUME, (3, 3))),
    "probabilities": (
        lambda: tm.label(COLOUR),
        "Apply a threshold",
        lambda: tm.label((COLOUR * 2**24).long()),
    ),
    "largest of probabilities": (
        lambda: tm.keep_largest(COLOUR) > 0,
        "Apply a threshold",
        lambda: tm.keep_largest(COLOUR * 2**24) > 0,
    ),
    "order": (
        lambda: tm.nn.MRL2d(3, 8, 3)(COLOUR),
        r"MRL2d\(3, 3, out_channels=8\)",
        lambda: tm.nn.MRL2d(3, 8, 3.0)(COLOUR),
    ),
    "adaptive order": (
        lambda: tm.nn.AdaptiveMRL2d(3, 8, 3)(COLOUR),
        "3 became sigma",
        lambda: tm.nn.AdaptiveMRL2d(3, 8, 3.0)(COLOUR),
    ),
    "learnable footprint": (
        lambda: tm.dilation(COLOUR, torch.ones(3, 3, requires_grad=True)),
        "heights=parameter",
        lambda: tm.dilation(COLOUR, torch.ones(3, 3)),
    ),
    "heights": (
        lambda: tm.mrl_filter(COLOUR, HEIGHTS, HEIGHTS, 0.0, 0.5),
        "ndim=2 for that, or else ndim=3",
        lambda: tm.mrl_filter(COLOUR, HEIGHTS, HEIGHTS, 0.0, 0.5, ndim=3),
    ),
    "thick shapes": (
        lambda: tm.cl_dice_loss(BLOCK, BLOCK, 3),
        "iterations=3",
        lambda: tm.cl_dice_loss(BLOCK, BLOCK, 4),
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_likely_mistake_is_told_once_at_the_users_line(name):
    mistake, message, meant = MISTAKES[name]
    with pytest.warns(tm.UsageWarning, match=f"{message}.*To silence") as told:
        result = mistake()
    assert [warning.filename for warning in told] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(result, meant())
        warnings.filterwarnings("ignore", category=tm.UsageWarning)
        mistake()


def test_pictures_of_many_sizes_are_told_once():
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("default")
        for side in range(16, 20):
            tm.erosion(torch.rand(side, side, 3), 3)
    assert len(told) == 1


def test_advice_does_not_break_a_graph():
    torch.compiler.reset()
    for image in (PICTURE, VOLUME):
        traced = torch.compile(lambda x: tm.erosion(x, 3), fullgraph=True, backend="eager")
        assert_same(traced(image), tm.erosion(image, (1, 3, 3)))


@pytest.mark.parametrize("operator", [tm.dilation, tm.opening, tm.median_filter, tm.mean_filter])
def test_no_iterations_give_a_copy(operator):
    result = operator(COLOUR, 3, iterations=0)
    assert_same(result, COLOUR)
    assert result.data_ptr() != COLOUR.data_ptr()


@pytest.mark.parametrize("area", [4.0, 4.5, np.float32(2), 1e30])
def test_an_area_that_is_a_float(area):
    image = torch.randint(4, (12, 13), dtype=torch.uint8)
    expected = morphology.area_opening(image.numpy(), area, 2) if area < 1e9 else np.zeros((12, 13), np.uint8)
    assert_same(tm.area_opening(image, area), torch.from_numpy(expected))


@pytest.mark.parametrize(("ndim", "axes"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)])
def test_a_connectivity_as_scipy_takes_it(ndim, axes):
    mask, structure = torch.rand([9] * ndim) > 0.25, ndimage.generate_binary_structure(ndim, axes)
    expected = torch.from_numpy(ndimage.binary_fill_holes(mask.numpy(), structure))
    for array in (structure, structure.astype(int).tolist(), torch.from_numpy(structure).float()):
        assert_same(tm.fill_holes(mask, array, ndim), expected)


def test_a_layer_keeps_a_connectivity_as_a_number():
    layers = (
        tm.nn.Domes2d(1, connectivity=tm.diamond(1)),
        tm.nn.AdaptiveMRL2d(connectivity=tm.diamond(1)),
        tm.nn.AdaptiveMorphology2d("regse", "mean", size=3, connectivity=tm.diamond(1)),
    )
    assert all("connectivity=1" in repr(layer) for layer in layers)
