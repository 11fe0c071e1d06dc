"""Distances, components, the watershed, thinning and skeletons, against SciPy and scikit-image and by their laws."""

import itertools
import math
import random

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.data
import skimage.draw
import skimage.measure
import skimage.morphology
import skimage.segmentation
import torch

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, assert_same, on_reference, random_footprint, random_image

SHAPES = [(1,), (150,), (1, 9), (70, 1), (13, 67), (1, 6, 5), (5, 1, 7), (6, 7, 8)]
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
CELLS = {"euclidean": 2, "taxicab": 1, "chessboard": math.inf}


def spiral(side):
    """One path, one pixel wide, with as wide a gap between its turns."""
    rings = np.minimum.outer(*[np.minimum(np.arange(side), np.arange(side)[::-1])] * 2) % 2 == 0
    for i in range(0, side // 2 - 1, 2):
        rings[i + 1, i], rings[i + 2, i + 1] = False, True
    return torch.from_numpy(rings)


@pytest.mark.parametrize("metric", CELLS)
@each_shape
def test_distances_are_the_least_to_any_false_pixel(backend, trials, shape, metric):
    ndim, places = len(shape), torch.cartesian_prod(*map(torch.arange, shape)).view(-1, len(shape))
    for spacing in [[0.3, 2.5, 1.1][:ndim], None][: trials(2, 1)]:
        masks = torch.rand(4, *shape) > torch.tensor([0.5, 0.02, 2, -1]).view(4, *[1] * ndim)
        scaled = places * torch.tensor(spacing or 1.0, dtype=torch.float64)
        lengths = torch.cdist(scaled, scaled, CELLS[metric], "donot_use_mm_for_euclid_dist")
        expected = torch.stack([lengths.masked_fill(mask.flatten(), math.inf).amin(1) for mask in masks]).float()
        options = {"spacing": spacing, "metric": metric, "ndim": ndim}
        found, indices = tm.distance_transform(masks, return_indices=True, **options)
        torch.testing.assert_close(found.flatten(1), expected)
        assert_same(tm.distance_transform(masks, **options), found)
        assert (indices[3] == -1).all()
        for mask, nearest, least in zip(masks[:3], indices, expected, strict=False):
            if not mask.all():
                assert not mask[tuple(nearest)].any()
                ways = (nearest.flatten(1).T - places) * torch.tensor(spacing or 1.0)
                torch.testing.assert_close(torch.linalg.vector_norm(ways, CELLS[metric], 1), least)
        if spacing is None:
            assert_same(indices, on_reference(tm.distance_transform, masks, return_indices=True, **options)[1])


@pytest.mark.parametrize("metric", CELLS)
@pytest.mark.parametrize("shape", [(300, 70), (140, 3, 40), (2, 200, 33)], ids=str)
def test_distances_too_long_to_look_for(native, shape, metric):
    """They come from the lower envelope, which must choose the same pixels."""
    mask = torch.rand(shape) > 4 / math.prod(shape)
    mask[:3, ..., :20] = torch.rand_like(mask[:3, ..., :20], dtype=torch.float32) > 0.5
    for spacing in (None, [0.5, 2.0, 0.25][: len(shape)]):
        options = {"spacing": spacing, "metric": metric, "ndim": len(shape), "return_indices": True}
        torch.testing.assert_close(
            tm.distance_transform(mask, **options), on_reference(tm.distance_transform, mask, **options)
        )
    spacing = [0.7, 1.3, 0.9][: len(shape)]
    expected = ndi.distance_transform_edt(mask, spacing)
    np.testing.assert_allclose(tm.distance_transform(mask, spacing=spacing, ndim=len(shape)), expected, rtol=1e-6)


def test_signed_distances_and_their_indices():
    mask = skimage.data.binary_blobs(40, rng=0)
    found, indices = tm.distance_transform(torch.from_numpy(mask).byte() * 255, signed=True, return_indices=True)
    np.testing.assert_allclose(found, ndi.distance_transform_edt(mask) - ndi.distance_transform_edt(~mask), rtol=1e-6)
    assert (mask[tuple(indices)] != mask).all()
    assert tm.distance_transform(torch.zeros(2, 2), signed=True).eq(-math.inf).all()


def labelled(planes, connectivity):
    return torch.stack(
        [torch.from_numpy(skimage.measure.label(x.numpy(), connectivity=connectivity)) for x in planes]
    ).int()


@pytest.mark.interpreted(8)
@each_shape
def test_labels_are_those_of_scikit_image(backend, shape):
    for connectivity, levels in zip(range(1, len(shape) + 1), (2, 3, 2), strict=False):
        images = torch.randint(levels, (3, *shape)) * (torch.rand(3, *shape) < 1.2 - connectivity / 4)
        for given in (images.bool(), images):
            assert_same(tm.label(given, connectivity, len(shape)), labelled(given, connectivity))


@pytest.mark.parametrize("dtype", [*DTYPES[1:], torch.uint32, torch.uint64], ids=str)
def test_labels_of_each_dtype(dtype):
    image = torch.tensor([-0.0, 0, 5, 5, 7, 0, 7]).to(dtype)
    assert tm.label(image, ndim=1).tolist() == [0, 0, 1, 1, 2, 0, 3]
    assert_same(tm.keep_largest(image, ndim=1).double(), torch.tensor([0, 0, 5, 5, 0, 0, 0.0]).double())


@pytest.mark.parametrize("threads", [2, 7])
@pytest.mark.parametrize("shape", [(1, 530, 500), (3, 300, 300), (1, 65, 64, 70), (1, 3, 290, 300)], ids=str)
def test_components_across_the_parts_of_threads(native, set_threads, shape, threads):
    set_threads(threads)
    for connectivity in (1, len(shape) - 1):
        images = torch.rand(shape) < (0.62 if len(shape) == 3 else 0.33) / connectivity
        assert_same(tm.label(images, connectivity, len(shape) - 1), labelled(images, connectivity))


@pytest.mark.parametrize("connectivity", [2, 3])
def test_voxels_that_touch_only_at_an_edge_or_a_corner(native, connectivity):
    volumes = torch.rand(2, 20, 20, 131) < 0.02
    volumes[..., 63:65] = torch.rand(2, 20, 20, 2) < 0.1  # where two words of bits meet
    assert_same(tm.label(volumes, connectivity, 3), labelled(volumes, connectivity))


@pytest.mark.interpreted(1)
def test_a_spiral_and_a_checkerboard(kernels):
    board = (torch.arange(41)[:, None] + torch.arange(41)) % 2 == 0
    images = torch.stack([spiral(41), board])
    assert tm.label(images, 1).amax((1, 2)).tolist() == [1, board.sum()]
    assert tm.label(images).amax((1, 2)).tolist() == [1, 1]


@pytest.mark.parametrize("count", [1, 3, 999])
def test_the_largest_components(backend, count):
    images = torch.randint(3, (2, 9, 14))
    for found, image, labels in zip(tm.keep_largest(images, count, 1), images, labelled(images, 1), strict=True):
        largest = labels.flatten().bincount()[1:].argsort(descending=True, stable=True)[:count] + 1
        assert_same(found, image * torch.isin(labels, largest))


@each_shape
def test_connected_operators_on_masks_equal_those_on_bytes(native, shape):
    masks, ndim = torch.rand(5, *shape) < torch.tensor([0.3, 0.6, 0.8, 2, -1]).view(5, *[1] * len(shape)), len(shape)
    markers = (torch.rand(masks.shape) < 0.05).mT.contiguous().mT
    for connectivity in range(1, ndim + 1):
        for function in (
            lambda x, _, *options: tm.area_opening(x, 4, *options),
            lambda x, _, *options: tm.area_closing(x, 10**6, *options),
            lambda x, _, *options: tm.fill_holes(x, *options),
            lambda x, _, *options: tm.clear_border(x, *options),
            lambda x, m, *options: tm.reconstruction(m, x, "dilation", *options),
            lambda x, m, *options: tm.reconstruction((m == 0).to(x.dtype), x, "erosion", *options),
        ):
            expected = function(masks.byte(), markers.byte(), connectivity, ndim).bool()
            assert_same(function(masks, markers, connectivity, ndim), expected)


def test_a_thin_circle_holds_only_holes_that_cannot_leak_diagonally():
    ring = np.zeros((15, 15), bool)
    ring[skimage.draw.circle_perimeter(7, 7, 5)] = True
    assert (tm.fill_holes(torch.from_numpy(ring)).numpy() == ring).all()
    assert (tm.fill_holes(torch.from_numpy(ring), 1).numpy() == ndi.binary_fill_holes(ring)).all()


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize(
    ("shape", "size"),
    [((200,), (150,)), ((5, 3), (9, 12)), ((400, 190), (7, 70)), ((2, 40, 41, 64), (5, 4, 6)), ((1, 9, 9), (5, 5, 5))],
    ids=str,
)
def test_large_footprints_on_masks_equal_those_on_bytes(native, shape, size, border):
    footprint, origin = random_footprint(size, 0.97), [random.Random(k).randrange(k) for k in size]
    mask = torch.rand(shape) < 0.7 / footprint.sum()
    for operator, given, fill in (
        (tm.dilation, mask, 0),
        (tm.erosion, ~mask, 0),
        (tm.dilation, mask.flip(-1)[..., ::2], 1),
    ):
        options = {"border": border, "origin": origin, "fill": fill if border == "constant" else None}
        assert_same(operator(given, footprint, **options), operator(given.byte(), footprint, **options).bool())


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize("shape", [(60,), (30, 33), (9, 10, 11)], ids=str)
def test_the_watershed_is_that_of_scikit_image(backend, shape, lines):
    rng = np.random.default_rng(0)
    relief, mask = ndi.gaussian_filter(rng.random(shape), 1), rng.random(shape) < 0.93
    markers = np.zeros(shape, np.int16)
    markers.flat[rng.choice(relief.size, 6, False)] = [3, 3, 9, 1, 200, 7]
    full = 1 if lines and len(shape) == 3 else len(shape)  # with that, scikit-image does not finish
    for connectivity, given, allowed in itertools.product({1, full}, (markers, None), (None, mask)):
        expected = skimage.segmentation.watershed(relief, given, connectivity, mask=allowed, watershed_line=lines)
        tensors = [None if x is None else torch.from_numpy(x) for x in (relief, given, allowed)]
        found = tm.watershed(*tensors[:2], mask=tensors[2], lines=lines, connectivity=connectivity, ndim=len(shape))
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
def test_a_watershed_with_ties(native, dtype):
    image = torch.randint(2 if dtype == torch.bool else 5, (2, 11, 13)).to(dtype)
    markers = torch.randint(1, 4, image.shape) * (torch.rand(image.shape) < 0.04) * 2**40
    for lines in (False, True):
        found = tm.watershed(image, markers, lines=lines)
        assert_same(found, on_reference(tm.watershed, image, markers, lines=lines))
        assert_same(found[markers > 0], markers[markers > 0])
        assert set(found.unique().tolist()) - {0} == set(markers.unique().tolist()) - {0}


def test_a_large_watershed_of_16_bits_equals_that_of_floats():
    image = torch.randint(-900, 900, (140, 150), dtype=torch.int16)
    assert_same(tm.watershed(image), tm.watershed(image.float()))


def topology(mask):
    framed = np.pad(mask.numpy(), 1)
    pieces = skimage.measure.label(framed).max(), skimage.measure.label(~framed, connectivity=1).max()
    return *pieces, skimage.measure.euler_number(framed)


@pytest.mark.parametrize("prune", [0, 4])
@pytest.mark.parametrize("shape", [(30, 41), (2, 20), (9, 12, 11), (1, 12, 14)], ids=str)
def test_thinning_keeps_the_topology(native, shape, prune):
    noise = torch.rand(3, *shape)
    masks = torch.cat([noise < 0.7, tm.gaussian_filter(noise, 1.2, len(shape)) < 0.52, noise[:1] < 2])
    lines = tm.thin(masks, prune=prune, ndim=len(shape))
    assert not (lines & ~masks).any()
    assert list(map(topology, lines)) == list(map(topology, masks))
    assert_same(tm.thin(lines, ndim=len(shape)), lines)
    if not prune:
        for iterations in (None, 1):
            options = {"iterations": iterations, "ndim": len(shape)}
            assert_same(tm.thin(masks[2:], **options), on_reference(tm.thin, masks[2:], **options))


def test_the_horse_stays_in_one_piece_along_its_middle():
    horse = torch.from_numpy(~skimage.data.horse())
    lines, depth = tm.thin(horse), tm.distance_transform(horse)
    assert (tm.label(lines).max(), tm.label(tm.skeleton(horse)).max() > 100) == (1, True)
    assert not tm.erosion(lines, 2).any()
    assert depth[lines].max() > 0.9 * depth.max()


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("radius", [4, 9.5, 25, 40])
def test_a_disc_or_a_ball_thins_to_its_centre(radius, ndim):
    for shape in (
        round_ := (tm.disk if ndim == 2 else tm.ball)(radius),
        tm.dilation(torch.nn.functional.pad(round_, [1] * 2 * ndim), (2,) * ndim),
    ):
        lines = tm.thin(shape, ndim=ndim).nonzero()
        assert 0 < len(lines) <= 4
        assert (lines - shape.nonzero().float().mean(0)).abs().max() <= 2


def test_lines_have_about_as_many_ends_as_those_of_scikit_image():
    def ends(lines):
        return (lines & (ndi.correlate(lines.astype(int), np.ones((3,) * lines.ndim), mode="constant") == 2)).sum()

    blobs = skimage.data.binary_blobs(512, 0.05, rng=1), skimage.data.binary_blobs(80, 0.1, 3, 0.3, rng=1)
    for mask in (~skimage.data.horse(), ndi.gaussian_filter(skimage.data.text(), 1) < 100, *blobs):
        ours, theirs = tm.thin(torch.from_numpy(mask), ndim=mask.ndim).numpy(), skimage.morphology.skeletonize(mask)
        assert ends(ours) == pytest.approx(ends(theirs), rel=0.2)


@pytest.mark.parametrize("section", [(1, 2), (2, 2), (2, 3), (4, 4)], ids=str)
def test_a_bar_of_even_width_keeps_its_length(section):
    for axis in range(3):
        assert tm.thin(torch.ones(30, *section).movedim(0, axis), ndim=3).sum() >= 22


@pytest.mark.parametrize("signed", [False, True])
def test_a_spacing_for_each_sample(backend, signed):
    masks, spacings = torch.rand(3, 2, 6, 7) < 0.8, [[1.0, 1.0], [0.5, 2.0], [0.5, 2.0]]
    options = {"signed": signed, "return_indices": True}
    expected = [tm.distance_transform(x, spacing=size, **options) for x, size in zip(masks, spacings, strict=True)]
    for spacing in (spacings, np.array(spacings), list(torch.tensor(spacings)), torch.tensor(spacings)[:, None]):
        for i, found in enumerate(tm.distance_transform(masks, spacing=spacing, **options)):
            assert_same(found, torch.stack([x[i] for x in expected]))
    assert_same(tm.distance_transform(masks, spacing=torch.full((3, 1), 2)), 2 * tm.distance_transform(masks))
    for loss in (tm.nn.BoundaryLoss(reduction="none"), tm.nn.HausdorffLoss(reduction="none")):
        each = [loss(x[None] / 2, x[None].flip(-1), spacing=size) for x, size in zip(masks, spacings, strict=True)]
        torch.testing.assert_close(loss(masks / 2, masks.flip(-1), spacing=torch.tensor(spacings)), torch.cat(each))


def test_a_rod_becomes_its_axis():
    rod = torch.nn.functional.pad(tm.disk(4).expand(30, 9, 9), [2] * 6)
    lines = tm.thin(rod, ndim=3)
    assert lines.sum() == lines[:, 6, 6].sum() >= 20


def test_pruning_takes_short_branches_and_keeps_the_ends():
    lines = torch.zeros(15, 30, dtype=torch.bool)
    lines[7, 1:29] = lines[4:7, 9] = lines[8:14, 20] = lines[1, 2:5] = True
    pruned = tm.thin(lines, prune=3)
    assert not pruned[4:6, 9].any()
    assert pruned[7, 1] & pruned[7, 28] & pruned[13, 20] & pruned[1, 2:5].all()
    assert tm.thin(lines, prune=1)[4, 9]


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
def test_the_skeleton_is_the_largest_tophat_of_any_erosion(native, dtype):
    lopsided = torch.tensor([[1, 0, 0, 1], [0, 0, 1, 1]])
    for element, options, kind in [
        (3, {}, "varied"),
        (lopsided, {"border": "constant", "fill": 1}, "ties"),
        (tm.ball(1), {}, "ties"),
    ]:
        image = tm.dilation(random_image((3, 9, 11), dtype, kind), 2)
        expected, eroded = torch.zeros_like(image).double(), image
        for _ in range(40):
            expected = expected.maximum(tm.white_tophat(eroded, element, **options).double())
            eroded = tm.erosion(eroded, element, **options)
        assert_same(tm.skeleton(image, element, **options).double(), expected)


def test_a_skeleton_does_not_erode_the_whole_image_again_and_again(monkeypatch):
    monkeypatch.setattr(tm.functional.skeletons, "erode", None)
    assert tm.skeleton(torch.nn.functional.pad(torch.ones(299, 299), [1] * 4)).nonzero().tolist() == [[150, 150]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda x: tm.label(torch.arange(600) % 2, ndim=1, dtype=torch.uint8),
            ValueError,
            "more than the 255 components",
        ),
        (lambda x: tm.label(x, dtype=torch.float32), TypeError, "integer dtypes"),
        (lambda x: tm.label(x * math.nan), ValueError, "holds NaN"),
        (lambda x: tm.keep_largest(x, 0), ValueError, "count must be at least 1"),
        (lambda x: tm.distance_transform(x), ValueError, "threshold it"),
        (lambda x: tm.distance_transform(x > 0, spacing=(1, 2, 3)), ValueError, "spacing must be a number or 2"),
        (lambda x: tm.distance_transform(x > 0, spacing=0), ValueError, "spacing must be a finite number between"),
        (lambda x: tm.distance_transform(x > 0, metric="l2"), ValueError, "metric must be one of"),
        (lambda x: tm.watershed(x, torch.ones(2, 2).int()), ValueError, r"markers has shape \(2, 2\)"),
        (lambda x: tm.watershed(x, -torch.ones(4, 5).int()), ValueError, "negative label -1"),
        (lambda x: tm.watershed(x, x), TypeError, "labels are integers"),
        (lambda x: tm.watershed(x, mask=torch.ones(3) > 0), ValueError, "mask has shape"),
        (lambda x: tm.thin(x > 0, prune=-1), ValueError, "prune must be at least 0"),
        (lambda x: tm.tiled(tm.label, x > 0, 2), ValueError, "any distance"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(torch.rand(4, 5))


@pytest.mark.parametrize("shape", [(0, 4, 5), (2, 0, 5)], ids=str)
def test_empty_images(shape):
    mask = torch.zeros(shape, dtype=torch.bool)
    for function in (tm.distance_transform, tm.label, tm.keep_largest, tm.watershed, tm.thin, tm.skeleton):
        assert function(mask).shape == shape
    assert tm.distance_transform(mask, signed=True, return_indices=True)[1].shape == (shape[0], 2, *shape[1:])
