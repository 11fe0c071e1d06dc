"""Minimum, maximum, rank and mode over a fixed window."""

from dataclasses import astuple

import torch
from torch import Tensor

from ...support.layout import is_interleaved
from ..order import Order
from ..window import Window, unwanted
from .extension import call, new_output
from .layout import as_rows, new_interleaved, planar

# Cells. A larger window is worth a change of layout, for a better algorithm.
_MOST_VISITED, _MOST_VISITED_IF_FLAT = 49, 27


def _select(
    kernel: str, image: Tensor, heights: Tensor | None, track: bool, window: Window, *choice: float
) -> tuple[Tensor, Tensor]:
    if image.dtype in (torch.float16, torch.bfloat16) and (track or heights is not None):
        heights = None if heights is None else heights.float()
        values, winners = _select(kernel, image.float(), heights, track, window, *choice)
        return values.to(image.dtype), winners
    values, winners = (
        new_output(image),
        new_output(image, window.winner_dtype) if track else unwanted(image, window, window.winner_dtype),
    )
    call(kernel, planar(image, window.ndim), heights, window, *choice, values, winners)
    return values, winners


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    ndim, is_real = window.ndim, image.dtype in (torch.float32, torch.float64)
    is_small = window.volume <= (_MOST_VISITED if track or heights is not None else _MOST_VISITED_IF_FLAT)
    if is_interleaved(image, ndim) and is_real and is_small:
        values = new_interleaved(image, ndim)
        winners = new_interleaved(image, ndim, torch.uint8) if track else unwanted(image, window, torch.uint8)
        outputs = as_rows(values, ndim), as_rows(winners, ndim) if track else None
        call("interleaved_extremum", as_rows(image, ndim), heights, window, image.shape[-ndim - 1], maximum, *outputs)
        return values, winners
    return _select("extremum", image, heights, track, window, maximum)


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _select("rank", image, heights, track, window, rank, quantile)


def tally(
    image: Tensor, present: Tensor | None, order: Order | None, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """A fast filter is right where all pixels are present, and for the mode equal. The kernel mends the rest."""
    if image.dtype in (torch.float16, torch.bfloat16):
        values, winners = tally(image.float(), present, order, track, window)
        return values.to(image.dtype), winners
    image, present = image.contiguous(), None if present is None else present.contiguous()
    values, winners = (
        rank(image, None, order.rank, order.quantile, track, window)
        if order
        else extremum(image, None, False, track, window)
    )
    wanted = (
        torch.zeros_like(image, dtype=torch.bool) if order else values != extremum(image, None, True, False, window)[0]
    )
    if present is not None:
        wanted |= ~extremum(present, None, False, False, window.filled(1))[0]
    call("tally", image, present, wanted, window, *(astuple(order) if order else (None, -1)), values, winners)
    return values, winners
