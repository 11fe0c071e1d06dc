"""Moving values along recorded winners."""

import functools

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import working
from .. import reference
from ..window import Window, optional_output
from . import launch
from .borders import stand
from .launch import Plan, dense, kernel, wanted
from .numbers import repeated, store, widened
from .patches import Footprint, Strip, add_sums, find_strip, in_row, run_strips

_MOST_SUMMED = 81  # in a larger window, so few pixels share a cell that each can add to it on its own
_ROWS, _ROWS_IF_SUMMED = 4, 16


@triton.jit
def _follow(strip: Strip, row: tl.tensor, winner: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """The offset of a winner's pixel, and whether there is one."""
    line = winner // P.width
    x, inside = stand(strip.x + (winner - line * P.width) - P.origin[2], strip.width, P.border)
    z, y = strip.z, strip.y
    if P.ndim > 2:
        z, has_slice = stand(z + line // P.height - P.origin[0], strip.depth, P.border)
        line, inside = line % P.height, inside & has_slice
    if P.ndim > 1:
        y, has_row = stand(y + row + line - P.origin[1], strip.height, P.border)
        inside &= has_row
    return ((strip.plane * strip.depth + z) * strip.height + y) * strip.width + x, inside & (winner < P.volume)


@kernel
def _pick(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    winners: tl.tensor,
    values: tl.tensor,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, P.ndim)
    for row in range(strip.rows):
        here, live = in_row(strip, row)
        winner = tl.where(live, tl.load(winners + here, live).to(tl.int32), P.volume)
        source, inside = _follow(strip, row, winner, P)
        value = tl.where(inside, widened(tl.load(image + source, inside)), 0.0)
        if heights is not None:
            height = tl.load(heights + strip.plane.to(tl.int64) * P.volume + winner, winner < P.volume)
            value += tl.where(winner < P.volume, widened(height), 0.0)
        store(values + here, value, live)


@kernel
def _spread(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    values: tl.tensor,
    winners: tl.tensor,
    to_image: tl.tensor,
    to_heights: tl.tensor,
    P: tl.constexpr,
) -> None:
    """A thread keeps a sum for each of the first `summed` cells, which is all or none of them."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    sums = repeated(tl.zeros(strip.x.shape, to_image.dtype.element_ty), P.summed)
    for row in range(strip.rows):
        here, live = in_row(strip, row)
        winner = tl.where(live, tl.load(winners + here, live).to(tl.int32), P.volume)
        value = widened(tl.load(values + here, live))
        source, inside = _follow(strip, row, winner, P)
        tl.atomic_add(to_image + source, value, inside & (value != 0), sem="relaxed")
        if to_heights is not None:
            # A product with 0 or 1 takes half as long as a choice, but would spread what is not finite.
            is_summed = (tl.abs(value) < float("inf")) & (P.summed > 0)
            cell = to_heights + strip.plane.to(tl.int64) * P.volume + winner
            tl.atomic_add(cell, value, ~is_summed & (winner < P.volume), sem="relaxed")
        if P.summed:
            following, value = (), tl.where(is_summed, value, 0.0)
            for line in tl.static_range(P.volume // P.width):
                in_line = tl.where(winner // P.width == line, value, 0.0)
                for x in tl.static_range(P.width):
                    following += (tl.fma(in_line, (winner % P.width == x).to(value.dtype), sums[line * P.width + x]),)
            sums = following
    if P.summed:
        add_sums(to_heights, strip, sums)


@functools.lru_cache(maxsize=256)
def _plan(box: Footprint, is_summed: bool) -> Plan:
    (_, height, width), volume = box.size, box.count()
    shape = {"ndim": box.ndim, "height": height, "width": width, "volume": volume, "origin": box.origin}
    return Plan(**shape, border=box.border, summed=volume * is_summed)


def _rows(image: Tensor, window: Window, rows: int) -> int:
    return 1 if window.ndim == 1 else min(2 if launch.ENLARGED else rows, image.shape[-2])


def pick(image: Tensor, heights: Tensor | None, winners: Tensor, window: Window) -> Tensor:
    values, plan = image.new_empty(image.shape), _plan(Footprint.around(window), False)
    run_strips(_pick, image, window.ndim, _rows(image, window, _ROWS), dense(heights), dense(winners), values, plan)
    return values


def spread(values: Tensor, winners: Tensor, with_heights: bool, window: Window) -> tuple[Tensor, Tensor]:
    if torch.are_deterministic_algorithms_enabled():
        return reference.spread(values, winners, with_heights, window)
    image = values.new_zeros(values.shape, dtype=working(values.dtype))
    heights = optional_output(image, window, with_heights, window.per_cell(image)).zero_()
    sums = with_heights and window.volume * image.element_size() <= 4 * _MOST_SUMMED
    rows, plan = _rows(image, window, _ROWS_IF_SUMMED if sums else _ROWS), _plan(Footprint.around(window), sums)
    run_strips(_spread, values, window.ndim, rows, dense(winners), image, wanted(heights), plan, sums=sums)
    return image.to(values.dtype), heights.to(values.dtype)
