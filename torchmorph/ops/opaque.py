"""Runs work that torch cannot trace, and still lets gradients and `torch.func` pass around it.

An adaptive element is a constant whose storage depends on its data, and which may be regrown at each use.
So its kernels are not operators in a graph: torch.compile steps over them.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch._C import _functorch
from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Map = Callable[[Tensor], Tensor]


def _unwrapped(argument: Any) -> Any:
    if not isinstance(argument, Tensor):
        return argument
    while _functorch.is_functorch_wrapped_tensor(argument):
        if _functorch.is_batchedtensor(argument):
            raise ValueError("vmap cannot map over pilots; build one element from the whole batch instead")
        argument = _functorch.get_unwrapped(argument)
    return argument.detach()


def constant(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorates a function whose result has no derivatives: it sees plain tensors, whatever transform is active."""

    @functools.wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if torch.compiler.is_dynamo_compiling():
            return torch.compiler.disable(wrapper)(*arguments, **options)  # type: ignore[no-any-return]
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
    if torch.compiler.is_dynamo_compiling():
        return torch.compiler.disable(apply_map)(values, function, transpose)  # type: ignore[no-any-return]
    return _Apply.apply(values, function, transpose)  # type: ignore[no-any-return]
