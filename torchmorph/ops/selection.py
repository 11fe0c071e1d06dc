"""Selections over a fixed window, and the two linear maps that are their derivatives."""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..backends.order import Order
from ..backends.roles import Constant
from ..backends.window import Window, new_winners, optional_output
from ..support.checks import check_memory
from ..support.layout import new_like
from ..support.recording import launched
from .layout import laid_out
from .primitive import Gradients, Primitive
from .registration import register
from .window import LEAST_CHECKED_PIXELS, checked_count, checked_window

#: The values, and with `track` their winners.
_Selected = tuple[Tensor, Constant]


def _routed(image: Tensor, window: Window) -> Window:
    """Routing keeps an offset for each position along each axis, which for a long signal outweighs the result."""
    if image.numel() > LEAST_CHECKED_PIXELS and image.is_cpu:
        size = image.numel() * max(image.element_size(), 4) + 8 * sum(image.shape[-window.ndim :])
        check_memory(size, f"a derivative of shape {tuple(image.shape)}")
    return window


@dataclass
class _Pick(Primitive[Tensor]):
    image: Tensor
    heights: Tensor | None
    winners: Constant
    window: Window

    def compute(self) -> Tensor:
        return backend_for(self.image).pick(self.image, self.heights, self.winners, _routed(self.image, self.window))

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return spread(grad, self.winners, self.window, with_heights="heights" in needed)

    def jvp(self, d: Self) -> list[Tensor]:
        return [pick(d.image, d.heights, self.winners, self.window)]


@dataclass
class _Spread(Primitive[tuple[Tensor, Tensor]]):
    values: Tensor
    winners: Constant
    window: Window
    _: KW_ONLY
    with_heights: bool
    channels_last: bool = False

    def compute(self) -> tuple[Tensor, Tensor]:
        window = _routed(self.values, self.window)
        image, heights = backend_for(self.values).spread(self.values, self.winners, self.with_heights, window)
        if self.channels_last or not image.is_contiguous():
            image = laid_out(image, window.ndim, self.channels_last)
        return image, heights

    def allocate(self) -> tuple[Tensor, Tensor]:
        values, window = self.values, self.window
        heights = optional_output(values, window, self.with_heights, window.per_cell(values))
        return new_like(values, window.ndim, self.channels_last), heights

    def backward(self, grad: tuple[Tensor, Tensor], needed: Container[str]) -> Gradients:
        of_image, of_heights = grad
        return [pick(of_image, of_heights if self.with_heights else None, self.winners, self.window)]

    def jvp(self, d: Self) -> tuple[Tensor, Tensor]:
        return spread(d.values, self.winners, self.window, with_heights=self.with_heights)


@dataclass
class _Selection(Primitive[_Selected]):
    image: Tensor
    heights: Tensor | None
    window: Window
    _: KW_ONLY
    track: bool
    channels_last = False

    def tracked(self) -> _Selected:
        raise NotImplementedError

    def signed(self, of_heights: Tensor) -> Tensor:
        """A derivative of the heights as one of the values, or the other way round."""
        return of_heights

    def allocate(self) -> _Selected:
        image, window, last = self.image, self.window, self.channels_last
        winners = new_like(image, window.ndim, last, window.winner_dtype) if self.track else None
        return new_like(image, window.ndim, last), new_winners(image, window, False) if winners is None else winners

    def note(self, result: _Selected) -> Tensor:
        _, winners = result if self.track else self.tracked()  # a graph that was traced without gradients has none
        return winners

    def backward(self, grad: _Selected, needed: Container[str]) -> Gradients:
        to_image, to_heights = spread(
            grad[0], self.noted, self.window, with_heights="heights" in needed, channels_last=self.channels_last
        )
        return to_image, self.signed(to_heights) if "heights" in needed else None

    def jvp(self, d: Self) -> list[Tensor]:
        if d.heights is None:
            return [pick(d.image, None, self.noted, self.window)]
        d_image = torch.zeros_like(self.noted, dtype=d.heights.dtype) if d.image is None else d.image
        return [pick(d_image, self.signed(d.heights), self.noted, self.window)]


@dataclass(kw_only=True)
class _Extremum(_Selection):
    """With `reflects`, the heights are given for the reflected window."""

    maximum: bool
    reflects: bool = False
    channels_last: bool = False

    def compute(self) -> _Selected:
        image, window, last = self.image, checked_window(self.image, self.window), self.channels_last
        heights = self.heights
        if heights is not None and self.reflects:
            heights = launched(torch.flip, heights, tuple(range(-window.ndim, 0)))
        values, winners = backend_for(image).extremum(image, heights, self.maximum, self.track, window)
        if not last and image.is_contiguous():
            return values, winners
        return laid_out(values, window.ndim, last), laid_out(winners, window.ndim, last) if self.track else winners

    def tracked(self) -> _Selected:
        return extremum(self.image, self.heights, self.window, maximum=self.maximum, reflects=self.reflects, track=True)

    def signed(self, of_heights: Tensor) -> Tensor:
        of_heights = of_heights.flip(tuple(range(-self.window.ndim, 0))) if self.reflects else of_heights
        return of_heights if self.maximum else -of_heights


@dataclass
class _Rank(_Selection):
    order: Order

    def compute(self) -> _Selected:
        order, window = self.order, checked_window(self.image, self.window)
        check_rank(order.rank, checked_count(window))
        return backend_for(self.image).rank(self.image, self.heights, order.rank, order.quantile, self.track, window)

    def tracked(self) -> _Selected:
        return rank(self.image, self.heights, self.window, self.order, track=True)


@dataclass
class _RankOrMode(_Selection):
    """A rank of the `present` pixels, or their `commonest` value. It takes no heights."""

    present: Constant | None
    order: Order
    commonest: bool

    def compute(self) -> _Selected:
        window = checked_window(self.image, self.window)
        check_rank(self.order.rank, checked_count(window))
        order = None if self.commonest else self.order
        return backend_for(self.image).rank_or_mode(self.image, self.present, order, self.track, window)

    def tracked(self) -> _Selected:
        return rank_or_mode(self.image, None, self.window, self.present, self.order, self.commonest, track=True)


def check_rank(rank: int, count: int) -> None:
    if count and not -count <= rank < count:
        raise ValueError(
            f"rank is {rank}, but the element has at most {count} cells; choose one from {-count} to {count - 1}"
        )


pick, spread, extremum, rank = register(_Pick), register(_Spread), register(_Extremum), register(_Rank)
rank_or_mode = register(_RankOrMode)
