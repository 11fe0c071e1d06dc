"""Bases for a primitive whose whole backward pass is one more kernel."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .primitive import Primitive, Tensors


def _transposed(linear: Callable[..., Tensors], at: Tensors, cotangents: Tensors) -> Tensors:
    """Forward mode cannot be nested, but the transpose of the transpose is the same map."""
    return torch.func.vjp(linear, *at)[1](tuple(cotangents))  # type: ignore[no-any-return]


class FusedBackward(Primitive):
    """A backward kernel. Its own derivatives are rarely needed, and are left to autograd through `plain`."""

    #: The positions of the operands that have no derivatives.
    constants: tuple[int, ...] = ()

    def plain(self, operands: Tensors, options: Sequence[Any]) -> Tensors:
        """The same results, in differentiable plain torch."""
        raise NotImplementedError

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return operands

    def _variables(self, operands: Tensors) -> Tensors:
        return [x for position, x in enumerate(operands) if position not in self.constants]

    def _merged(self, variables: Tensors, others: Tensors) -> Tensors:
        remaining = iter(variables)
        return [x if position in self.constants else next(remaining) for position, x in enumerate(others)]

    def _linearised(self, saved: Tensors, options: Sequence[Any]) -> tuple[Tensors, Callable[..., Tensors]]:
        def plain(*variables: Tensor) -> Tensors:
            first, *others = self.plain(self._merged(variables, saved), options)
            # Nested in other transforms, vjp fails on a variable that no result depends on.
            return first + sum(x.flatten()[:0].sum() for x in variables), *others

        return torch.func.vjp(plain, *self._variables(saved))[:2]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return self._merged(self._linearised(saved, options)[1](tuple(grads)), [None] * len(saved))

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        outputs, transposed = self._linearised(saved, options)
        return _transposed(transposed, [outputs], self._variables(tangents))[0]  # type: ignore[no-any-return]


class Recomputed(Primitive):
    """Saves only its operands. Its `backward` is linear in the gradient, and the transpose of that is its `jvp`."""

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return operands

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        moving = [position for position, tangent in enumerate(tangents) if tangent is not None]

        def backward(grad: Tensor) -> Tensors:
            gradients = self.backward(saved, options, [grad], [True] * len(saved))
            return tuple(gradients[position] for position in moving)

        zeros = self.allocate(*saved, *options).zero_()
        return _transposed(backward, [zeros], [tangents[position] for position in moving])
