"""Tensors of more than 2**31 elements are filtered correctly to their last pixel, or refused with the reason."""

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.support.checks import physical_memory

pytestmark = pytest.mark.skipif(physical_memory() < 15 * 2**30, reason="it needs 16 GB of memory")

SHAPES = {"signal": (2**31 + 100,), "plane": (46_400, 46_400), "batch": (2**19 + 2, 64, 64), "volume": (1300,) * 3}


def sparse(shape, dtype):
    """Zeros that take no memory until they are written, and a random last corner."""
    image = torch.from_numpy(np.zeros(shape, dtype))
    corner(image, 8).copy_(torch.randint(1, 100, corner(image, 8).shape))
    assert image.numel() > 2**31
    return image


def corner(image, side=24):
    return image[(slice(-side, None),) * image.ndim]


FLAT = {
    "box": lambda x, ndim: tm.dilation(x, (3,) * ndim),
    "cross": lambda x, ndim: tm.dilation(x, tm.diamond(2, ndim)),
    "median": lambda x, ndim: tm.median_filter(x, (3,) * ndim),
}


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("operator", FLAT)
@pytest.mark.parametrize("layout", SHAPES)
def test_flat_filters(layout, operator):
    image = sparse(SHAPES[layout], np.uint8)
    ndim = 2 if layout == "batch" else image.ndim
    result = FLAT[operator](image, ndim)
    assert_same(corner(result), FLAT[operator](corner(image).clone(), ndim))
    corner(result).zero_()
    assert not result.max()


@pytest.mark.sampled(draw=0.2)
@pytest.mark.skipif(physical_memory() < 23 * 2**30, reason="it needs 24 GB of memory")
@pytest.mark.parametrize(
    "operator",
    [
        lambda x: tm.dilation(x, 3, torch.arange(9.0).view(3, 3)),
        lambda x: tm.dilation(x, (7, 8)),
        lambda x: tm.mean_filter(x, 3),
        lambda x: tm.mrl_filter(x.detach(), torch.zeros(3, 3), torch.ones(3, 3), 0.0, 0.5),
    ],
    ids=["heights", "flat", "mean", "mrl"],
)
def test_floats_and_their_gradients(operator):
    image = sparse(SHAPES["plane"], np.float32).requires_grad_()
    small = corner(image, 48).detach().clone().requires_grad_()
    result, expected = operator(image), operator(small)
    assert_same(corner(result.detach()), corner(expected.detach()))
    if result.grad_fn.__class__.__name__.startswith("extremum"):
        total = result.sum()
        del result
        actual, wanted = torch.autograd.grad(total, image)[0], torch.autograd.grad(expected.sum(), small)[0]
        assert_same(corner(actual), corner(wanted))


@pytest.mark.sampled(draw=0.2)
@pytest.mark.parametrize("operator", [tm.fill_holes, lambda x: tm.area_opening(x, 3)], ids=["holes", "area"])
def test_connected_operators_on_a_batch(operator):
    image = sparse(SHAPES["batch"], np.uint8)
    assert_same(operator(image)[-9:], operator(image[-9:]))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda x: tm.reconstruction(x, x), r"2\*\*29 pixels a plane"),
        (lambda x: tm.area_opening(x, 3), r"2\*\*29 pixels a plane"),
        (lambda x: tm.regse(x, 3), r"2\*\*30 pixels a plane"),
        (lambda x: tm.ellipses(x, 3), r"2\*\*30 pixels a plane"),
        (lambda x: tm.ganse(x, 3), r"2\*\*30 pixels a plane"),
        (lambda x: tm.regse(x.expand(64, -1, -1)[:, :4000], 3), "GiB"),
        (lambda x: tm.erosion(x[:64, :64].expand(2**30, -1, -1), tm.regse(x[:64, :64], 3)), "GiB"),
        (lambda x: tm.dilation(x.expand(2**12, -1, -1), 3), "GiB"),
    ],
)
def test_what_cannot_run_is_refused_at_once(call, reason):
    with pytest.raises((ValueError, MemoryError), match=reason):
        call(torch.zeros((), dtype=torch.uint8).expand(SHAPES["plane"]))
