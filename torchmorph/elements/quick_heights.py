"""The short way for a learnable erosion or dilation of a small image on the CPU.

It calls the kernels of the operators `extremum` and `spread`, and hands a gradient that is not plain to the latter.
"""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends.native.routing import MOST_ASKED
from ..backends.regular import regular
from ..backends.window import Window
from ..ops.registration import is_plain
from ..ops.selection import spread
from ..support.internals import is_in_forward_mode
from .arguments import for_each_plane
from .fixed import FixedProbe

_MOST_PIXELS = 2**18  # beyond that, the general way adds little
_REALS = torch.float32, torch.float64

#: A window for gathering and one for scattering, each with its form that has crossed to the kernels.
Sides = Sequence[tuple[Window, Any]]


class _Extremum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, image: Tensor, heights: Tensor, options: tuple[Window, Any, bool, bool]) -> Tensor:
        _, crossed, maximum, scatters = options
        winners = torch.empty_like(image, dtype=torch.uint8)
        values: Tensor = crossed.shared_extremum(image, heights, scatters, maximum, winners)
        ctx.save_for_backward(winners)
        ctx.options = options, heights
        return values

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        (winners,), ((window, crossed, maximum, scatters), like) = ctx.saved_tensors, ctx.options
        if (
            not (torch.is_grad_enabled() or is_in_forward_mode())
            and type(winners) is Tensor
            and like.is_contiguous()
            and is_plain((grad,))
        ):
            to_heights = torch.empty_like(like)
            return crossed.shared_spread(regular(grad), winners, scatters, maximum, to_heights), to_heights, None
        to_image, to_heights = spread(grad, winners, window, with_heights=True)
        to_heights = to_heights.flip(tuple(range(-window.ndim, 0))) if scatters else to_heights
        to_heights = to_heights.reshape(-1, *like.shape).sum(0)
        return to_image, to_heights if maximum else -to_heights, None


# What `apply` comes to for plain tensors, without the third of its time in which it looks for transforms.
_tracked = super(torch.autograd.Function, _Extremum).apply


class QuickHeightsProbe(FixedProbe):
    is_flat = False

    def __init__(self, sides: Sides, image: Tensor, heights: Tensor) -> None:
        self.window, self._sides, self._image, self._shared = sides[0][0], sides, image, heights
        self.ndim = len(self.window.size)

    @functools.cached_property
    def heights(self) -> Tensor:  # type: ignore[override]
        return for_each_plane("heights", self._shared, self.window.size, self._image, self.ndim)

    def _run(self, image: Tensor, maximum: bool, scatters: bool) -> Tensor:
        window, crossed = self._sides[scatters]
        if torch.is_grad_enabled() and (image.requires_grad or self._shared.requires_grad):
            return _tracked(image.contiguous(), self._shared, (window, crossed, maximum, scatters))  # type: ignore[no-any-return]
        return crossed.shared_extremum(image, self._shared, scatters, maximum, None)  # type: ignore[no-any-return]

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        return self._run(image, maximum, False)

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        return self._run(image, maximum, True)


def suits_heights(window: Window, image: Tensor, heights: Tensor) -> bool:
    """For an image that has been shown to be plain."""
    size, channels = tuple(window.size), image.shape[-window.ndim - 1 : -window.ndim]
    if not (is_plain((heights,)) and heights.is_cpu and heights.dtype is image.dtype and image.dtype in _REALS):
        return False
    is_small = image.numel() <= _MOST_PIXELS and window.volume <= MOST_ASKED
    return is_small and window.border == "ignore" and heights.shape in (size, (*channels, *size), (1, *size))
