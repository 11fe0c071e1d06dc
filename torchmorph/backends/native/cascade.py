"""The cascade of adaptive MRL filters."""

from torch import Tensor

from .extension import call, new_output


def _with_dense_rows(rows: Tensor) -> Tensor:
    return rows if rows.stride(-1) == 1 else rows.contiguous()


def mrl_cascade(noisy: Tensor, estimate: Tensor, proposal: Tensor, weights: Tensor, biases: Tensor) -> Tensor:
    result = new_output(noisy)
    call("mrl_cascade", noisy, estimate, proposal, _with_dense_rows(weights), _with_dense_rows(biases), result)
    return result


def mrl_cascade_backward(
    grad: Tensor, noisy: Tensor, estimate: Tensor, proposal: Tensor, weights: Tensor, biases: Tensor
) -> tuple[Tensor, ...]:
    operands = noisy, estimate, proposal, _with_dense_rows(weights), _with_dense_rows(biases)
    gradients = tuple(new_output(operand).zero_() for operand in operands)
    call("mrl_cascade_backward", grad, *operands, *gradients)
    return gradients
