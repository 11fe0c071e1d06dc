"""Otsu's threshold and local maxima, against scikit-image and by their definitions."""

import math

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.data
import skimage.feature
import skimage.filters
import torch

import torchmorph as tm
from tests.helpers import DTYPES, assert_same, random_image

PICTURES = torch.from_numpy(
    np.stack([x()[:190, :300] for x in (skimage.data.coins, skimage.data.camera, skimage.data.page)])
)


@pytest.mark.parametrize(
    ("dtype", "scale", "shift"),
    [
        *((torch.uint8, 1, 0), (torch.int8, 1, -128), (torch.uint16, 257, 0), (torch.int16, 9, -1024)),
        *((torch.uint32, 2**24, 0), (torch.int64, 2**55, -(2**62)), (torch.int64, 1, 2**62)),
    ],
    ids=str,
)
def test_the_threshold_of_integers_moves_with_them(dtype, scale, shift):
    expected = [int(skimage.filters.threshold_otsu(x.numpy())) * scale + shift for x in PICTURES]
    image = (PICTURES.long() * scale + shift).to(dtype)
    assert tm.threshold_otsu(image).tolist() == torch.vmap(tm.threshold_otsu)(image).tolist() == expected


@pytest.mark.parametrize("scale", [1, 1e-300, 1e-6, 7e305])
def test_the_threshold_of_floats_at_any_scale(scale):
    image = PICTURES + torch.rand(PICTURES.shape, dtype=torch.float64) - 128
    expected = [skimage.filters.threshold_otsu(x.numpy()) * scale for x in image]
    np.testing.assert_allclose(tm.threshold_otsu(image * scale), expected, rtol=1e-9)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_only_valid_pixels_count(dtype):
    image, valid = random_image((3, 4, 9, 11), dtype), torch.rand(9, 11) < 0.5
    expected = tm.threshold_otsu(torch.stack([image[..., i, j] for i, j in valid.nonzero()], -1).flatten(1), ndim=1)
    image = image.where(valid, math.nan) if dtype.is_floating_point else image
    assert_same(tm.threshold_otsu(image, valid=valid, ndim=3), expected)


def test_planes_with_little_in_them():
    image = torch.tensor([[7.0, 7, 7], [0, 1, 1], [-math.inf, 2, math.inf], [-math.inf, 0, 256]])
    assert tm.threshold_otsu(image, ndim=1).tolist() == [7, 1 / 512, 2, 0.5]
    assert tm.threshold_otsu(image[:2].byte(), ndim=1).tolist() == [7, 0]
    assert tm.threshold_otsu(image[:2].byte(), valid=torch.tensor(False), ndim=1).tolist() == [255, 255]
    assert tm.threshold_otsu(image, valid=torch.tensor(False)) == tm.threshold_otsu(image[:0]) == math.inf
    with pytest.raises(ValueError, match="NaN; leave those pixels out with valid"):
        tm.threshold_otsu(image * math.nan)


@pytest.mark.parametrize("shape", [(300,), (60, 70), (14, 15, 16)], ids=str)
@pytest.mark.parametrize("distance", [1, 4])
def test_peaks_are_those_of_scikit_image(backend, shape, distance):
    image = ndi.gaussian_filter(torch.randn(shape, dtype=torch.float64).numpy(), 1)
    for threshold in (None, 0.2):
        expected = skimage.feature.peak_local_max(image, distance, threshold, exclude_border=False)
        found = tm.peaks(torch.from_numpy(image), distance, threshold=threshold, ndim=len(shape))
        assert found.nonzero().tolist() == sorted(expected.tolist())


@pytest.mark.parametrize("reach", [(0, 0), (2, 2), (1, 5), (2**40, 3)], ids=str)
def test_peaks_among_ties(backend, reach):
    image = tm.dilation(torch.randint(40, (25, 33)) // 12, (1, 2))
    plateaus, expected = tm.label(tm.regional_maxima(image)), []
    is_top = ndi.maximum_filter(image, [2 * min(k, 40) + 1 for k in reach], mode="nearest") == image.numpy()
    firsts = [np.argwhere(is_top & (plateaus == k).numpy())[:1].tolist() for k in range(1, plateaus.max() + 1)]
    for point in sorted(x for first in firsts for x in first):
        expected += [point] * all((np.abs(np.subtract(point, other)) > reach).any() for other in expected)
    assert tm.peaks(image, reach).nonzero().tolist() == expected != []


def test_plateaus_shoulders_and_thresholds():
    signal = torch.tensor([0, 200, 200, 200, 200, 200, 0, 3, 3, 3, 3, 3, 4, 0], dtype=torch.uint8)
    for threshold, expected in (
        (None, [1, 12]),
        (-1, [1, 12]),
        (3.9, [1, 12]),
        (4, [1]),
        (300, []),
        (torch.tensor(4), [1]),
    ):
        assert tm.peaks(signal, 1, threshold=threshold, ndim=1).nonzero().flatten().tolist() == expected
    assert not tm.peaks(torch.ones(5, 5), 1).any()
    with pytest.raises(ValueError, match="NaN"):
        tm.peaks(torch.full((3, 3), math.nan), 1)
    with pytest.raises(ValueError, match="one value a plane"):
        tm.peaks(torch.ones(2, 3, 3), 1, threshold=torch.ones(3))
