"""Distances and lines within each label, against those of its mask; and splitting."""

import math

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.data
import skimage.segmentation
import torch

import torchmorph as tm
from tests.helpers import assert_same
from tests.labels.maps import each_label, each_shape, label_maps


def distances(labels, spacing=None):
    """SciPy measures to somewhere outside if there is no other value."""
    if labels.min() == labels.max():
        return np.full(labels.shape, math.inf if labels.any() else 0)
    return sum(ndi.distance_transform_edt(labels == k, spacing) for k in np.unique(labels) if k)


@pytest.mark.interpreted(6)
@each_shape
def test_distances_are_those_of_each_label(backend, shape):
    maps, ndim = label_maps(shape), len(shape)
    spacings = torch.rand(4, ndim) * 3 + 0.1
    for spacing in (None, spacings):
        found = tm.labels.distance_transform(maps, spacing=spacing, ndim=ndim)
        expected = [distances(x.numpy(), None if spacing is None else spacing[i]) for i, x in enumerate(maps)]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_distances_in_large_labels_and_in_stripes(native):
    seeds = torch.zeros(500, 420, dtype=torch.int32)
    seeds[40, 50], seeds[300, 390], seeds[420, 100] = 1, 2, 3
    stripes = (torch.arange(500) // 170 + 1)[:, None].expand(500, 420)
    for labels in (tm.labels.expand(seeds, 400), stripes, stripes.T):
        np.testing.assert_allclose(tm.labels.distance_transform(labels), distances(labels.numpy()), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"iterations": 1}, {"prune": 2}], ids=str)
@each_shape
def test_lines_are_those_of_each_label(native, shape, options):
    maps, options = label_maps(shape), options | {"ndim": len(shape)}
    assert_same(tm.labels.thin(maps, **options), each_label(tm.thin, maps, **options))


@pytest.mark.parametrize("shape", [(14, 17), (5, 6, 7)], ids=str)
def test_the_reference_draws_the_same_lines(shape):
    maps = label_maps(shape)
    expected = tm.labels.thin(maps, ndim=len(shape))
    with tm.use_backend("reference"):
        assert_same(tm.labels.thin(maps, ndim=len(shape)), expected)


def balls(shape, centres, radius, spacing=1):
    points = torch.zeros(shape, dtype=torch.bool)
    points[tuple(zip(*centres, strict=True))] = True
    return tm.distance_transform(~points, spacing=spacing, ndim=len(shape)) <= radius


def test_two_discs_are_cut_at_their_neck_and_thin_objects_stay():
    mask = balls((60, 90), [(25, 25), (25, 50)], 15)
    mask[52, 5:40] = mask[0, 89] = True
    labels = tm.labels.split(mask)
    assert_same(labels > 0, mask)
    assert labels.max() == 4
    assert len(labels[10:41, :37].unique()) == len(labels[10:41, 39:70].unique()) == 2
    assert tm.labels.split(mask, 8).max() == 3  # the neck is 8.3 wide to each side


def test_a_ridge_with_equal_peaks_is_one_object():
    beads = balls((30, 100), [(15, x) for x in range(15, 90, 9)], 10)
    assert tm.h_maxima(tm.distance_transform(beads), 2).sum() > 5
    assert tm.labels.split(beads).max() == 1


def test_a_peak_that_stands_just_high_enough_counts():
    mask = torch.zeros(15, 40, dtype=torch.bool)
    mask[2:13, 2:13] = mask[3:12, 25:34] = mask[5:10, 10:30] = True  # depths of 6 and 5, and 3 between
    assert [int(tm.labels.split(mask, depth).max()) for depth in (2, 2.1)] == [2, 1]


def test_splitting_volumes_with_a_spacing():
    spacing = 2.0, 0.5, 0.5
    mask = balls((20, 44, 44), [(6, 22, 22), (13, 22, 22)], 9, spacing)
    labels = tm.labels.split(mask, spacing=spacing, ndim=3)
    assert (labels.max(), labels[:10].max(), labels[10:][mask[10:]].min()) == (2, 1, 2)


@pytest.mark.parametrize("connectivity", [1, None])
@each_shape
def test_splitting_labels_every_pixel_with_connected_objects(shape, connectivity):
    masks, options = label_maps(shape) > 0, {"connectivity": connectivity, "ndim": len(shape)}
    for depth in (0, 0.5, 1e300):
        labels = tm.labels.split(masks, depth, **options)
        assert_same(labels > 0, masks)
        assert_same(tm.label(labels, **options).flatten(1).amax(1), labels.flatten(1).amax(1))


def test_the_coins_are_found_though_they_touch():
    coins = torch.from_numpy(skimage.data.coins())
    mask = tm.area_opening(tm.fill_holes(tm.white_tophat(coins, tm.disk(40)) > 55), 200)
    grown = tm.dilation(mask, tm.disk(7))
    assert tm.label(grown).max() < tm.label(mask).max() == tm.labels.split(grown).max() == 24


@each_shape
def test_clearing_the_border(backend, shape):
    maps = label_maps(shape)
    expected = [skimage.segmentation.clear_border(x.numpy()) for x in maps]
    np.testing.assert_array_equal(tm.labels.clear_border(maps, ndim=len(shape)), expected)
    expected = each_label(tm.clear_border, maps, 1, len(shape))
    assert_same(tm.labels.clear_border(maps, 1, len(shape)), expected)


def test_the_grayscale_clear_border_names_its_twin_for_label_maps_only():
    cells = label_maps((40, 40))[0]
    for dtype in (torch.uint8, torch.uint16, torch.int64):
        with pytest.warns(tm.UsageWarning, match="labels.clear_border"):
            tm.clear_border(cells.to(dtype))
    coins = torch.from_numpy(skimage.data.coins())
    for image in (
        coins,
        torch.from_numpy(skimage.data.camera()) // 16,
        coins * (coins > 100),
        255 * (cells > 0),
        torch.from_numpy(skimage.data.camera()),
        cells.float(),
    ):
        tm.clear_border(image)
