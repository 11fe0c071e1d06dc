"""Sums over a fixed window."""

from torch import Tensor

from ..window import Window
from .extension import call, new_output


def window_sum(image: Tensor, window: Window) -> Tensor:
    sums = new_output(image)
    call("window_sum", image, window, sums)
    return sums


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    sums = new_output(image)
    call("correlate", image, weights, window, sums)
    return sums


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    sums = new_output(image)
    call("min_correlate", image, pattern, window, sums)
    return sums
