"""Minimum, maximum and rank over a fixed window. A minimum is the maximum of the mirrored image."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import LIMITS
from .. import reference
from ..chains import Pass, one_by_one
from ..order import Order
from ..window import Window, lines_of, new_winners
from .bank import At, Bank, locate, ordinals, own, reach, sample, window_bank
from .chords import walk_down
from .doubling import LONGEST, double_along
from .large_chords import cover_chords
from .launch import Tile, bits_of, dense, kernel, wanted
from .numbers import from_key, largest, mirrored, smallest, store, to_key, top_of
from .patches import Footprint
from .ranking import first_holder, ordered, select, survey
from .small_selection import select_in_registers

_LONGEST_WALKED_BOX = 21  # beyond it, two passes of doubling do less


@triton.jit
def _write(
    bank: Bank,
    at: At,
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
    store(values + own(bank, at), tl.where(found, value, tl.full((), LOW if FROM_TOP else HIGH, value.dtype)), at.live)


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
        store(winners + own(bank, at), tl.where(found, number, bank.volume * inner_volume), at.live)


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
        store(winners + own(bank, at), tl.where(count > 0, number, bank.volume), at.live)


def _rank_into(values: Tensor, winners: Tensor | None, bank: Bank, order: Order) -> None:
    bank.run(_rank, dense(values), winners, order.rank, bits_of(order.quantile), order.from_top, *LIMITS[values.dtype])


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    found = torch.empty_like(image, memory_format=torch.contiguous_format), new_winners(image, window, track)
    values, winners = dense(found[0]), wanted(found[1])
    given, is_box = (window.prepared(Footprint.of), window.fill, values), heights is None and window.mask is None
    if select_in_registers(image, heights, maximum, *given, winners):
        return found
    is_walked = heights is None and winners is None and not (is_box and max(window.size) > _LONGEST_WALKED_BOX)
    if is_walked and walk_down(image, maximum, *given):
        return found
    if heights is None and not is_box and cover_chords(image, maximum, *given, winners):
        return found
    # The first row that holds the result, and the first pixel in that row, is the first in row-major order.
    lines, outputs, earlier, volume = lines_of(window) if is_box else [window], (values, winners), None, 1
    for line in lines:
        results: Any = outputs if line is lines[-1] else [x if x is None else torch.empty_like(x) for x in outputs]
        if is_box and line.volume <= LONGEST:
            double_along(image, maximum, line, results[0], results[1], earlier, volume)
        else:
            bank = window_bank(image, heights, line, Tile.streaming, mirror=not maximum)
            bank.run(_extremum, *results, earlier, volume, *LIMITS[found[0].dtype])
        image, earlier, volume = results[0], results[1], volume * line.volume
    return found


def chain(image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None) -> Tensor:
    return one_by_one(extremum, image, first, second)


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    values, winners = torch.empty_like(image, memory_format=torch.contiguous_format), new_winners(image, window, track)
    given = window.prepared(Footprint.of), window.fill, dense(values), wanted(winners)
    if not select_in_registers(image, heights, (rank, quantile), *given):
        _rank_into(values, wanted(winners), window_bank(image, heights, window, Tile.holding), Order(rank, quantile))
    return values, winners


def tally(
    image: Tensor, present: Tensor | None, order: Order | None, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    if order is None:
        return reference.tally(image, present, order, track, window)
    values, winners = image.new_empty(image.shape), new_winners(image, window, track)
    _rank_into(values, wanted(winners), window_bank(image, None, window, Tile.holding, present=present), order)
    return values, winners


hit_or_miss = functools.partial(reference.hit_or_miss, extremum=extremum)
