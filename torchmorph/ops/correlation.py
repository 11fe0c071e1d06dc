"""The sum of minima of an image and a pattern over a fixed window."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.reference.borders import cells, placed, seen_by, value_at
from .borders import extend, fold
from .primitive import Primitive, Tensors
from .window import WINDOW, checked_window, window_of


class _MinCorrelate(Primitive):
    """Each term passes its derivative to the smaller of its two values, or on a tie to the image."""

    schema = f"min_correlate(Tensor image, Tensor pattern, {WINDOW}) -> Tensor"
    operands = 2

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).min_correlate(*arguments[:2], checked_window(arguments[0], arguments))

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        return image.new_empty(image.shape)

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return operands

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        (image, pattern), window = saved, window_of(options)
        if not image.numel():
            return torch.zeros_like(image), torch.zeros_like(pattern)
        extended = extend(image, *window)
        to_extended, to_pattern = torch.zeros_like(extended), []
        for _, cell in cells(window):
            by_image = seen_by(cell, extended, window) <= value_at(cell, pattern)
            to_extended = to_extended + placed(cell, torch.where(by_image, grads[0], 0), window)
            to_pattern.append(torch.where(by_image, 0, grads[0]).flatten(-window.ndim).sum(-1))
        return fold(to_extended, *window), torch.stack(to_pattern, -1).view(pattern.shape)

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        (image, pattern), window = saved, window_of(options)
        extended, d_extended = extend(image, *window), extend(tangents[0], *window._replace(fill=0))
        total = torch.zeros_like(image)
        for _, cell in cells(window):
            by_image = seen_by(cell, extended, window) <= value_at(cell, pattern)
            total = total + torch.where(by_image, seen_by(cell, d_extended, window), value_at(cell, tangents[1]))
        return [total]


min_correlate = _MinCorrelate()
