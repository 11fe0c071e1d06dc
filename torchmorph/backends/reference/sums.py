"""Sums over a fixed window."""

from torch import Tensor

from ..window import Window
from .borders import cells, extend, is_set, seen_by, value_at


def window_sum(image: Tensor, window: Window) -> Tensor:
    """The sum over each window of a float32 or float64 image. An ignored border adds nothing."""
    return correlate(image, image.new_ones(window.size), window)


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    """The same with `weights`, which have the window's size and serve every plane."""
    extended = extend(image, window._replace(fill=0) if window.border == "ignore" else window)
    total = image.new_zeros(image.shape)
    for (_, cell), in_footprint in zip(cells(window), is_set(window, image.device), strict=True):
        total += (seen_by(cell, extended, window) * weights[cell]).where(in_footprint, 0)
    return total


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    """The sum of `min(image, pattern)` over each window. The pattern has one window for each plane."""
    extended, total = extend(image, window), image.new_zeros(image.shape)
    for _, cell in cells(window):
        total += seen_by(cell, extended, window).minimum(value_at(cell, pattern))
    return total
