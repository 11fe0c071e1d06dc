"""The averaged LMS algorithm for MRL and L-filters."""

from collections.abc import Sequence

from torch import Tensor

from ..window import Window
from .extension import call


def lms(
    noisy: Tensor,
    clean: Tensor,
    parameters: Tensor,
    steps: Sequence[float],
    memory: int,
    sigma: float,
    impulse: str,
    begin: int,
    end: int,
    window: Window,
) -> float:
    return float(call("lms", noisy, clean, window, steps, memory, sigma, impulse, begin, end, parameters))


def sorted_lms(
    noisy: Tensor, clean: Tensor, weights: Tensor, step: float, memory: int, begin: int, end: int, window: Window
) -> float:
    return float(call("sorted_lms", noisy, clean, window, step, memory, begin, end, weights))
