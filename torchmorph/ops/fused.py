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


def filled(d: Any, call: Any) -> Any:
    """Tangents with zeros for those that are missing, as they may be if a primitive has a constant result."""
    zeros = {name: torch.zeros_like(getattr(call, name)) for name, x in _operands(d).items() if x is None}
    return dataclasses.replace(d, **zeros)


def tangent_by_transposing(d: Any, backward: Callable[[Tensor], Gradients], like: Tensor) -> Tensor:
    """The `jvp` of a primitive, from its backward pass, which is linear in a gradient of the shape of `like`."""
    tangents = [*_operands(d).values()]
    return _transposed(lambda grad: tuple(backward(grad)), torch.zeros_like(like), tangents)  # type: ignore[no-any-return]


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
            # Nested in other transforms, vjp fails on an operand that is saved as it is, or that no result depends on.
            views = {name: x.view_as(x) for name, x in zip(operands, values, strict=True)}
            first, *others = dataclasses.replace(self, **views).plain()
            return first + sum(x.flatten()[:0].sum() for x in values), *others

        return torch.func.vjp(plain, *operands.values())[:2]

    def backward(self, grad: Result, needed: Container[str]) -> Gradients:
        return self._linearised()[1](grad if isinstance(grad, tuple) else (grad,))

    def jvp(self, d: Self) -> Sequence[Tensor]:
        results, transposed = self._linearised()
        return _transposed(transposed, results, list(_operands(d).values()))  # type: ignore[no-any-return]


class Recomputed(Primitive[Tensor]):
    """Saves only its arguments. Its `backward` is linear in the gradient, and the transpose of that is its `jvp`."""

    keeps_operands = True

    def jvp(self, d: Self) -> Sequence[Tensor]:
        return [tangent_by_transposing(d, lambda grad: self.backward(grad, _operands(d)), self.allocate())]
