"""Bases for a primitive whose whole backward pass is one more kernel."""

import dataclasses
import functools
from collections.abc import Callable, Container, Sequence
from typing import Any

import torch
from torch import Tensor
from typing_extensions import Self

from .primitive import Gradients, Primitive, Result
from .schema import annotations_of


@functools.cache
def _operand_names(primitive: Any) -> list[str]:
    return [name for name, hint in annotations_of(primitive).items() if hint is Tensor]


def _operands(call: Any) -> dict[str, Tensor]:
    return {name: getattr(call, name) for name in _operand_names(call.__class__)}


def _transposed(linear: Callable[..., Gradients], at: Any, cotangents: Sequence[Tensor]) -> Any:
    """Forward mode cannot be nested in itself here, but the transpose of the transpose is the same map."""
    return torch.func.vjp(linear, at)[1](tuple(cotangents))[0]


@dataclasses.dataclass
class FusedBackward(Primitive[Result]):
    """A backward kernel. Its own derivatives are rarely needed, and are left to autograd through `plain`."""

    keeps_operands = True

    def plain(self) -> Sequence[Tensor]:
        """The same results, in differentiable plain torch."""
        raise NotImplementedError

    def _linearised(self) -> tuple[Sequence[Tensor], Callable[..., Gradients]]:
        operands = _operands(self)

        def plain(*values: Tensor) -> Sequence[Tensor]:
            first, *others = dataclasses.replace(self, **dict(zip(operands, values, strict=True))).plain()
            # Nested in other transforms, vjp fails on an operand that no result depends on.
            return first + sum(x.flatten()[:0].sum() for x in values), *others

        return torch.func.vjp(plain, *operands.values())[:2]

    def backward(self, grad: Result, needed: Container[str]) -> Gradients:
        return self._linearised()[1](grad)

    def jvp(self, d: Self) -> Sequence[Tensor]:
        results, transposed = self._linearised()
        return _transposed(transposed, results, list(_operands(d).values()))  # type: ignore[no-any-return]


class Recomputed(Primitive[Tensor]):
    """Saves only its arguments. Its `backward` is linear in the gradient, and the transpose of that is its `jvp`."""

    keeps_operands = True

    def jvp(self, d: Self) -> Sequence[Tensor]:
        tangents, zeros = _operands(d), torch.zeros_like(self.allocate())
        return [_transposed(lambda grad: tuple(self.backward(grad, tangents)), zeros, list(tangents.values()))]
