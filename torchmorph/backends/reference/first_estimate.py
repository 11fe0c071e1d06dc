"""The guess from which an adaptive `MRLNet` starts."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...support.tracing import updated
from ..window import Window
from .sums import window_mean

#: How far it looks, in pixels.
REACH = 9


def square(side: int) -> Window:
    return Window(None, [side, side], [side // 2] * 2, "replicate", 0)


def first_estimate(noisy: Tensor, *, window_mean: Callable[[Tensor, Window], Tensor] = window_mean) -> Tensor:
    """Black and white pixels take the mean of the nearest others, unless their colour prevails around them."""
    # Steps are in place where they can be, since fresh memory takes longer than the arithmetic.
    extreme = updated((noisy >= 1).to(noisy.dtype), "sub", (noisy <= 0).to(noisy.dtype))
    is_trusted = (extreme == 0) | (updated(window_mean(extreme, square(9)), "mul", extreme) > 0.4)
    del extreme

    def spread(values: Tensor) -> Tensor:
        near = window_mean(values, square(3))
        further = window_mean(near, square(3))
        farthest = updated(window_mean(further, square(7)), "mul", 0.01)
        return updated(updated(farthest, "add", further, alpha=0.2), "add", near)

    total = updated(spread(noisy.where(is_trusted, 0)), "add", noisy, alpha=1e-6)
    return torch.where(is_trusted, noisy, total / updated(spread(is_trusted.to(noisy.dtype)), "add", 1e-6)).contiguous()
