"""Tables of labels, against scikit-image, SciPy and NumPy."""

import math
import random

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.measure
import skimage.segmentation
import torch
from numpy.testing import assert_allclose, assert_array_equal

import torchmorph as tm
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import DTYPES, assert_same, on_reference, random_image, restrided
from tests.labels.maps import INTEGERS, each_shape, label_maps

ALL = "area", "box", "centroid", "axes", "euler", "mean", "min", "max"


@each_shape
def test_measures_are_those_of_scikit_image(backend, shape):
    maps, image, ndim = label_maps(shape), torch.randn(4, *shape, dtype=torch.float64), len(shape)
    spacings = torch.rand(4, ndim, dtype=torch.float64) + 0.5
    found = tm.labels.measure(restrided(maps, random.Random(ndim)), image, properties=ALL, spacing=spacings, ndim=ndim)
    assert list(found) == list(ALL)
    for i, k in np.ndindex(4, 9):
        ours, mask, spacing = (
            {name: x[i, k].numpy() for name, x in found.items()},
            (maps[i] == k).numpy(),
            spacings[i].numpy(),
        )
        if not mask.any():
            assert (ours["area"], ours["euler"], ours["min"], ours["max"]) == (0, 0, math.inf, -math.inf)
            assert not ours["box"].any()
            assert all(np.isnan(ours[name]).all() for name in ("centroid", "axes", "mean"))
            continue
        points, values = np.argwhere(mask), image[i].numpy()[mask]
        assert_array_equal(ours["box"], [*points.min(0), *points.max(0) + 1])
        assert_allclose([ours[name] for name in ALL[-3:]], [values.mean(), values.min(), values.max()])
        assert_allclose(ours["area"], mask.sum() * spacing.prod())
        assert_allclose(ours["centroid"], points.mean(0) * spacing)
        assert ours["euler"] == skimage.measure.euler_number(np.atleast_2d(mask))
        variances = np.linalg.eigvalsh(np.atleast_2d(np.cov((points * spacing).T, bias=True)))[::-1]
        assert_allclose(ours["axes"] ** 2, 4 * (ndim + 2) * variances, atol=1e-9)
        if min(shape) > 1 and ndim > 1:
            region = skimage.measure.regionprops(mask.astype(int), spacing=spacing)[0]
            assert_allclose(ours["axes"][[0, -1]], [region.axis_major_length, region.axis_minor_length], atol=1e-5)


@pytest.mark.parametrize("shape", [(300_000,), (600, 500), (70, 60, 80)], ids=str)
def test_threads_that_share_a_plane_agree_with_the_reference(native, set_threads, shape):
    set_threads(3)
    labels, image, ndim = label_maps(shape)[0], torch.randint(50, shape).float(), len(shape)

    def results():
        leaf = image.clone().requires_grad_()
        table = tm.labels.measure(labels, leaf, properties=ALL, ndim=ndim)
        (table["max"][4:] + table["mean"][4:]).sum().backward()
        return (
            table,
            leaf.grad,
            tm.labels.overlap(labels, image.byte(), ndim=ndim),
            tm.labels.renumber(7 * labels, ndim=ndim),
        )

    torch.testing.assert_close(results(), on_reference(results), equal_nan=True)


def test_a_small_object_far_from_the_origin_keeps_its_axes(native):
    labels = torch.zeros(2, 3_000_000, dtype=torch.uint8)
    labels[1, -3:] = 1
    assert tm.labels.measure(labels, properties="axes")["axes"][1].tolist() == [pytest.approx(4 * (2 / 3) ** 0.5), 0]


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
def test_reductions_of_any_dtype(backend, dtype):
    labels, values = label_maps((9, 70))[0], random_image((2, 9, 70), dtype, "extreme")
    values = values // 2**12 if dtype == torch.int64 else values
    values = values.where(values.abs() < 1e4, values.sign() * math.inf) if dtype.is_floating_point else values
    for reduction in ("sum", "mean", "min", "max"):
        found = tm.labels.reduce(labels, values, reduction)
        wider = {"sum": torch.int64, "mean": torch.float64}
        assert found.dtype == (dtype if dtype.is_floating_point else wider.get(reduction, dtype))
        for k in labels.unique().tolist():
            expected = getattr(torch, reduction.replace("mi", "ami").replace("ma", "ama"))(
                values.double()[:, labels == k], -1
            )
            tolerance = torch.finfo(dtype).eps * 2 if dtype.is_floating_point else 1e-9
            torch.testing.assert_close(found[:, k].double(), expected, rtol=tolerance, atol=tolerance, equal_nan=True)
        assert tm.labels.reduce(labels, values, reduction, fill=1)[:, 3].tolist() == [1, 1]


def test_long_sums_lose_nothing(native):
    labels = torch.ones(2**25, dtype=torch.bool)
    assert tm.labels.reduce(labels, torch.tensor(0.1).expand(2**25), "mean", ndim=1)[1] == torch.tensor(0.1)
    assert tm.labels.reduce(labels[:9], torch.full((9,), 2**62), "mean", ndim=1)[1] == 2**62


@pytest.mark.parametrize("reduction", ["sum", "mean", "min", "max"])
def test_derivatives(backend, reduction):
    labels, values = torch.tensor([[1, 1, 0], [4, 1, 0]]), torch.randn(2, 2, 3, dtype=torch.float64, requires_grad=True)

    def pooled(x):
        return tm.labels.reduce(labels, x * x, reduction, fill=0)

    assert gradcheck(pooled, values, check_forward_ad=True)
    assert gradgradcheck(pooled, values)


def test_a_tie_goes_to_the_first_pixel_and_an_absent_label_to_none(backend):
    labels = torch.tensor([[0, 2], [2, 2]])
    for values in (torch.ones(2, 2), torch.ones(2, 2).T, torch.full((2, 2), -math.inf), torch.full((2, 2), math.nan)):
        found = tm.labels.reduce(labels, values.requires_grad_(), "max")
        assert torch.autograd.grad(found, values, torch.tensor([1.0, 10, 100]))[0].tolist() == [[1, 100], [0, 0]]
    assert torch.autograd.grad(tm.labels.reduce(labels, values, "mean").sum(), values)[0].isfinite().all()


def test_the_channels_of_a_sample_share_its_labels():
    labels, features = label_maps((8, 9))[:2], torch.randn(2, 2, 8, 9).contiguous(memory_format=torch.channels_last)
    expected = [[ndi.sum_labels(x, y, range(10)) for x in sample] for sample, y in zip(features, labels, strict=True)]
    for given in (labels, labels[:, None], labels[:, None].expand(2, 2, 8, 9)):
        assert_allclose(tm.labels.reduce(given, features, "sum", count=9), expected, atol=1e-5)
    assert_same(tm.labels.reduce(labels, features[0, 0], "mean"), tm.labels.reduce(labels, features[0, [0, 0]], "mean"))


@each_shape
def test_selecting_renumbering_and_overlaps(backend, shape):
    maps, ndim, keep = label_maps(shape), len(shape), torch.rand(4, 11) < 0.6
    kept, other = tm.labels.select(maps, keep, ndim=ndim), restrided(maps.roll(1, 0) % 5, random.Random(0))
    renumbered, table = tm.labels.renumber(kept, ndim=ndim), tm.labels.overlap(maps, other.byte(), ndim=ndim)
    for i, labels in enumerate(maps.numpy()):
        assert_array_equal(kept[i], labels * keep[i].numpy()[labels])
        assert_array_equal(renumbered[i], skimage.segmentation.relabel_sequential(kept[i].numpy())[0])
        expected = np.zeros(table.shape[1:], int)
        np.add.at(expected, (labels, other[i].numpy()), 1)
        assert_array_equal(table[i], expected)
    assert_same(tm.labels.overlap(maps, other, sparse=True, ndim=ndim).to_dense(), table)
    assert_same(tm.labels.select(maps, keep[0], ndim=ndim)[0], kept[0])
    assert tm.labels.overlap(maps, other, count=(9, 5), ndim=ndim).shape == (4, 10, 6)


@pytest.mark.parametrize("dtype", INTEGERS, ids=str)
def test_labels_up_to_the_top_of_each_dtype(backend, dtype):
    top = torch.iinfo(dtype).max
    labels = torch.tensor([[top, 0, 5], [top // 2 + 1, top, 5]], dtype=dtype)
    numbers = tm.labels.renumber(labels)
    assert_same(numbers, torch.tensor([[3, 0, 1], [2, 3, 1]], dtype=dtype))
    assert tm.labels.reduce(numbers, labels, "max").tolist() == [0, 5, top // 2 + 1, top]
    if top < 2**16:
        area = tm.labels.measure(labels)["area"]
        assert (len(area), area[top], area[top // 2 + 1]) == (top + 1, 2, 1)
        assert tm.labels.select(labels, area > 1).tolist() == [[top, 0, 5], [0, top, 5]]
        return
    for call in (tm.labels.measure, lambda x: tm.labels.reduce(x, x, "sum"), lambda x: tm.labels.overlap(x, numbers)):
        with pytest.raises(ValueError, match="renumber"):
            call(labels)


def test_many_labels_are_renumbered(native):
    names = torch.randint(2**62, (50_000,)).sort().values
    numbers = torch.randperm(50_000).repeat_interleave(3)
    assert_same(tm.labels.renumber(names[numbers], ndim=1), numbers + 1)


def test_a_batch_of_crops_with_large_numbers_is_refused_and_a_sparse_table_is_not():
    crops = torch.full((512, 8, 8), 10**6)
    with pytest.raises(ValueError, match=r"up to 1,000,000 needs .* GiB.*renumber"):
        tm.labels.measure(crops)
    assert tm.labels.overlap(crops, crops, sparse=True).values().tolist() == [64] * 512


@pytest.mark.parametrize("shape", [(0, 4, 5), (2, 0, 5)], ids=str)
def test_empty_maps(shape):
    labels = torch.zeros(shape, dtype=torch.int32)
    table = tm.labels.measure(labels, labels.float(), properties=ALL, count=2)
    assert {x.shape[:2] for x in table.values()} == {(shape[0], 3)}
    assert not table["area"].any()
    assert (
        tm.labels.overlap(labels, labels).shape
        == tm.labels.overlap(labels, labels, sparse=True).shape
        == (shape[0], 1, 1)
    )
    assert tm.labels.select(labels, table["area"] > 0).shape == shape


def test_with_a_count_nothing_is_read(monkeypatch):
    """Meta tensors stand in for a GPU's, and have no values."""
    monkeypatch.setattr(tm.ops.registration, "is_plain", lambda _: True)
    labels, image = torch.empty(2, 5, 6, 7, dtype=torch.int32, device="meta"), torch.empty(2, 3, 5, 6, 7, device="meta")
    table = tm.labels.measure(labels, image, properties=ALL, count=9, spacing=(1, 2, 3), ndim=3)
    kept = tm.labels.renumber(tm.labels.select(labels, table["area"] > 1, ndim=3), ndim=3)
    assert tm.labels.overlap(labels, kept, count=9, ndim=3).shape == (2, 10, 10)
    assert table["mean"].shape == (2, 3, 10)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: tm.labels.measure(x, count=1), ValueError, "a label above count"),
        (lambda x: tm.labels.measure(x - 1), ValueError, "negative"),
        (lambda x: tm.labels.measure(x.char() - 1, count=300), ValueError, "negative"),
        (lambda x: tm.labels.measure(x.float()), TypeError, "must hold integers"),
        (lambda x: tm.labels.measure(x, properties=["mean"]), ValueError, "needs an image"),
        (lambda x: tm.labels.measure(x, properties=["bbox"]), ValueError, "must be one of 'area', 'box'"),
        (lambda x: tm.labels.measure(x, spacing=torch.ones(3, 2)), ValueError, "for each sample"),
        (lambda x: tm.labels.measure(x, spacing=torch.zeros(4, 2)), ValueError, "finite numbers between"),
        (lambda x: tm.labels.reduce(x, x[..., :3], "sum"), ValueError, "must end with"),
        (lambda x: tm.labels.reduce(x, x[:3], "sum"), ValueError, "first dimensions"),
        (lambda x: tm.labels.reduce(x, x, "median"), ValueError, "reduction must be"),
        (lambda x: tm.labels.reduce(x, x, "max", fill=0.5), ValueError, "whole number"),
        (lambda x: tm.labels.select(x, torch.ones(8) > 0), ValueError, "above the last row of keep"),
        (lambda x: tm.labels.select(x, torch.tensor([1, 2])), TypeError, "torch.isin"),
        (lambda x: tm.labels.overlap(x, -x), ValueError, "b holds negative"),
        (lambda x: tm.tiled(tm.labels.renumber, x, 2), ValueError, "any distance"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(label_maps((5, 6)))
