"""Sums over a fixed window."""

import torch
from torch import Tensor

from ..window import Window
from .borders import cells, extend, is_set, seen_by, value_at


def _extended(image: Tensor, window: Window) -> Tensor:
    return extend(image, window.filled(0) if window.border == "ignore" else window)


def window_sum(image: Tensor, window: Window) -> Tensor:
    """The sum over each window of a float32 or float64 image. An ignored border adds nothing."""
    if window.mask is not None:
        return correlate(image, image.new_ones(window.size), window)
    total = _extended(image, window)  # a box goes axis by axis, which keeps an ONNX graph small
    for dim, size in enumerate(window.size, -window.ndim):
        parts = [total.narrow(dim, start, image.shape[dim]) for start in range(size)]
        total = sum(parts[1:], parts[0].clone(memory_format=torch.contiguous_format))
    return total.contiguous()


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    """The same with `weights`, which have the window's size and serve every plane."""
    extended, total = _extended(image, window), image.new_zeros(image.shape)
    for (_, cell), in_footprint in zip(cells(window), is_set(window, image.device), strict=True):
        total += (seen_by(cell, extended, window) * weights[cell]).where(in_footprint, 0)
    return total


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    """The sum of `min(image, pattern)` over each window. The pattern has one window for each plane."""
    extended, total = extend(image, window), image.new_zeros(image.shape)
    for _, cell in cells(window):
        total += seen_by(cell, extended, window).minimum(value_at(cell, pattern))
    return total


def window_mean(image: Tensor, window: Window) -> Tensor:
    """For a border that is not ignored. That of bool, uint8 or uint16 is float32."""
    sums = window_sum(image if image.is_floating_point() else image.float(), window)
    return sums / (window.volume if window.mask is None else window.mask.sum())
