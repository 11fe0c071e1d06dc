"""Minimum, maximum and rank over a fixed window. A minimum is the maximum of the mirrored image."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
import triton.language as tl
from torch import Tensor

from ...support.dtypes import LIMITS
from .. import reference
from ..chains import Pass, one_by_one
from ..order import Order
from ..window import Window, lines_of, new_winners
from .bank import Bank, locate, own, reach, sample, window_bank
from .chords import cover_chords
from .doubling import LONGEST, double_along
from .every_cell import visit_cells
from .large_rank import rank_by_ordinals
from .launch import Tile, bits_of, dense, kernel, wanted
from .numbers import from_key, store, top_of
from .patches import Footprint
from .ranking import first_holder, ordered, select, survey
from .small_selection import extremum_in_registers, rank_in_registers

_LONGEST_COVERED_BOX = 21  # beyond it, two passes of doubling do less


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
    value = from_key(key, held[0])
    if not value.dtype.is_floating():
        value = tl.minimum(tl.maximum(value, tl.full((), LOW, value.dtype)), tl.full((), HIGH, value.dtype))
    neutral = tl.full((), LOW if FROM_TOP else HIGH, value.dtype)
    store(values + own(bank, at), tl.where(count > 0, value, neutral), at.live)
    if winners is not None:
        number = reach(bank, at, first_holder(bank, at, held, key))[2]
        store(winners + own(bank, at), tl.where(count > 0, number, bank.volume), at.live)


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    found = torch.empty_like(image, memory_format=torch.contiguous_format), new_winners(image, window, track)
    values, winners = dense(found[0]), wanted(found[1])
    given, is_box = (window.prepared(Footprint.of), window.fill, values), heights is None and window.mask is None
    if extremum_in_registers(image, heights, maximum, *given, winners):
        return found
    is_covered = not is_box or (winners is None and window.ndim == 2 and max(window.size) <= _LONGEST_COVERED_BOX)
    if heights is None and is_covered and cover_chords(image, maximum, *given, winners):
        return found
    # The first row that holds the result, and the first pixel in that row, is the first in row-major order.
    lines, outputs, earlier, volume = lines_of(window) if is_box else [window], (values, winners), None, 1
    for line in lines:
        results: Any = outputs if line is lines[-1] else [x if x is None else torch.empty_like(x) for x in outputs]
        if is_box and line.volume <= LONGEST:
            double_along(image, maximum, line, results[0], results[1], earlier, volume)
        else:
            visit_cells(image, heights, maximum, Footprint.of(line), line.fill, results[0], results[1], earlier, volume)
        image, earlier, volume = results[0], results[1], volume * line.volume
    return found


def chain(image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None) -> Tensor:
    return one_by_one(extremum, image, first, second)


def _ranked(
    image: Tensor, heights: Tensor | None, present: Tensor | None, order: Order, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    found = torch.empty_like(image, memory_format=torch.contiguous_format), new_winners(image, window, track)
    values, winners = dense(found[0]), wanted(found[1])
    given = present, order, window.prepared(Footprint.of), window.fill, values, winners
    if not (rank_in_registers(image, heights, *given) or (heights is None and rank_by_ordinals(image, *given))):
        bank = window_bank(image, heights, window, Tile.holding, present=present)
        bank.run(_rank, values, winners, order.rank, bits_of(order.quantile), order.from_top, *LIMITS[image.dtype])
    return found


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _ranked(image, heights, None, Order(rank, quantile), track, window)


def rank_or_mode(
    image: Tensor, present: Tensor | None, order: Order | None, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    if order is None:
        return reference.rank_or_mode(image, present, order, track, window)
    return _ranked(image, None, present, order, track, window)


hit_or_miss = functools.partial(reference.hit_or_miss, extremum=extremum)
