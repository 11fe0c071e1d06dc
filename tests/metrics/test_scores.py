"""Scores of masks, against their definitions. The benchmark compares them with MONAI's."""

import math

import numpy as np
import pytest
import scipy.ndimage as ndi
import scipy.spatial
import torch

import torchmorph as tm
from tests.helpers import assert_same


def surface_distances(a, b, spacing):
    points = [np.argwhere(x & ~ndi.binary_erosion(x)) * spacing for x in (a.numpy(), b.numpy())]
    table = scipy.spatial.distance.cdist(*points)
    return table.min(1), table.min(0)


@pytest.mark.parametrize("shape", [(90,), (1, 30), (40, 70), (1, 9, 9), (12, 15, 17)], ids=str)
def test_surface_scores_by_their_definitions(backend, shape):
    ndim, noise = len(shape), tm.gaussian_filter(torch.randn(2, 2, 3, *shape), 1.5, len(shape)).flatten(3)
    found, truth = (noise > noise.quantile(torch.tensor([0.3, 0.8, 0.97]), -1).diagonal(0, 0, 3)[..., None]).view(
        2, 2, 3, *shape
    )
    spacings, tolerances = torch.rand(2, ndim, dtype=torch.float64) * 2 + 0.2, [1.0, 2.5, 7.0]
    pairs = [surface_distances(found[i, c], truth[i, c], spacings[i].numpy()) for i, c in np.ndindex(2, 3)]
    for percentile in (100, 95, 0):
        ours = tm.metrics.hausdorff(found, truth, percentile=percentile, spacing=spacings, ndim=ndim)
        expected = [max(np.percentile(x, percentile) for x in pair) for pair in pairs]
        np.testing.assert_allclose(ours, np.reshape(expected, (2, 3)), rtol=1e-5)
    ours = tm.metrics.surface_dice(found.float(), 255 * truth, tolerances, spacing=spacings, ndim=ndim)
    expected = [np.mean(np.concatenate(pair) <= limit) for pair, limit in zip(pairs, 2 * tolerances, strict=True)]
    np.testing.assert_allclose(ours, np.reshape(expected, (2, 3)), rtol=1e-6)


@pytest.mark.parametrize("shape", [(128,), (300, 129), (50, 80, 128)], ids=str)
def test_large_and_distant_surfaces_in_any_layout(native, set_threads, shape):
    set_threads(3)
    ndim, noise = len(shape), tm.gaussian_filter(torch.randn(2, *shape), 4, len(shape))
    found, truth = noise[0] > 0, noise[1] > noise[1].quantile(0.99)
    spacing, flipped = [3, 0.5, 0.8][-ndim:], list(range(ndim))[::-1]
    surfaces = [x & ~ndi.binary_erosion(x) for x in (found.numpy(), truth.numpy())]
    ways = [ndi.distance_transform_edt(~a, spacing)[b] for a, b in (surfaces, surfaces[::-1])]
    for pair in ((found, truth), (found.permute(flipped).contiguous().permute(flipped), truth)):
        ours = tm.metrics.hausdorff(*pair, percentile=90, spacing=spacing, ndim=ndim)
        assert ours.item() == pytest.approx(max(np.percentile(x, 90) for x in ways))
        ours = tm.metrics.surface_dice(*pair, 7.77, spacing=spacing, ndim=ndim)
        assert ours.item() == pytest.approx(np.mean(np.concatenate(ways) <= 7.77))


@pytest.mark.parametrize("size", [0.1, 0.3, 0.7, 1.1, 1e-6, 1e6])
def test_a_distance_that_equals_the_tolerance_is_within_it(size):
    found, truth = torch.zeros(2, 9, 9, dtype=torch.bool)
    found[1, 1] = truth[4, 5] = True
    assert [tm.metrics.surface_dice(found, truth, x * size, spacing=size) for x in (5, 4.9999)] == [1, 0]


def test_empty_masks(backend):
    found, truth = torch.zeros(2, 4, 5, 5, dtype=torch.bool)
    found[1::2], truth[2:] = True, True
    for percentile in (100, 95):
        assert_same(
            tm.metrics.hausdorff(found, truth, percentile=percentile), torch.tensor([math.nan, math.inf, math.inf, 0])
        )
    assert_same(tm.metrics.surface_dice(found, truth, 1e300), torch.tensor([math.nan, 0, 0, 1]))
    assert tm.metrics.hausdorff(found[:0], truth[:0]).shape == (0,)
    assert tm.metrics.surface_dice(found[:, :0], truth[:, :0], 1).isnan().all()


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16, torch.int64], ids=str)
def test_classes_are_not_merged_in_silence(dtype):
    mask = torch.tensor([[0, 255, 255]]).to(dtype)
    with pytest.warns(tm.UsageWarning, match="target holds several labels"):
        assert tm.metrics.hausdorff(mask, torch.tensor([[0, 1, 200]]).to(dtype)) == 0


@pytest.mark.parametrize("shape", [(60,), (30, 40), (9, 10, 11)], ids=str)
def test_centre_line_scores_by_their_definitions(shape):
    ndim, noise = len(shape), tm.gaussian_filter(torch.randn(2, 2, 3, *shape), 0.8, len(shape))
    found, truth, box = noise[0] + noise[1] / 2 > 0.2, noise[0] > 0.15, np.ones((3,) * len(shape))
    scores = tm.metrics.cl_dice(found, truth, ndim=ndim), tm.metrics.joined(found, truth, tolerance=1.5, ndim=ndim)
    for plane in np.ndindex(2, 3):
        ours, true = found[plane].numpy(), truth[plane].numpy()
        our_lines, true_lines = (tm.thin(x[plane], ndim=ndim).numpy() for x in (found, truth))
        precision, recall = true[our_lines].mean(), ours[true_lines].mean()
        assert scores[0][plane] == pytest.approx(2 * precision * recall / (precision + recall))
        pieces, parts = (ndi.label(x, box)[0][true_lines] for x in (true, ndi.distance_transform_edt(~ours) <= 1.5))
        pairs = np.triu(pieces[:, None] == pieces, 1)
        assert scores[1][plane] == pytest.approx(((parts[:, None] == parts) & (parts > 0))[pairs].mean())
    assert (tm.metrics.joined(found & (noise[1] > -0.2), truth, tolerance=1.5, ndim=ndim) <= scores[1]).all()


def test_centre_line_scores_of_empty_masks():
    found, truth = torch.zeros(2, 4, 3, 9, dtype=torch.bool)
    found[1::2], truth[2:] = True, True
    assert_same(tm.metrics.cl_dice(found, truth), torch.tensor([math.nan, 0, 0, 1]))
    assert_same(tm.metrics.joined(found, truth), torch.tensor([math.nan, math.nan, 0, 1]))
    for score in (tm.metrics.cl_dice, tm.metrics.joined):
        assert score(found[:0], truth[:0]).shape == (0,)
        assert score(found[:, :0], truth[:, :0]).isnan().all()


def test_betti_numbers(backend):
    shell, ring, pieces = torch.ones(3, 5, 5, 5, dtype=torch.bool)
    shell[2, 2, 2] = ring[:, 2, 2] = pieces[2] = False
    masks = torch.stack([shell, ring, pieces, shell & ~shell])
    assert tm.metrics.betti_numbers(masks, ndim=3).tolist() == [[1, 0, 1], [1, 1, 0], [2, 0, 0], [0, 0, 0]]
    assert tm.metrics.betti_numbers(ring[0], ndim=1).tolist() == [[1], [1], [2], [1], [1]]
    noise = torch.rand(30, 40) < 0.6
    holes = ndi.label(np.pad(~noise.numpy(), 1, constant_values=True))[1] - 1
    assert tm.metrics.betti_numbers(noise).tolist() == [ndi.label(noise, np.ones((3, 3)))[1], holes]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: tm.metrics.hausdorff(x / 2, x), "prediction must be binary"),
        (lambda x: tm.metrics.hausdorff(x, x[:1]), "but target has"),
        (lambda x: tm.metrics.hausdorff(x, x, percentile=101), "between 0 and 100"),
        (lambda x: tm.metrics.surface_dice(x, x, -1), "tolerance must be"),
        (lambda x: tm.metrics.surface_dice(x, x, [1, 2, 3]), "does not broadcast"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.ones(2, 4, 4))
