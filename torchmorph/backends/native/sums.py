"""Sums over a fixed window."""

import torch
from torch import Tensor

from ..window import Window
from .extension import call, new_output
from .layout import by_columns, has_short_rows, planar


def _summed(kernel: str, image: Tensor, weights: Tensor | None, window: Window, *options: float) -> Tensor:
    def run(window: Window, image: Tensor, weights: Tensor | None) -> tuple[Tensor]:
        sums = new_output(image, None if image.is_floating_point() else torch.float32)
        call(kernel, planar(image), *([] if weights is None else [weights]), window, *options, sums)
        return (sums,)

    is_narrow = has_short_rows(image, window.ndim)
    return (by_columns(run, window, image, weights) if is_narrow else run(window, image, weights))[0]


def window_sum(image: Tensor, window: Window) -> Tensor:
    return _summed("window_sum", image, None, window, 1)


def window_mean(image: Tensor, window: Window) -> Tensor:
    return _summed("window_sum", image, None, window, window.cell_count)


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    return _summed("correlate", image, weights, window)


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    return _summed("min_correlate", image, pattern, window)
