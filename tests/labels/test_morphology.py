"""Label maps, against the binary operators on each label."""

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.segmentation
import torch

import torchmorph as tm
from tests.helpers import assert_same, random_footprint
from tests.labels.maps import each_shape, label_maps

ELEMENTS = {"box": 3, "even": (2, 4), "disc": tm.disk(2), "lopsided": torch.tensor([[1, 0, 0], [0, 1, 1], [0, 0, 1]])}
each_element = pytest.mark.parametrize("element", ELEMENTS.values(), ids=ELEMENTS)


@pytest.fixture
def cells():
    seeds = torch.randint(1, 9, (2, 24, 30)) * (torch.rand(2, 24, 30) < 0.02)
    return tm.labels.expand(seeds, 3.5) * (torch.rand(2, 24, 30) < 0.93)


def each(operator, labels, *arguments):
    """The masks that an operator makes of each label, from 1 on."""
    return torch.stack([operator(labels == k, *arguments) for k in range(1, int(labels.max()) + 1)])


def numbered(masks):
    return (masks * torch.arange(1, len(masks) + 1).view(-1, 1, 1, 1)).sum(0)


@each_element
def test_shrinking_is_that_of_each_label(cells, element):
    assert_same(tm.labels.erosion(cells, element), numbered(each(tm.erosion, cells, element)))
    assert_same(tm.labels.opening(cells, element), numbered(each(tm.opening, cells, element)))


@each_element
def test_dilation_brings_the_nearest_label_that_reaches(cells, element):
    grown, reached = tm.labels.dilation(cells, element), each(tm.dilation, cells, element)
    assert_same(grown[cells > 0], cells[cells > 0])
    assert_same(grown > 0, reached.any(0))
    assert (reached.gather(0, (grown - 1).clamp(min=0)[None])[0] == (grown > 0)).all()


def test_dilation_by_a_disc_is_expansion(cells):
    assert_same(tm.labels.dilation(cells, tm.disk(3)), tm.labels.expand(cells, 3))


@each_element
def test_closing_is_that_of_the_nearest_label(backend, cells, element):
    nearest = tm.labels.dilation(cells, element)
    is_within = each(tm.closing, cells, element).gather(0, (nearest - 1).clamp(min=0)[None])[0]
    assert_same(closed := tm.labels.closing(cells, element), torch.where(cells > 0, cells, nearest * is_within))
    assert (closed != cells).any()


@each_shape
def test_closing_by_any_footprint_and_with_ignored_pixels(native, shape):
    for size in ((3, 3, 3), (2, 1, 5), (1, 4, 2)):
        maps, footprint = label_maps(shape), random_footprint(size[-len(shape) :])
        valid = torch.rand(maps.shape) < (0.8 if size[0] == 2 else 1)
        closed = tm.labels.closing(maps.where(valid, -1), footprint, ignore_index=-1)
        with tm.use_backend("reference"):
            assert_same(tm.labels.closing(maps.where(valid, -1), footprint, ignore_index=-1), closed)
        assert_same(closed[(maps > 0) | ~valid], maps.where(valid, -1)[(maps > 0) | ~valid])
        for k in range(1, 9):
            assert not ((closed == k) & ~tm.closing(maps == k, footprint, valid=valid)).any()
        mask, is_seen = maps == 1, ~tm.erosion(torch.zeros_like(valid), footprint)  # an empty window holds any label
        assert_same(tm.labels.closing(mask, footprint) & is_seen, tm.closing(mask, footprint) & is_seen)


def test_closing_by_a_footprint_without_its_origin(backend):
    for labels, expected in (([0, 0, 0, 1, 0], [0, 0, 0, 1, 0]), ([4, 0, 0, 0, 4], [4, 0, 4, 0, 4])):
        assert tm.labels.closing(torch.tensor(labels), [1, 0, 1]).tolist() == expected


def test_closing_in_tiles_and_by_a_box_larger_than_the_image(cells):
    assert_same(tm.tiled(lambda x: tm.labels.closing(x, tm.disk(2)), cells, 8), tm.labels.closing(cells, tm.disk(2)))
    assert_same(tm.labels.closing(cells == 1, 10**4), tm.closing(cells == 1, 10**4))


def test_expansion_with_a_spacing(cells):
    grown = tm.labels.expand(cells, 2.1, spacing=(0.7, 1.5))
    for found, labels in zip(grown.numpy(), cells.numpy(), strict=True):
        distances = np.stack(
            [ndi.distance_transform_edt(labels != k, (0.7, 1.5)) + 99 * (k not in labels) for k in range(9)]
        )
        np.testing.assert_array_equal(found > 0, distances[1:].min(0) <= 2.1 + 1e-9)
        np.testing.assert_allclose(
            np.take_along_axis(distances, found[None], 0)[0][found > 0], distances[1:].min(0)[found > 0]
        )


@pytest.mark.parametrize("connectivity", [1, 2])
def test_pieces_and_boundaries(backend, cells, connectivity):
    for labels in cells.numpy():
        for side, mode in (("both", "thick"), ("inner", "inner")):
            marks = tm.labels.boundaries(torch.from_numpy(labels), connectivity, side=side)
            np.testing.assert_array_equal(marks, skimage.segmentation.find_boundaries(labels, connectivity, mode))
    assert_same(
        tm.labels.remove_small(cells, 30, connectivity), numbered(each(tm.area_opening, cells, 30, connectivity))
    )
    assert_same(tm.labels.keep_largest(cells, 2, connectivity), numbered(each(tm.keep_largest, cells, 2, connectivity)))


@each_shape
def test_holes_in_any_dimension(backend, shape):
    maps, ndim = label_maps(shape), len(shape)
    for connectivity in range(1, ndim + 1):
        step = ndi.generate_binary_structure(ndim, connectivity)
        for found, labels in zip(tm.labels.fill_holes(maps, connectivity, ndim), maps.numpy(), strict=True):
            holes, count = ndi.label(np.pad(labels == 0, 1, constant_values=True), step)
            expected = labels.copy()
            for hole in (holes[(slice(1, -1),) * ndim] == k for k in range(2, count + 1) if k != holes.flat[-1]):
                around = np.unique(labels[ndi.binary_dilation(hole, step) & ~hole])
                expected[hole] = around[0] * (len(around) == 1)
            np.testing.assert_array_equal(found, expected)


CALLS = {
    **dict.fromkeys(("closing", "dilation", "erosion", "expand", "keep_largest", "opening", "remove_small"), (3,)),
    **dict.fromkeys(("boundaries", "clear_border", "distance_transform", "fill_holes", "thin"), ()),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_integer_dtype_and_any_names(cells, name):
    def function(labels):
        return getattr(tm.labels, name)(labels, *CALLS[name])

    expected = function(cells)
    for dtype, scale in (
        (torch.uint8, 30),
        (torch.uint16, 8000),
        (torch.uint32, 2**28),
        (torch.int64, 2**59),
        (torch.uint64, 7),
    ):
        found = function((cells * scale).to(dtype))
        assert_same(found, (expected * scale).to(dtype) if expected.dtype == cells.dtype else expected)
    assert_same(function(cells > 0).float(), function((cells > 0).int()).float())
    assert function(cells[:0]).shape == (0, 24, 30)
    with pytest.raises(ValueError, match="negative values"):
        function(cells - 1)
    with pytest.raises(TypeError, match="must hold integers"):
        function(cells.float())
