"""The image extended by a window's border, and the transpose of that.

Both are plain torch on every backend. They are primitives so that Inductor does not look inside: in torch 2.13 its code
for their indexed sums writes out of bounds when a gradient is channels-last.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

from torch import Tensor

from ..backends.reference import borders
from .primitive import Primitive, Tensors
from .window import WINDOW, window_of


class _Border(Primitive):
    operands = 1
    growth: ClassVar[int]  # 1 if the result is the larger, and otherwise -1

    def compute(self, *arguments: Any) -> Any:
        return getattr(borders, self.name)(arguments[0], window_of(arguments)).contiguous()

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        window = window_of(arguments)
        sizes = [n + self.growth * (k - 1) for n, k in zip(image.shape[-window.ndim :], window.size, strict=True)]
        return image.new_empty(*image.shape[: -window.ndim], *sizes)

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return []

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return [(fold if self is extend else extend)(grads[0], *window_of(options)._replace(fill=0))]

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        return [self(tangents[0], *window_of(options)._replace(fill=0))]


class _Extend(_Border):
    schema, growth = f"extend(Tensor image, {WINDOW}) -> Tensor", 1


class _Fold(_Border):
    schema, growth = f"fold(Tensor extended, {WINDOW}) -> Tensor", -1


extend, fold = _Extend(), _Fold()
