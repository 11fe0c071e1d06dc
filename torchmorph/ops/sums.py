"""The sum over a fixed window."""

from collections.abc import Container
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..backends.roles import Shared
from ..backends.window import Window
from .borders import fold
from .primitive import Gradients, Primitive
from .registration import register
from .window import checked_window


@dataclass
class _WindowSum(Primitive[Tensor]):
    image: Tensor
    window: Window
    weights: Shared | None = None

    def compute(self) -> Tensor:
        backend, window = backend_for(self.image), checked_window(self.image, self.window)
        if self.weights is None:
            return backend.window_sum(self.image, window)
        return backend.correlate(self.image, self.weights, window)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        """Add each value onto the pixels of its window."""
        window, scatter = self.window, replace(self.window.reflected(), border="ignore")
        weights = None if self.weights is None else self.weights.flip(tuple(range(window.ndim)))
        if window.border in ("ignore", "constant") or not grad.numel():
            return [window_sum(grad, scatter, weights)]
        padding = [side for k, o in zip(window.size[::-1], window.origin[::-1], strict=True) for side in (o, k - 1 - o)]
        return [fold(window_sum(torch.nn.functional.pad(grad, padding), scatter, weights), window)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [window_sum(d.image, self.window.filled(0), self.weights)]


@dataclass
class _WindowMean(Primitive[Tensor]):
    """Of a border that is not ignored. It also takes bool, uint8 and uint16, and then gives float32."""

    image: Tensor
    window: Window

    def compute(self) -> Tensor:
        return backend_for(self.image).window_mean(self.image, checked_window(self.image, self.window))

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=None if self.image.is_floating_point() else torch.float32)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        count = self.window.volume if self.window.mask is None else self.window.mask.sum()
        return _WindowSum(self.image, self.window).backward(grad / count, needed)

    def jvp(self, d: Self) -> list[Tensor]:
        return [window_mean(d.image, self.window.filled(0))]


window_sum, window_mean = register(_WindowSum), register(_WindowMean)
