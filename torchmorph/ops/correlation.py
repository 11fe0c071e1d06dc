"""The sum of minima of an image and a pattern over a fixed window."""

from collections.abc import Container
from dataclasses import dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..backends.reference.borders import cells, placed, seen_by, value_at
from ..backends.window import Window
from .borders import extend, fold
from .primitive import Gradients, Primitive
from .registration import register
from .window import checked_window


@dataclass
class _MinCorrelate(Primitive[Tensor]):
    """Each term passes its derivative to the smaller of its two values, or on a tie to the image."""

    image: Tensor
    pattern: Tensor
    window: Window
    keeps_operands = True

    def compute(self) -> Tensor:
        return backend_for(self.image).min_correlate(self.image, self.pattern, checked_window(self.image, self.window))

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        image, pattern, window = self.image, self.pattern, self.window
        if not image.numel():
            return torch.zeros_like(image), torch.zeros_like(pattern)
        extended = extend(image, window)
        to_extended, to_pattern = torch.zeros_like(extended), []
        for _, cell in cells(window):
            by_image = seen_by(cell, extended, window) <= value_at(cell, pattern)
            to_extended = to_extended + placed(cell, torch.where(by_image, grad, 0), window)
            to_pattern.append(torch.where(by_image, 0, grad).flatten(-window.ndim).sum(-1))
        return fold(to_extended, window), torch.stack(to_pattern, -1).view(pattern.shape)

    def jvp(self, d: Self) -> list[Tensor]:
        window, total = self.window, torch.zeros_like(self.image)
        extended, d_extended = extend(self.image, window), extend(d.image, window.filled(0))
        for _, cell in cells(window):
            by_image = seen_by(cell, extended, window) <= value_at(cell, self.pattern)
            total = total + torch.where(by_image, seen_by(cell, d_extended, window), value_at(cell, d.pattern))
        return [total]


min_correlate = register(_MinCorrelate)
