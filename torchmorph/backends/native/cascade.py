"""The cascade of adaptive MRL filters."""

from functools import partial

from torch import Tensor

from .. import reference
from ..cascade import result_shape
from .extension import call, new_output
from .sums import window_mean

first_estimate = partial(reference.first_estimate, window_mean=window_mean)


def _with_dense_rows(rows: Tensor) -> Tensor:
    return rows if rows.stride(-1) == 1 else rows.contiguous()


def _for_each_picture(weights: Tensor, noisy: Tensor) -> Tensor:
    shared = (1,) * (noisy.ndim - 2 - weights.ndim)
    return _with_dense_rows(weights).view(*weights.shape[:-1], *shared, -1).expand(*noisy.shape[:-3], -1)


def mrl_cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> Tensor:
    result = new_output(noisy[..., :1, :, :].expand(result_shape(noisy, hidden)))
    weights = _for_each_picture(weights, noisy)
    call("mrl_cascade", noisy, estimate, proposal, *map(_with_dense_rows, (hidden, weights, biases)), result)
    return result


def mrl_cascade_backward(
    grad: Tensor, noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> tuple[Tensor, ...]:
    operands = noisy, estimate, proposal, *map(_with_dense_rows, (hidden, _for_each_picture(weights, noisy), biases))
    gradients = *map(new_output, operands[:4]), *(new_output(sums).zero_() for sums in operands[4:])
    call("mrl_cascade_backward", grad.contiguous(), *operands, *gradients)
    to_weights = gradients[4].view(*weights.shape[:-1], -1, weights.shape[-1]).sum(-2)
    return *gradients[:4], to_weights, gradients[5]
