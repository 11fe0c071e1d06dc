"""Minimum, maximum, rank and mode over a fixed window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ...support.dtypes import LIMITS, saturate, saturating_add, saturating_sub, working
from ...support.tracing import is_for_onnx
from ..chains import Pass, one_by_one
from ..order import Order
from ..window import Window, new_winners
from . import onnx
from .borders import cells, extend, flat_offsets, is_set, presence, seen_by, value_at

_VALUES_AT_ONCE = 1 << 21  # sorted in one go, which bounds memory whatever the window

Extremum = Callable[[Tensor, Tensor | None, bool, bool, Window], tuple[Tensor, Tensor]]


def _results(values: Tensor, winners: Tensor, image: Tensor, window: Window, track: bool) -> tuple[Tensor, Tensor]:
    winners = winners.to(window.winner_dtype) if track else new_winners(image, window, track)
    return saturate(values, image.dtype).contiguous(), winners


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """`max(image + heights)` or `min(image - heights)` over each window, and with `track` the winners."""
    if is_for_onnx() and image.is_floating_point() and not track:
        dtype = working(image.dtype)
        values = onnx.extremum(image.to(dtype), None if heights is None else heights.to(dtype), maximum, window)
        return values.to(image.dtype), new_winners(image, window, track)
    if window.mask is None and heights is None and not track and window.volume > max(window.size):
        for axis in range(window.ndim):  # a box is one line after another
            size = [k if i == axis else 1 for i, k in enumerate(window.size)]
            origin = [o if i == axis else 0 for i, o in enumerate(window.origin)]
            image, winners = extremum(image, None, maximum, track, replace(window, size=size, origin=origin))
        return image, new_winners(image, window, track)

    dtype = working(image.dtype)
    extended, present = extend(image.to(dtype), window), presence(image, window)
    best = image.new_full(image.shape, LIMITS[image.dtype][not maximum], dtype=dtype)
    winners = torch.full_like(best, window.volume, dtype=torch.int32)
    for (number, cell), in_footprint in zip(cells(window), is_set(window, image.device), strict=True):
        value = seen_by(cell, extended, window)
        if heights is not None:
            value = (saturating_add if maximum else saturating_sub)(value, value_at(cell, heights).to(dtype))
        counts = seen_by(cell, present, window) & in_footprint
        following = torch.where(counts, best.maximum(value) if maximum else best.minimum(value), best)
        if track:
            wins = counts & ((winners == window.volume) | ((following != best) & ~best.isnan()))
            winners = torch.where(wins, number, winners)
        best = following
    return _results(best, winners, image, window, track)


def chain(image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None) -> Tensor:
    """The flat extrema of `first`, one after another, less those of `second`. There is at least one pass."""
    return one_by_one(extremum, image, first, second)


def hit_or_miss(mask: Tensor, window: Window, hit: Tensor, *, extremum: Extremum = extremum) -> Tensor:
    """Where the cells of the footprint that are in `hit` lie on the mask, and its others do not. Both kinds exist."""
    miss = ~hit if window.mask is None else window.mask & ~hit
    fits = extremum(mask, None, False, False, replace(window, mask=hit))[0]
    return fits & ~extremum(mask, None, True, False, replace(window, mask=miss))[0]


def select(
    values: Tensor, present: Tensor, rank: int | Tensor, quantile: float, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """Choose among the `present` values along the last dimension: by `quantile`, or by `rank` if that is negative.

    Returns the result and which values hold it. `dtype` gives the limits that stand for an empty choice. A tensor of
    ranks, counted from the bottom, broadcasts against the values.
    """
    count = present.sum(-1, keepdim=True)
    if isinstance(rank, Tensor):
        position, from_top = rank, False
    else:
        order = Order(rank, quantile)
        wanted = [order.among(n) for n in range(values.shape[-1] + 1)]
        position, from_top = torch.tensor(wanted, device=values.device)[count], order.from_top
    position = position.minimum(count - 1).clamp(min=0)
    ordered = values.masked_fill(~present, LIMITS[values.dtype][1]).sort(-1).values
    result = ordered.gather(-1, position.expand(*values.shape[:-1], 1))
    result = result.masked_fill(count == 0, LIMITS[dtype][not from_top])
    nan = values.isnan() & present
    if values.is_floating_point():
        result = result.masked_fill(nan.any(-1, keepdim=True), torch.nan)
    return result.squeeze(-1), ((values == result) & present) | nan


def _parts(pixels: Tensor, planes: Tensor, count: int) -> Sequence[Tensor]:
    if is_for_onnx():  # a graph cannot have a number of parts that follows the image's size
        return [pixels]
    return torch.split(pixels, max(_VALUES_AT_ONCE // (count * planes.shape[:-1].numel()), 1))


def commonest(values: Tensor, present: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """`select` for the smallest of the commonest values."""
    ordered = values.masked_fill(~present, LIMITS[values.dtype][1]).sort(-1).values
    places = torch.arange(values.shape[-1], device=values.device)
    runs = ((ordered != ordered.roll(1, -1)) & (places > 0)).long().cumsum(-1)  # ONNX has no running maximum
    counted = (places < present.sum(-1, keepdim=True)).long().expand_as(runs)
    lengths = torch.zeros_like(runs).scatter_add(-1, runs, counted).gather(-1, runs)
    return select(values, present, lengths.argmax(-1, keepdim=True), -1, dtype)


def _chosen(
    image: Tensor,
    heights: Tensor | None,
    present: Tensor | None,
    choose: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]],
    track: bool,
    window: Window,
) -> tuple[Tensor, Tensor]:
    dtype = working(image.dtype)
    extended = extend(image.to(dtype), window)
    counts = presence(image, window) if present is None else extend(present, window.filled(window.border != "ignore"))
    pixels, offsets = flat_offsets(extended, window)
    numbers = torch.tensor([number for number, _ in cells(window)], device=image.device)
    planes, counts = extended.flatten(-window.ndim), counts.flatten(-window.ndim)
    results, winners = [], []
    for part in _parts(pixels, planes, len(numbers)):
        positions = part[:, None] + offsets[numbers]
        values, has = (x.index_select(-1, positions.flatten()).unflatten(-1, positions.shape) for x in (planes, counts))
        if heights is not None:
            values = saturating_add(values, heights.flatten(-window.ndim)[..., None, numbers].to(dtype))
        result, holds = choose(values, has & is_set(window, image.device))
        results.append(result)
        winners.append(torch.where(holds, numbers, window.volume).amin(-1))
    return _results(
        torch.cat(results, -1).view(image.shape), torch.cat(winners, -1).view(image.shape), image, window, track
    )


def rank(
    image: Tensor, heights: Tensor | None, rank: int | Tensor, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """The chosen one of `image + heights` over each window, and with `track` the winners.

    This backend also takes a tensor with a rank for each plane.
    """
    rank = rank[..., None, None] if isinstance(rank, Tensor) else rank
    return _chosen(
        image, heights, None, partial(select, rank=rank, quantile=quantile, dtype=image.dtype), track, window
    )


def rank_or_mode(
    image: Tensor, present: Tensor | None, order: Order | None, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """A rank of the `present` pixels of each window, or without an order their commonest value. A fill is present."""
    choose = partial(select, rank=order.rank, quantile=order.quantile) if order else commonest
    return _chosen(image, None, present, partial(choose, dtype=image.dtype), track, window)
