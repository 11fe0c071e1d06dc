"""Minimum, maximum, rank and mode over a fixed window."""

from dataclasses import astuple

import torch
from torch import Tensor

from ...support.dtypes import LIMITS
from ...support.layout import is_interleaved
from ...support.recording import launched
from ..order import Order
from ..window import Window, unwanted
from .extension import call, crossed, new_output
from .heights import exact_float, separated
from .layout import as_rows, by_columns, dense, has_short_rows, has_small_planes, interleaved, new_interleaved, planar

# Cells. A larger window is worth a change of layout, for a better algorithm.
_MOST_VISITED, _MOST_VISITED_IF_FLAT = 49, 27
_HALVES, _REALS = (torch.float16, torch.bfloat16), (torch.float32, torch.float64)


def _select(
    kernel: str, image: Tensor, other: Tensor | None, track: bool, window: Window, *choice: float | None
) -> tuple[Tensor, ...]:
    """`other` is the heights, or for `rank_or_mode` the pixels that are present."""
    if (track or (other is not None and kernel != "rank_or_mode")) and image.dtype in _HALVES:
        other = other if other is None or kernel == "rank_or_mode" else other.float()
        values, winners = _select(kernel, image.float(), other, track, window, *choice)
        return values.to(image.dtype), winners
    # The cells keep their numbers only if the window has one column.
    if has_short_rows(image, len(window.size)) and not (track and window.size[-1] > 1):
        return by_columns(lambda w, x, y: _launch(kernel, x, y, track, w, choice), window, image, other)
    return _launch(kernel, image, other, track, window, choice)


def _launch(
    kernel: str, image: Tensor, other: Tensor | None, track: bool, window: Window, choice: tuple[float | None, ...]
) -> tuple[Tensor, ...]:
    if kernel == "rank_or_mode":
        image, other = dense(image), None if other is None else dense(other)
    winners = new_output(image, window.winner_dtype) if track else unwanted(image, window, window.winner_dtype)
    select = getattr(crossed(window), kernel)
    return launched(select, planar(image), other, *choice, winners if track else None), winners


def _interleaved_extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    ndim = window.ndim
    values = new_interleaved(image, ndim)
    winners = new_interleaved(image, ndim, torch.uint8) if track else unwanted(image, window, torch.uint8)
    outputs = as_rows(values, ndim), as_rows(winners, ndim) if track else None
    call("interleaved_extremum", as_rows(image, ndim), heights, window, image.shape[-ndim - 1], maximum, *outputs)
    return values, winners


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    if heights is not None and not track and image.dtype not in _HALVES:
        if not image.is_floating_point():
            if dtype := exact_float(image, heights):
                values, winners = extremum(image.to(dtype), heights.to(dtype), maximum, track, window)
                return values.clamp_(*LIMITS[image.dtype]).to(image.dtype), winners
        elif window.volume > _MOST_VISITED and (lines := separated(image, heights, window)):
            for line, along in lines:
                image = extremum(image, along, maximum, track, line)[0]
            return image, unwanted(image, window, window.winner_dtype)
    is_small = window.volume <= (_MOST_VISITED if track or heights is not None else _MOST_VISITED_IF_FLAT)
    is_flat_box = window.mask is None and heights is None and not track
    if is_flat_box or (is_small and image.dtype in _REALS):
        if is_interleaved(image, window.ndim):
            return _interleaved_extremum(image, heights, maximum, track, window)
        if has_small_planes(image, window.ndim):
            values, winners = _interleaved_extremum(interleaved(image, window.ndim), heights, maximum, track, window)
            return dense(values), dense(winners)
    return _select("extremum", image, heights, track, window, maximum)  # type: ignore[return-value]


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _select("rank", image, heights, track, window, rank, quantile)  # type: ignore[return-value]


def rank_or_mode(
    image: Tensor, present: Tensor | None, order: Order | None, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _select("rank_or_mode", image, present, track, window, *(astuple(order) if order else (None, -1)))  # type: ignore[return-value]
