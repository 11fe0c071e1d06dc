import math

import numpy as np
import pytest
import torch
from scipy import ndimage

import torchmorph as tm
from tests.helpers import DTYPES, assert_same, random_image


def defined(image, footprint, threshold, polarity, valid):
    """Pixel by pixel, in Python's own numbers."""
    values, result = image.tolist() if image.dtype != torch.bfloat16 else image.float().tolist(), image.clone()
    places = np.arange(image.numel()).reshape(image.shape)
    flat, counted = [x for row in values for x in row], valid.flatten().tolist()

    def judge(window):
        own = int(window[len(window) // 2])
        members = sorted(
            (int(i) for i in window if counted[int(i)] and math.isfinite(flat[int(i)])), key=flat.__getitem__
        )
        if counted[own] and members:
            excess = flat[own] - flat[members[len(members) // 2]]
            excess = {"bright": excess, "dark": -excess, "both": abs(excess)}[polarity]
            if excess > threshold or not math.isfinite(flat[own]):
                result.view(-1)[own] = image.view(-1)[members[len(members) // 2]]
        return 0

    ndimage.generic_filter(places, judge, footprint=footprint.numpy(), mode="nearest")
    return result


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize("polarity", ["bright", "dark", "both"])
def test_the_definition(dtype, polarity):
    image = random_image((7, 8), dtype)
    if dtype.is_floating_point:
        image[2, 3], image[4, 4], image[0, 0] = math.nan, math.inf, -math.inf
    for footprint, valid in ((tm.box(3, 3), None), (tm.disk(2), torch.rand(7, 8) > 0.4)):
        for threshold in (0, 0.5, 130.5, 1e30):
            expected = defined(image, footprint, threshold, polarity, torch.ones(7, 8) > 0 if valid is None else valid)
            assert_same(tm.remove_outliers(image, footprint, threshold, polarity=polarity, valid=valid), expected)


@pytest.mark.parametrize("shape", [(6000,), (70, 90), (18, 18, 20)], ids=str)
@pytest.mark.parametrize("with_holes", [False, True])
def test_the_default_threshold_follows_the_noise(shape, with_holes):
    deviation = torch.linspace(1, 3, shape[-1]).square().expand(shape)
    image, is_spot = 500 + deviation * torch.randn(shape), torch.rand(shape) < 0.01
    image = image.where(~is_spot, 500 + 9 * deviation)
    valid = torch.rand(shape) > 0.2 * with_holes
    changed = tm.remove_outliers(image.where(valid, -1e6), (5,) * len(shape), valid=valid) != image
    assert changed[is_spot & valid].float().mean() > 0.95
    assert changed[~is_spot & valid].float().mean() < 0.01


def test_flat_pictures_lose_their_spots_and_single_photons_stay():
    assert tm.remove_outliers(torch.tensor([1.0, 1, 1.01, 1, 1]), (3,)).tolist() == [1] * 5
    photons = torch.poisson(torch.full((50, 50), 0.1)).clamp(max=4).byte()
    assert_same(tm.remove_outliers(photons), photons)


def test_an_adaptive_element_counts_its_own_members():
    signal = torch.tensor([1.0, math.nan, 3, 90, 2, 4])
    element = tm.Neighborhoods.from_indices(
        torch.tensor([[0, -1, -1], [0, 1, 2], [2, 3, 4], [1, 2, 4], [3, 4, -1], [4, 5, -1]]), 1
    )
    assert tm.remove_outliers(signal, element, 10, polarity="bright").tolist() == [1, 3, 3, 3, 2, 4]


def test_gradients_go_to_the_pixels_that_are_used():
    signal = torch.tensor([1.0, 2, 90, 3, 4], requires_grad=True)
    tm.remove_outliers(signal, (3,), 10).sum().backward()
    assert signal.grad.tolist() == [1, 1, 0, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"), [({"threshold": -1}, "threshold must be"), ({"polarity": "hot"}, "polarity must be one of")]
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tm.remove_outliers(torch.ones(3, 3), **options)
