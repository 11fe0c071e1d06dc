"""The kernels of the adaptive `MRLNet` beside their plain-torch twin, and that beside finite differences."""

import math

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.backends.cascade import result_shape, stage_shapes
from torchmorph.backends.reference.cascade import _ranks
from torchmorph.ops.cascade import first_estimate, mrl_cascade


def operands(shape, width, stages, levels=None, has_hidden=True):
    *leading, channels, _, _ = shape
    count = stages * sum(map(math.prod, stage_shapes(channels, width)))
    pictures = torch.rand(3, *shape) if levels is None else torch.randint(levels, (3, *shape)) / (levels - 1)
    hidden = torch.randn(*leading, width * has_hidden, *shape[-2:])
    tensors = *pictures, hidden, torch.randn(*leading, count) / 10, torch.randn(*leading, stages, width)
    return [x.double().requires_grad_() for x in tensors]


def outcome(tensors, grad):
    result = mrl_cascade(*tensors)
    return result, *torch.autograd.grad(result, tensors, grad)


def test_the_network_sorts_all_zeros_and_ones_and_so_all_else():
    bits = torch.arange(256) >> torch.arange(8)[:, None] & 1
    assert_same(torch.stack(_ranks(list(bits))), bits.sort(0).values)


@pytest.mark.parametrize(
    ("shape", "width", "stages", "levels"),
    [
        ((1, 1, 1), 1, 1, None),
        ((2, 1, 19, 24), 5, 3, None),
        ((3, 9, 49), 4, 2, None),
        ((2, 2, 2, 33, 3), 7, 1, None),
        ((3, 8, 8), 3, 1, 4),  # ties, black and white
        ((1, 141, 290), 2, 1, None),  # tiles
    ],
    ids=str,
)
@pytest.mark.parametrize("has_hidden", [False, True])
def test_values_and_gradients(native, shape, width, stages, levels, has_hidden):
    tensors = operands(shape, width, stages, levels, has_hidden)
    grad = torch.randn(result_shape(tensors[0], tensors[3]), dtype=torch.float64)
    with tm.use_backend("reference"):
        expected = outcome(tensors, grad)
    strided = [x.transpose(0, -1).contiguous().transpose(0, -1) for x in tensors]
    torch.testing.assert_close(outcome(strided, grad), expected, rtol=1e-9, atol=1e-9)
    single = mrl_cascade(*(x.float() for x in tensors))
    torch.testing.assert_close(single, expected[0].float(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "levels", "has_hidden", "is_shared"),
    [((2, 1, 5, 7), None, False, True), ((2, 3, 4, 5), 4, True, True), ((2, 2, 3, 1), None, True, False)],
    ids=str,
)
@pytest.mark.interpreted(9)
def test_pictures_may_share_their_weights(kernels, shape, levels, has_hidden, is_shared):
    tensors = operands(shape, 3, 2, levels, has_hidden)
    grad = torch.randn(result_shape(tensors[0], tensors[3]), dtype=torch.float64)
    tensors[4] = tensors[4][0].detach().requires_grad_() if is_shared else tensors[4]
    with tm.use_backend("reference"):
        expected = outcome(tensors, grad)
    torch.testing.assert_close(outcome(tensors, grad), expected, rtol=1e-9, atol=1e-9)


def test_the_first_estimate_mends_lone_black_and_white(kernels):
    picture = torch.rand(2, 1, 20, 21).clamp(0.2, 0.8)
    picture[0, 0, :10], picture[0, 0, 15, 3:6], picture[1, 0, 0, 0] = 1, 0, 1
    found = first_estimate(picture)
    assert (found != picture).nonzero().tolist() == [[0, 0, 15, 3], [0, 0, 15, 4], [0, 0, 15, 5], [1, 0, 0, 0]]
    torch.testing.assert_close(found, first_estimate(picture.requires_grad_()))


def test_finite_differences():
    assert torch.autograd.gradcheck(mrl_cascade, operands((2, 3, 4), 2, 2), fast_mode=True)


def test_a_picture_does_not_depend_on_the_one_before_or_on_threads(native, set_threads):
    tensors, grad = operands((3, 1, 20, 13), 4, 2), torch.randn(3, 6, 20, 13, dtype=torch.float64)
    alone = outcome([x[2:] for x in tensors], grad[2:])
    tensors[0].detach()[:2] = math.nan
    for threads in (1, 2):
        set_threads(threads)
        torch.testing.assert_close([x[2:] for x in outcome(tensors, grad)], list(alone), rtol=0, atol=0)


def test_weights_that_do_not_fit_are_refused(native):
    tensors = operands((1, 4, 4), 2, 1)
    with pytest.raises(ValueError, match="do not fit"):
        mrl_cascade(*tensors[:4], tensors[4][1:], tensors[5])
