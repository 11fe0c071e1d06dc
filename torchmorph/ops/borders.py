"""The image extended by a window's border, and the transpose of that.

Both are plain torch on every backend. They are primitives so that Inductor does not look inside: in torch 2.13 its code
for their indexed sums writes out of bounds when a gradient is channels-last.
"""

from collections.abc import Container
from dataclasses import dataclass

from torch import Tensor
from typing_extensions import Self

from ..backends.reference import borders
from ..backends.window import Window
from .primitive import Gradients, Primitive
from .registration import register


def _resized(image: Tensor, window: Window, sign: int) -> Tensor:
    sizes = [n + sign * (k - 1) for n, k in zip(image.shape[-window.ndim :], window.size, strict=True)]
    return image.new_empty((*image.shape[: -window.ndim], *sizes))


@dataclass
class _Extend(Primitive[Tensor]):
    image: Tensor
    window: Window

    def compute(self) -> Tensor:
        return borders.extend(self.image, self.window).contiguous()

    def allocate(self) -> Tensor:
        return _resized(self.image, self.window, 1)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [fold(grad, self.window)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [extend(d.image, self.window.filled(0))]


@dataclass
class _Fold(Primitive[Tensor]):
    extended: Tensor
    window: Window

    def compute(self) -> Tensor:
        return borders.fold(self.extended, self.window).contiguous()

    def allocate(self) -> Tensor:
        return _resized(self.extended, self.window, -1)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [extend(grad, self.window.filled(0))]

    def jvp(self, d: Self) -> list[Tensor]:
        return [fold(d.extended, self.window)]


extend, fold = register(_Extend), register(_Fold)
