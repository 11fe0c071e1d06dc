"""The laws of morphology, on random elements and images. Whole numbers keep every comparison exact."""

import functools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchmorph as tm
from tests.elements.kinds import COUNTED, KINDS
from tests.helpers import assert_same, random_footprint


@st.composite
def with_footprint(draw, flat):
    torch.manual_seed(draw(st.integers(0, 2**31)))
    ndim = draw(st.integers(1, 3))
    shape = [draw(st.integers(1, 9)) for _ in range(ndim)]
    size = tuple(draw(st.integers(1, 5)) for _ in range(ndim))
    options = {
        "element": size if draw(st.booleans()) else random_footprint(size),
        "heights": None if flat or draw(st.booleans()) else torch.randint(-3, 4, size),
        "origin": [draw(st.integers(0, k - 1)) for k in size],
        "border": draw(st.sampled_from(["ignore", "circular"])),
        "iterations": draw(st.integers(1, 2)),
    }
    f, g = torch.randint(-9, 10, (2, *shape)).float()
    return f, g, lambda operator: functools.partial(operator, **options)


@st.composite
def with_adaptive_element(draw, kinds):
    torch.manual_seed(draw(st.integers(0, 2**31)))
    pilot, f, g = torch.randint(-9, 10, (3, draw(st.integers(1, 7)), draw(st.integers(1, 7)))).float()
    element = KINDS[draw(st.sampled_from(kinds))](f if draw(st.booleans()) else pilot)
    iterations = draw(st.integers(1, 2))
    return f, g, lambda operator: functools.partial(operator, element=element, iterations=iterations)


def settings(flat=False):
    """Two images, and a function that binds an operator to an element for them."""
    return with_footprint(flat) | with_adaptive_element(COUNTED if flat else list(KINDS))


@pytest.mark.interpreted(0)
@given(settings())
def test_adjunction(backend, setting):
    f, g, bind = setting
    erode, dilate = bind(tm.erosion), bind(tm.dilation)
    for lower, upper in [(f, g), (f, dilate(f)), (erode(g), g), (f, dilate(f) - (g > 7).float())]:
        assert (dilate(lower) <= upper).all() == (lower <= erode(upper)).all()


@pytest.mark.interpreted(0)
@given(settings())
def test_ordering_and_idempotence(backend, setting):
    f, _, bind = setting
    opened, closed = bind(tm.opening)(f), bind(tm.closing)(f)
    assert (opened <= f).all()
    assert (f <= closed).all()
    assert_same(bind(tm.opening)(opened), opened)
    assert_same(bind(tm.closing)(closed), closed)


@pytest.mark.interpreted(0)
@given(settings())
def test_openings_of_integers_are_true_ones_despite_saturation(backend, setting):
    f, _, bind = setting
    image = f.to(torch.int8).view(torch.uint8)
    opened, closed = bind(tm.opening)(image), bind(tm.closing)(image)
    assert_same(opened, bind(tm.opening)(image.float()).clamp(0, 255).byte())
    assert_same(closed, bind(tm.closing)(image.float()).clamp(0, 255).byte())
    assert_same(bind(tm.opening)(opened), opened)


@pytest.mark.interpreted(0)
@given(settings())
def test_distributivity(backend, setting):
    f, g, bind = setting
    erode, dilate = bind(tm.erosion), bind(tm.dilation)
    assert_same(erode(f.minimum(g)), erode(f).minimum(erode(g)))
    assert_same(dilate(f.maximum(g)), dilate(f).maximum(dilate(g)))


@pytest.mark.interpreted(0)
@given(settings())
def test_duality(backend, setting):
    f, _, bind = setting
    assert_same(bind(tm.closing)(f, dual=True), -bind(tm.opening)(-f))


@pytest.mark.interpreted(0)
@given(settings(flat=True), st.integers(-9, 9))
def test_flat_operators_commute_with_thresholds(backend, setting, level):
    f, _, bind = setting
    for operator in map(bind, (tm.erosion, tm.dilation, tm.opening, tm.closing, tm.median_filter)):
        assert_same(operator(f >= level), operator(f) >= level)


@pytest.mark.interpreted(0)
@given(settings(flat=True))
def test_the_extreme_ranks_are_erosions(backend, setting):
    f, _, bind = setting
    assert_same(bind(tm.rank_filter)(f, rank=0), bind(tm.erosion)(f))
    assert_same(bind(tm.rank_filter)(f, rank=-1), -bind(tm.erosion)(-f))
