"""The cascade of adaptive MRL filters."""

from torch import Tensor

from ..cascade import result_shape
from .extension import call, new_output


def _with_dense_rows(rows: Tensor) -> Tensor:
    return rows if rows.stride(-1) == 1 else rows.contiguous()


def mrl_cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> Tensor:
    result = new_output(noisy[..., :1, :, :].expand(result_shape(noisy, hidden)))
    call("mrl_cascade", noisy, estimate, proposal, *map(_with_dense_rows, (hidden, weights, biases)), result)
    return result


def mrl_cascade_backward(
    grad: Tensor, noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> tuple[Tensor, ...]:
    operands = noisy, estimate, proposal, *map(_with_dense_rows, (hidden, weights, biases))
    gradients = *map(new_output, operands[:4]), *(new_output(sums).zero_() for sums in operands[4:])
    call("mrl_cascade_backward", grad.contiguous(), *operands, *gradients)
    return gradients
