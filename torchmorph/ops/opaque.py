"""Runs the methods of an adaptive element, which torch cannot look into, and lets `torch.func` pass around them."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch._C import _functorch
from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack

from ..support.tracing import is_symbolic

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Map = Callable[[Tensor], Tensor]


def _unwrapped(argument: Any) -> Any:
    if not isinstance(argument, Tensor):
        return argument
    while _functorch.is_functorch_wrapped_tensor(argument):
        argument = _functorch.get_unwrapped(argument)
    return argument.detach()


def constant(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorates a function whose result has no derivatives: it sees plain tensors, whatever transform is active.

    Symbolic tensors have no plain ones under them, so with those it is called as it is.
    """

    @functools.wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if is_symbolic(*(x for x in (*arguments, *options.values()) if isinstance(x, Tensor))):
            return function(*arguments, **options)
        with temporarily_clear_interpreter_stack(), torch.no_grad():
            return function(*map(_unwrapped, arguments), **{name: _unwrapped(x) for name, x in options.items()})

    return wrapper


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(values: Tensor, function: Map, transpose: Map | None) -> Tensor:
        return function(values)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.maps = inputs[1:]

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None, None]:
        return apply_map(grads[0], *reversed(ctx.maps)), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor | None:
        return apply_map(tangents[0], *ctx.maps) if ctx.maps[1] else None

    @staticmethod
    def vmap(info: Any, dims: tuple[Any, ...], *inputs: Any) -> tuple[Tensor, int]:
        return apply_map(inputs[0].movedim(dims[0], 0), *inputs[1:]), 0


def apply_map(values: Tensor, function: Map, transpose: Map | None = None) -> Tensor:
    """Apply a function that takes any further leading dimensions. It is linear, with `transpose`, or gives integers."""
    return _Apply.apply(values, function, transpose)  # type: ignore[no-any-return]
