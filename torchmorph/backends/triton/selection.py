"""Minimum, maximum and rank over a fixed window. A minimum is the maximum of the mirrored image."""

import math
from dataclasses import replace

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import LIMITS
from ..order import Order
from ..window import Window, new_winners
from .bank import Bank, locate, ordinals, own, reach, sample, window_bank
from .launch import Tile, bits_of, dense, kernel, wanted
from .numbers import from_key, largest, mirrored, smallest, store, to_key, top_of
from .ranking import first_holder, ordered, select, survey


@triton.jit
def _write(
    bank: Bank,
    at: tl.tuple,
    values: tl.tensor,
    value: tl.tensor,
    found: tl.tensor,
    FROM_TOP: tl.constexpr,
    LOW: tl.constexpr,
    HIGH: tl.constexpr,
) -> None:
    """Stores results within the limits of the dtype, and the neutral one for an empty window."""
    if not value.dtype.is_floating():
        value = tl.minimum(tl.maximum(value, tl.full((), LOW, value.dtype)), tl.full((), HIGH, value.dtype))
    store(values + own(bank, at), tl.where(found, value, tl.full((), LOW if FROM_TOP else HIGH, value.dtype)), at[2])


@kernel
def _extremum(
    first: tl.tensor,
    bank: Bank,
    values: tl.tensor,
    winners: tl.tensor,
    inner: tl.tensor,
    inner_volume: tl.tensor,
    LOW: tl.constexpr,
    HIGH: tl.constexpr,
) -> None:
    """`inner` holds the winners of the pass before, if this is a later one over a box."""
    at = locate(first, bank)
    like = sample(bank, at, 0)[0]
    winner = tl.zeros((1, bank.BLOCK), tl.int32) + bank.n
    lowest = ~top_of(like)
    best = winner * 0 + lowest
    for start in range(0, bank.n, bank.N):
        t, has = sample(bank, at, start)
        key = tl.where(has, to_key(t), lowest)
        top = largest(key)
        holder = smallest(tl.where(has & (key == top), ordinals(bank, start), bank.n))
        winner = tl.where((top > best) | (winner == bank.n), holder, winner)
        best = tl.maximum(best, top)
    value, found = from_key(best, like), winner < bank.n
    _write(bank, at, values, mirrored(value) if bank.MIRRORED else value, found, not bank.MIRRORED, LOW, HIGH)
    if winners is not None:
        source, inside, number = reach(bank, at, winner)
        if inner is not None:
            number = number * inner_volume + tl.load(inner + source, inside, 0).to(tl.int32)
        store(winners + own(bank, at), tl.where(found, number, bank.volume * inner_volume), at[2])


@kernel
def _rank(
    first: tl.tensor,
    bank: Bank,
    values: tl.tensor,
    winners: tl.tensor,
    rank: tl.tensor,
    quantile: tl.tensor,
    FROM_TOP: tl.constexpr,
    LOW: tl.constexpr,
    HIGH: tl.constexpr,
) -> None:
    at = locate(first, bank)
    held = sample(bank, at, 0)
    count, low, high = survey(bank, at, held)
    if held[0].dtype.is_floating():
        low = tl.where(high == top_of(high), high, low)  # a NaN is the result
    key = select(bank, at, held, ordered(count, rank, quantile), low, high)
    _write(bank, at, values, from_key(key, held[0]), count > 0, FROM_TOP, LOW, HIGH)
    if winners is not None:
        number = reach(bank, at, first_holder(bank, at, held, key))[2]
        store(winners + own(bank, at), tl.where(count > 0, number, bank.volume), at[2])


def lines_of(window: Window) -> list[Window]:
    """A large box as one line after another, from the last axis back. Any other window stays whole."""
    if window.mask is not None or window.volume <= 2 * sum(window.size):
        return [window]
    return [
        replace(
            window,
            size=[k if i == axis else 1 for i, k in enumerate(window.size)],
            origin=[o if i == axis else 0 for i, o in enumerate(window.origin)],
        )
        for axis in reversed(range(window.ndim))
        if window.size[axis] > 1
    ]


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    # The first row that holds the result, and the first pixel in that row, is the first in row-major order.
    lines, inner = lines_of(window) if heights is None else [window], None
    for done, line in enumerate(lines):
        values, winners = image.new_empty(image.shape), new_winners(image, window, track)
        bank = window_bank(image, heights, line, Tile.streaming, mirror=not maximum)
        inner_volume = math.prod(each.volume for each in lines[:done])
        bank.run(_extremum, dense(values), wanted(winners), inner, inner_volume, *LIMITS[image.dtype])
        image, inner = values, wanted(winners)
    return values, winners


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    values, winners = torch.empty_like(image, memory_format=torch.contiguous_format), new_winners(image, window, track)
    bank = window_bank(image, heights, window, Tile.holding)
    order = rank, bits_of(quantile), Order(rank, quantile).from_top
    bank.run(_rank, dense(values), wanted(winners), *order, *LIMITS[image.dtype])
    return values, winners
