import math

import pytest
import torch
from scipy import ndimage
from skimage import morphology

import torchmorph as tm
from tests.helpers import assert_same


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 13])
def test_shapes_equal_scikit_image(radius):
    pairs = [
        (tm.disk(radius), morphology.disk(radius)),
        (tm.ball(radius), morphology.ball(radius)),
        (tm.diamond(radius), morphology.diamond(radius)),
        (tm.diamond(radius, ndim=3), morphology.octahedron(radius)),
    ]
    for ours, theirs in pairs:
        assert_same(ours, torch.from_numpy(theirs).bool())


def test_a_fractional_radius():
    assert_same(tm.disk(math.sqrt(2)), tm.box(3, 3))
    assert_same(tm.disk(1.4), tm.diamond(1))


@pytest.mark.parametrize(("radius", "side", "slant"), [(3, 3, 2), (5, 5, 3), (10, 9, 6)])
def test_octagons_equal_scikit_image(radius, side, slant):
    assert_same(tm.octagon(radius), torch.from_numpy(morphology.octagon(side, slant)).bool())


def test_the_direction_of_lines():
    assert_same(tm.line(5, 0), tm.box(1, 5))
    assert_same(tm.line(4, math.pi / 2), tm.box(4, 1))
    assert_same(tm.line(5, math.pi / 4), torch.eye(5).bool())
    assert_same(tm.line(5, -math.pi / 4), torch.eye(5).bool().flip(0))


@pytest.mark.parametrize("length", [1, 2, 6, 7, 21])
def test_lines_are_connected_and_stay_near_the_true_line(length):
    for angle in map(math.radians, range(0, 360, 5)):
        footprint = tm.line(length, angle)
        y, x = (footprint.nonzero() - torch.tensor(footprint.shape) // 2).T
        assert len(x) == length
        assert ndimage.label(footprint, torch.ones(3, 3))[1] == 1
        assert ((x == 0) & (y == 0)).any()
        assert (y * math.cos(angle) - x * math.sin(angle)).abs().max() <= 0.5
        assert_same(footprint, tm.line(length, angle + math.pi))
        if length % 2:
            assert_same(footprint, footprint.flip(0, 1))
