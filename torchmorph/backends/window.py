"""What all backends agree on about a fixed window."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from .roles import Shared

BORDERS = ("ignore", "constant", "replicate", "reflect", "symmetric", "circular")

_Made = TypeVar("_Made")


@dataclass
class Window:
    """Output pixel `p` reads the extended image at `p + cell - origin`, for each cell.

    A selection reports its *winner*: the row-major number, within `size`, of the first cell that holds the
    result, or `volume` if the window has no pixel in it.
    """

    mask: Shared | None  # bool, on the CPU; None for a full box
    size: Sequence[int]
    origin: Sequence[int]
    border: str
    fill: int | float

    @property
    def ndim(self) -> int:
        return len(self.size)

    @property
    def volume(self) -> int:
        return math.prod(self.size)

    @property
    def cell_count(self) -> int:
        return self.volume if self.mask is None else int(self.mask.count_nonzero())

    @property
    def reach(self) -> list[int]:
        return [max(o, k - 1 - o) for k, o in zip(self.size, self.origin, strict=True)]

    @property
    def winner_dtype(self) -> torch.dtype:
        return torch.uint8 if self.volume < 2**8 else torch.int16 if self.volume < 2**15 else torch.int32

    def prepared(self, make: Callable[..., _Made], *arguments: Hashable) -> _Made:
        """`make(self, *arguments)`, made once. It is for the inside of operators, which a window may outlast."""
        try:
            return self._made[make, arguments]  # type: ignore[attr-defined, no-any-return]
        except (AttributeError, KeyError):
            made = vars(self).setdefault("_made", {})[make, arguments] = make(self, *arguments)
            return made

    def filled(self, fill: float) -> "Window":
        return Window(self.mask, self.size, self.origin, self.border, fill)

    def reflected(self) -> "Window":
        mask = None if self.mask is None else self.mask.flip(tuple(range(self.ndim)))
        origin = [k - 1 - o for k, o in zip(self.size, self.origin, strict=True)]
        return Window(mask, self.size, origin, self.border, self.fill)

    def per_cell(self, image: Tensor) -> tuple[int, ...]:
        """The shape of heights or weights, which have one window for each plane of `image`."""
        return (*image.shape[: -self.ndim], *self.size)


def cropped(window: Window, shape: Sequence[int]) -> Window:
    """A box with the same extrema, and the same first pixels to hold them, that is not much larger than the image."""
    if window.mask is not None or max(window.size) <= min(shape[-window.ndim :]):
        return window
    size, origin = [], []
    for n, k, before in zip(shape[-window.ndim :], window.size, window.origin, strict=True):
        period = {"circular": n, "symmetric": 2 * n, "reflect": 2 * n - 2}.get(window.border)
        if k > n and period is None:
            k, before = min(before, n) + 1 + min(k - 1 - before, n), min(before, n)
        elif period is not None and k > period:
            k, before = max(period, 1), before % max(period, 1)
        size.append(k)
        origin.append(before)
    return Window(None, size, origin, window.border, window.fill)


def lines_of(box: Window) -> list[Window]:
    """A box as one line after another, from the last axis back."""
    lines = [
        Window(
            None,
            [k if i == axis else 1 for i, k in enumerate(box.size)],
            [o if i == axis else 0 for i, o in enumerate(box.origin)],
            box.border,
            box.fill,
        )
        for axis in reversed(range(box.ndim))
        if box.size[axis] > 1
    ]
    return lines or [box]


def neighbourhood(connectivity: int, ndim: int) -> Window:
    """A pixel, and those that a step along at most `connectivity` axes reaches."""
    mask = None
    if connectivity < ndim:
        moves = torch.arange(-1, 2, device="cpu").abs()
        first, *others = (moves.view(-1, *[1] * trailing) for trailing in range(ndim))
        mask = sum(others, first) <= connectivity
    return Window(mask, [3] * ndim, [1] * ndim, "ignore", 0)


def bank_shape(image: Tensor, heights: Tensor, window: Window) -> torch.Size:
    """The shape of what a bank with these heights makes of `image`."""
    return heights.shape[: -window.ndim - 1] + image.shape[-window.ndim :]


def unwanted(image: Tensor, window: Window, dtype: torch.dtype | None = None) -> Tensor:
    """What stands in for an output that was not asked for. It keeps the leading dimensions, as vmap needs."""
    return image.new_empty(size=(*image.shape[: -window.ndim], 0), dtype=dtype)


def optional_output(
    image: Tensor, window: Window, wanted: bool, shape: Sequence[int], dtype: torch.dtype | None = None
) -> Tensor:
    return image.new_empty(shape, dtype=dtype) if wanted else unwanted(image, window, dtype)


def new_winners(image: Tensor, window: Window, track: bool) -> Tensor:
    return optional_output(image, window, track, image.shape, window.winner_dtype)
