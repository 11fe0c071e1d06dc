"""The one primitive through which graphs hold adaptive elements.

An element is an object whose storage depends on its data, and a graph holds only tensors of known shapes. So there an
element is a *recipe*: a tensor and a few numbers. Each node makes the element from them, and runs one *step* on it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..backends.order import Order
from ..support.checks import check_memory
from .primitive import Primitive, Tensors


class Recipe(NamedTuple):
    source: Tensor  # the leading dimensions, and then `ndim + 1` that the kind lays out as it likes
    kind: str
    settings: Sequence[float]
    ndim: int
    transposed: bool = False


#: Filled by the elements. A step's result broadcasts to the shape of its first argument.
STEPS: dict[str, Callable[[Tensor, Recipe, Order], Tensor]] = {}


class _Adaptive(Primitive):
    """Only the step "sum" has derivatives. It is linear in the values, and its transpose is that of the element."""

    schema = (
        "adaptive(Tensor values, Tensor source, str kind, float[] settings, int ndim, bool transposed, "
        "str step, int rank, float quantile, ScalarType dtype) -> Tensor"
    )
    operands = 2
    waits, suits_onnx = True, False

    def compute(self, *arguments: Any) -> Any:
        values, recipe, step, order = arguments[0], Recipe(*arguments[1:6]), arguments[6], Order(*arguments[7:9])
        check_memory(values.numel() * arguments[9].itemsize, f"an adaptive result of shape {tuple(values.shape)}")
        # vmap repeats a source that it does not map over, and one element serves all the copies.
        once = tuple(slice(None if stride else 1) for stride in recipe.source.stride()[: -recipe.ndim - 1])
        result = STEPS[step](values.detach(), recipe._replace(source=recipe.source.detach()[once]), order)
        return self.allocate(*arguments).copy_(result)

    def allocate(self, *arguments: Any) -> Tensor:
        values: Tensor = arguments[0]
        return values.new_empty(values.shape, dtype=arguments[9])

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return [operands[1]]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return self(grads[0], saved[0], *options[:3], not options[3], *options[4:]), None

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        return [self(tangents[0], saved[0], *options)]


adaptive = _Adaptive()
_NO_ORDER = Order()


def _arguments(
    step: str, values: Tensor, trailing: int, recipe: Recipe, order: Order, dtype: torch.dtype
) -> tuple[Any, ...]:
    source = recipe.source.detach()
    source = source[(None,) * (values.ndim - trailing - source.ndim + recipe.ndim + 1)]
    settings = [float(setting) for setting in recipe.settings]
    return values, source, recipe.kind, settings, recipe.ndim, recipe.transposed, step, *order, dtype


def made_by(step: str, recipe: Recipe, sizes: Sequence[int], dtype: torch.dtype) -> Tensor:
    """What a step makes of the recipe alone: a tensor of the source's leading dimensions, and then `sizes`."""
    like = recipe.source.new_zeros((), dtype=dtype).expand(*recipe.source.shape[: -recipe.ndim - 1], *sizes)
    made: Tensor = adaptive.without_derivatives(*_arguments(step, like, len(sizes), recipe, _NO_ORDER, dtype))
    return made


def find(planes: Tensor, recipe: Recipe, order: Order) -> Tensor:
    found: Tensor = adaptive.without_derivatives(*_arguments("find", planes, 1, recipe, order, torch.int64))
    return found


def member_sum(planes: Tensor, recipe: Recipe) -> Tensor:
    sums: Tensor = adaptive(*_arguments("sum", planes, 1, recipe, _NO_ORDER, planes.dtype))
    return sums
