"""What the papers say of their elements."""

import itertools

import numpy as np
import pytest
import torch
from scipy import ndimage

import torchmorph as tm
from tests.helpers import assert_same

pytestmark = pytest.mark.usefixtures("kernels")


def without_small_parts(mask, size):
    labels = ndimage.label(mask, np.ones((3,) * mask.ndim))[0]
    return mask & torch.from_numpy(np.bincount(labels.ravel())[labels] >= size)


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("size", [2, 9, 40])
@pytest.mark.parametrize(("shape", "density"), [((200,), 0.8), ((40, 40), 0.35), ((9, 9, 9), 0.1)], ids=str)
def test_binary_regse_openings_and_closings_are_area_ones(shape, density, size):
    image = torch.rand(shape) < density
    assert_same(tm.opening(image, tm.regse(image, size, ndim=len(shape))), without_small_parts(image, size))
    assert_same(tm.closing(~image, tm.regse(~image, size, ndim=len(shape))), ~without_small_parts(image, size))


@pytest.mark.interpreted(0)
def test_squares_on_flat_zones():
    flat, square = torch.zeros(11, 11), torch.nn.functional.pad(tm.box(5, 5), [3] * 4)
    for element in (tm.regse(flat, 25), tm.amoebas(flat, 2, 1)):
        assert_same(element.mask((5, 5)), square)
        assert (element.inertia()[5, 5], element.extension()[5, 5]) == pytest.approx((4, 8**0.5))


def regse_opening(values, size):
    signal = torch.tensor(values)
    return tm.opening(signal, tm.regse(signal, size, ndim=1)).tolist()


def test_a_regse_opening_removes_a_step_that_an_area_opening_keeps():
    assert regse_opening([9, 9, 9, 2, 0, 0, 0], 3) == [9, 9, 9, 0, 0, 0, 0]


def test_a_regse_opening_is_not_connected():
    # The plateau at 9 must take one pixel of the pair at 4, and lifts it. The pair itself grows towards the 0s.
    assert regse_opening([9, 9, 9, 4, 4, 0, 0, 0, 0], 4) == [4, 4, 4, 4, 0, 0, 0, 0, 0]


def test_regse_openings_are_not_a_granulometry():
    # At size 3 the plateau holds only itself. At size 4 it takes in the step, which so survives the larger opening.
    signal = [9, 9, 9, 2, 0, 0, 0]
    assert regse_opening(signal, 4)[3] > regse_opening(signal, 3)[3]


def membership(pilot, tolerance, symmetric):
    """`[x, y]` is whether `y` is in the neighbourhood of `x`."""
    indices = tm.ganse(pilot, tolerance, symmetric).indices().flatten(0, 1)
    return (indices[:, :, None] == torch.arange(pilot.numel())).any(1)


@pytest.fixture
def pilot():
    return tm.mean_filter(torch.randint(24, (10, 11)), 3).round()


@pytest.mark.parametrize("symmetric", [False, True], ids=["properties 1", "properties 2"])
def test_debayle_sets(pilot, symmetric):
    sets = membership(pilot, 1, symmetric)
    assert sets.diagonal().all()
    assert (sets <= membership(pilot, 2, symmetric)).all()
    assert_same(membership(pilot + 7, 1, symmetric), sets)
    assert_same(membership(4 * pilot, 4, symmetric), sets)
    if symmetric:
        assert_same(sets, sets.T)
        assert (membership(pilot, 1, False) <= sets).all()
        assert (sets <= membership(pilot, 2, False)).all()
    else:
        assert not torch.equal(sets, sets.T)
        x, y = (sets & (pilot.view(-1, 1) == pilot.view(1, -1))).nonzero().T
        assert_same(sets[x], sets[y])


def test_debayle_properties_3(pilot):
    """Adjunction, ordering, distributivity and idempotence are among the laws of every element."""
    element, wider, f = tm.ganse(pilot, 1), tm.ganse(pilot, 2), torch.randn(pilot.shape)
    assert_same(-tm.dilation(f, element), tm.erosion(-f, element))
    assert_same(-tm.closing(f, element), tm.opening(-f, element))
    assert (tm.dilation(f, element) <= tm.dilation(f, wider)).all()
    assert (tm.erosion(f, element) >= tm.erosion(f, wider)).all()
    for operator in (tm.erosion, tm.dilation, tm.opening, tm.closing):
        assert (operator(f, element) <= operator(f + torch.rand_like(f), element)).all()
        assert_same(operator(f, tm.ganse(4 * pilot + 7, 4)), operator(f, element))


@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation, tm.opening, tm.closing])
def test_debayle_properties_4_no_flat_zone_is_split(pilot, operator):
    result = operator(pilot, tm.ganse(pilot, 1))
    for dim in (0, 1):
        assert (result.diff(dim=dim)[pilot.diff(dim=dim) == 0] == 0).all()


def test_debayle_properties_5_iterations_make_a_granulometry(pilot):
    element, f = tm.ganse(pilot, 1), torch.randn(pilot.shape)
    for operator, (p, q) in itertools.product((tm.opening, tm.closing), itertools.permutations((1, 2, 3), 2)):
        assert_same(
            operator(operator(f, element, iterations=p), element, iterations=q),
            operator(f, element, iterations=max(p, q)),
        )
