"""The sum over a fixed window, and its transpose."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.window import Window
from .borders import fold
from .primitive import Primitive, Tensors
from .window import WINDOW, checked_window, window_of


class _WindowSum(Primitive):
    """The weights, if there are any, are constants of the window's size."""

    schema = f"window_sum(Tensor image, Tensor? weights, {WINDOW}) -> Tensor"
    operands = 1

    def compute(self, *arguments: Any) -> Any:
        image, weights = arguments[:2]
        backend, window = backend_for(image), checked_window(image, arguments)
        return backend.window_sum(image, window) if weights is None else backend.correlate(image, weights, window)

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        return image.new_empty(image.shape)

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return []

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return [transposed_sum(grads[0], options[0], window_of(options))]

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        return [window_sum(tangents[0], options[0], *window_of(options)._replace(fill=0))]


window_sum = _WindowSum()


def transposed_sum(values: Tensor, weights: Tensor | None, window: Window) -> Tensor:
    """Add each value onto the pixels of its window."""
    scatter = window.reflected()._replace(border="ignore")
    weights = None if weights is None else weights.flip(tuple(range(window.ndim)))
    if window.border in ("ignore", "constant") or not values.numel():
        return window_sum(values, weights, *scatter)  # type: ignore[no-any-return]
    padding = [side for k, o in zip(window.size[::-1], window.origin[::-1], strict=True) for side in (o, k - 1 - o)]
    return fold(window_sum(torch.nn.functional.pad(values, padding), weights, *scatter), *window)  # type: ignore[no-any-return]
