"""Minimum, maximum and rank over a window that fits in registers."""

import functools

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import LIMITS
from ..order import Order
from .borders import fill_for_extrema, packed_fill
from .launch import Plan, dense, kernel
from .networks import Network, evaluate
from .numbers import highest_of, lowest_of, mirrored, raised, repeated, store_within
from .patches import Footprint, Patch, find_strip, in_row, read_cells, read_patch, run_strips, words_of

_MOST_TAPS, _MOST_WITH_HEIGHTS, _MOST_WITH_GAPS = 90, 56, 56  # registers


@triton.jit
def _first_holder(terms: tl.tuple, counts: tl.tuple, value: tl.tensor, P: tl.constexpr) -> tl.tensor:
    winner = tl.full(value.shape, P.volume, tl.int32)
    for k in tl.static_range(P.count - 1, -1, -1):
        winner = tl.where((counts[k] != 0) & ((terms[k] == value) | (terms[k] != terms[k])), P.numbers[k], winner)
    return winner


@kernel
def _select(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    present: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    fill: tl.tensor,
    P: tl.constexpr,
) -> None:
    """Flat windows share one network. With heights it is that of a single window.

    Where a window has gaps, they count as the highest value, and the rank falls with the number of pixels.
    """
    strip = find_strip(first, sizes, GRID, P.ndim)
    pixels, inside = read_patch(image, strip, 0, fill, P)
    # As numbers. The compiler would pack a sum of bools into bits, by way of memory.
    one = tl.full(strip.x.shape, 1, tl.int32)
    counts = [side[0].to(tl.int32) * side[1].to(tl.int32) if P.border == "ignore" else one for side in inside]
    if present is not None:
        counts = read_patch(present, strip, 0, 0 if P.border == "ignore" else 1, P)[0]
    if heights is None:
        results = evaluate(_with_gaps(pixels, counts) if P.has_gaps else pixels, P.network)
    else:
        cells = read_cells(heights + strip.plane.to(tl.int64) * P.volume, P)
    for row in tl.static_range(P.rows):
        terms, has = (), ()
        for k in tl.static_range(P.count):
            terms += (pixels[P.windows[row][k]] if heights is None else raised(pixels[P.windows[row][k]], cells[k]),)
            has += (counts[P.windows[row][k]],)
        if heights is None:
            ranks = results[row * P.ranks : (row + 1) * P.ranks]
        else:
            ranks = evaluate(_with_gaps(terms, has) if P.has_gaps else terms, P.network)
        value = ranks[0]
        if P.has_gaps:
            count = tl.zeros(value.shape, tl.int32)
            for k in tl.static_range(P.count):
                count += has[k]
            for k in tl.static_range(1, P.ranks):
                value = tl.where(count >= P.fewest[k], ranks[k], value)
            value = tl.where(count > 0, value, tl.full((), P.neutral[0], value.dtype))
        here, live = in_row(strip, row)
        if winners is not None:
            tl.store(winners + here, _first_holder(terms, has, value, P).to(winners.dtype.element_ty), live)
        store_within(values + here, value, live)


@triton.jit
def _with_gaps(values: tl.tuple, counts: tl.tuple) -> tl.tuple:
    found = ()
    for k in tl.static_range(len(values)):
        found += (tl.where(counts[k] != 0, values[k], highest_of(values[k])),)
    return found


@kernel
def _raise(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    fill: tl.tensor,
    P: tl.constexpr,
) -> None:
    """The extremum of a box with heights. Only the terms of the best line so far are kept, to look for the winner."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    pixels, inside = read_patch(image, strip, 0, fill, P, P.border != "ignore")
    if P.mirrored:
        pixels = [mirrored(pixel) for pixel in pixels]
    given, cells, columns = read_cells(heights + strip.plane.to(tl.int64) * P.volume, P), (), ()
    for x in tl.static_range(P.width):
        columns += (inside[x][1] if P.border == "ignore" else tl.full(strip.x.shape, True, tl.int1),)
    for k in tl.static_range(0, P.count, P.width):
        for x in tl.static_range(P.width):  # the pixel beyond an ignored border is the lowest
            cells += (tl.where(columns[x], given[k + x], 0),)
    for row in tl.static_range(P.rows):
        best = tl.broadcast_to(lowest_of(pixels[0]), strip.x.shape)
        kept, start = repeated(best, P.width), tl.full(strip.x.shape, P.volume, tl.int32)
        for k in tl.static_range(0, P.count, P.width):
            terms, following, top = (), (), raised(pixels[P.windows[row][k]], cells[k])
            for x in tl.static_range(P.width):
                terms += (raised(pixels[P.windows[row][k + x]], cells[k + x]),)
                top = tl.maximum(top, terms[x], tl.PropagateNan.ALL)
            wins = (~(top <= best) & (best == best)) | (start == P.volume)
            if P.border == "ignore":
                wins &= inside[P.windows[row][k]][0]
            for x in tl.static_range(P.width):
                following += (tl.where(wins, terms[x], kept[x]),)
            best, kept, start = tl.where(wins, top, best), following, tl.where(wins, k, start)
        here, live = in_row(strip, row)
        if winners is not None:
            place = start * 0
            for x in tl.static_range(P.width - 1, -1, -1):
                place = tl.where(columns[x] & ((kept[x] == best) | (kept[x] != kept[x])), x, place)
            tl.store(winners + here, (start + place).to(winners.dtype.element_ty), live)
        store_within(values + here, mirrored(best) if P.mirrored else best, live)


def _planned(patch: Patch, network: Network, ranks: range, is_flat: bool, **others: object) -> Plan:
    if is_flat:
        outputs = network.ranks(patch.windows, [tap[:2] for tap in patch.taps], ranks)
    else:
        outputs = network.sorted(range(len(patch.cells)))[ranks.start : ranks.stop]
    return patch.planned(network=network.planned(outputs), ranks=len(ranks), **others)


@functools.lru_cache(maxsize=256)
def _extremum_plan(footprint: Footprint, maximum: bool, is_flat: bool, track: bool, words: int) -> Plan | None:
    if not is_flat:
        patch = Patch.fitting(footprint, _MOST_WITH_HEIGHTS // words, 4) if footprint.mask is None else None
        return patch.planned(width=footprint.size[2], mirrored=not maximum) if patch else None
    if not footprint.is_common():
        return None
    footprint = footprint if track else footprint.for_flat_extrema()
    patch = Patch.fitting(footprint, _MOST_TAPS // words, 8 if footprint.count() * words <= 25 else 4)
    return _planned(patch, Network(len(patch.taps), maximum), range(1), True, has_gaps=False) if patch else None


@functools.lru_cache(maxsize=256)
def _rank_plan(
    footprint: Footprint, choice: tuple[int, float], is_flat: bool, has_gaps: bool, words: int, dtype: torch.dtype
) -> Plan | None:
    count, order = footprint.count(), Order(*choice)
    # A network that no two rows share is long enough as it is.
    most_rows = 8 if is_flat and count * words <= 25 and not has_gaps else 4 if is_flat or count <= 9 else 1
    most_taps = _MOST_WITH_GAPS if has_gaps else _MOST_TAPS if is_flat else _MOST_WITH_HEIGHTS
    if (patch := Patch.fitting(footprint, most_taps // words, most_rows)) is None:
        return None
    among, network = [order.among(n) for n in range(count + 1)], Network(len(patch.taps) if is_flat else count)
    ranks = range(0 if has_gaps else among[-1], among[-1] + 1)
    gaps = {"fewest": [among.index(rank) for rank in ranks], "neutral": [+LIMITS[dtype][not order.from_top]]}
    return _planned(patch, network, ranks, is_flat, has_gaps=has_gaps, **(gaps if has_gaps else {}))


def extremum_in_registers(
    image: Tensor,
    heights: Tensor | None,
    maximum: bool,
    footprint: Footprint,
    fill: float,
    values: Tensor,
    winners: Tensor | None,
) -> bool:
    """Fill `values` and `winners`, unless the window does not suit."""
    if heights is not None and not image.is_floating_point():  # beyond the border, a sum of integers could win
        return False
    plan = _extremum_plan(footprint, maximum, heights is None, winners is not None, words_of(image))
    if plan is None:
        return False
    function, others = (_select, (None, None)) if heights is None else (_raise, (dense(heights),))
    fill = fill_for_extrema(footprint.border, fill, image, maximum)
    run_strips(function, image, footprint.ndim, plan.rows.value, *others, values, winners, fill, plan)
    return True


def rank_in_registers(
    image: Tensor,
    heights: Tensor | None,
    present: Tensor | None,
    order: Order,
    footprint: Footprint,
    fill: float,
    values: Tensor,
    winners: Tensor | None,
) -> bool:
    """The same for a rank."""
    if heights is not None and image.dtype == torch.bool:  # it would saturate as a byte
        return False
    has_gaps, words = (
        present is not None or footprint.border == "ignore",
        words_of(image if heights is None else heights),
    )
    plan = _rank_plan(footprint, (order.rank, order.quantile), heights is None, has_gaps, words, image.dtype)
    if plan is None:
        return False
    given = dense(heights), dense(present), values, winners, packed_fill(fill, image), plan
    run_strips(_select, image, footprint.ndim, plan.rows.value, *given)
    return True
