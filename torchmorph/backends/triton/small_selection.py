"""Minimum, maximum and rank over a window that fits in registers, by a network."""

import functools
import itertools

import torch
import triton
import triton.language as tl
from torch import Tensor

from ..order import Order
from .borders import fill_for_extrema
from .launch import Plan, dense, kernel
from .networks import Network, evaluate
from .numbers import from_key, lowest_of, mirrored, raised, store_within, to_key
from .patches import Footprint, Patch, find_strip, in_row, read_cells, read_patch, run_strips, words_of

_MOST_TAPS, _MOST_WITH_HEIGHTS = 90, 64  # registers


@triton.jit
def _first_holder(terms: tl.tuple, inside: tl.tuple, value: tl.tensor, ROW: tl.constexpr, P: tl.constexpr) -> tl.tensor:
    winner = tl.full(value.shape, P.volume, tl.int32)
    if P.largest and value.dtype.is_floating():
        # One comparison serves: only the maximum and NaN are not at most the float before it. Before -inf is a NaN.
        before = tl.where(value != value, float("inf"), from_key(to_key(value) - 1, value))
    for k in tl.static_range(P.count - 1, -1, -1):
        has_line, has_column = inside[P.windows[ROW][k]]
        if P.border != "ignore":
            has_line, has_column = True, True
        if P.largest and value.dtype.is_floating():
            holds = ~(terms[k] <= tl.where(has_column, before, float("inf")))
        else:
            holds = ((terms[k] == value) | (terms[k] != terms[k])) & has_column
        if P.ends_line[k]:
            in_line = winner
        in_line = tl.where(holds, P.numbers[k], in_line)
        if P.ends_line[k - 1]:
            winner = tl.where(has_line, in_line, winner)
    return winner


@triton.jit
def _largest_inside(terms: tl.tuple, inside: tl.tuple, ROW: tl.constexpr, P: tl.constexpr) -> tl.tensor:
    """The terms of columns beyond the image are already the lowest."""
    lowest = lowest_of(terms[0])
    value, in_line = lowest, terms[0]
    for k in tl.static_range(P.count):
        in_line = terms[k] if P.ends_line[k - 1] else tl.maximum(in_line, terms[k], tl.PropagateNan.ALL)
        if P.ends_line[k]:
            value = tl.maximum(value, tl.where(inside[P.windows[ROW][k]][0], in_line, lowest), tl.PropagateNan.ALL)
    return value


@kernel
def _select(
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
    """Flat windows share one network. With heights it is that of a single window."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    pixels, inside = read_patch(image, strip, 0, fill, P)
    if heights is None:
        results = evaluate(pixels, P.network)
    else:
        given, cells = read_cells(heights + strip.plane.to(tl.int64) * P.volume, P), ()
        for k in tl.static_range(P.count):
            cells += (tl.where(inside[P.windows[0][k]][1], given[k], 0) if P.border == "ignore" else given[k],)
        if P.mirrored:
            pixels = [mirrored(pixel) for pixel in pixels]
    for row in tl.static_range(P.rows):
        terms = ()
        for k in tl.static_range(P.count):
            terms += (pixels[P.windows[row][k]] if heights is None else raised(pixels[P.windows[row][k]], cells[k]),)
        if heights is None:
            value = results[row]
        else:
            value = _largest_inside(terms, inside, row, P) if P.border == "ignore" else evaluate(terms, P.network)[0]
        here, live = in_row(strip, row)
        if winners is not None:
            tl.store(winners + here, _first_holder(terms, inside, value, row, P).to(winners.dtype.element_ty), live)
        store_within(values + here, mirrored(value) if P.mirrored else value, live)


@functools.lru_cache(maxsize=256)
def _plan(
    footprint: Footprint, choice: bool | tuple[int, float], is_flat: bool, track: bool, words: int
) -> Plan | None:
    """`choice` is whether to take the maximum, or a rank and a quantile."""
    if not isinstance(choice, bool) and footprint.border == "ignore":
        return None  # the rank would vary with the number of pixels in the window
    footprint = footprint.for_flat_extrema() if is_flat and not track else footprint
    count = footprint.count()
    # A network that no two rows share is long enough as it is.
    most_rows = 8 if is_flat and count * words <= 25 else 4 if is_flat or isinstance(choice, bool) or count <= 9 else 1
    patch = Patch.fitting(footprint, (_MOST_TAPS if is_flat else _MOST_WITH_HEIGHTS) // words, most_rows)
    if patch is None:
        return None
    largest, rank = (choice or not is_flat, 0) if isinstance(choice, bool) else (None, Order(*choice).among(count))
    network = Network(len(patch.taps) if is_flat else count, largest)
    if is_flat:
        outputs = network.ranks(patch.windows, [tap[:2] for tap in patch.taps], rank)
    else:
        outputs = [network.sorted(range(count))[rank]]
    ends_line = [a[:2] != b[:2] for a, b in itertools.pairwise(patch.cells)] + [True]
    return patch.planned(
        ends_line=ends_line,
        network=network.planned(outputs),
        largest=bool(largest),
        mirrored=choice is False and not is_flat,
    )


def select_in_registers(
    image: Tensor,
    heights: Tensor | None,
    choice: bool | tuple[int, float],
    footprint: Footprint,
    fill: float,
    values: Tensor,
    winners: Tensor | None,
) -> bool:
    """Fill `values` and `winners`, unless the window does not suit."""
    if heights is not None and image.dtype == torch.bool:  # it would saturate as a byte
        return False
    words = words_of(image if heights is None else heights)
    plan = _plan(footprint, choice, heights is None, winners is not None, words)
    if plan is None:
        return False
    fill = fill_for_extrema(footprint.border, fill, image, bool(choice))
    run_strips(_select, image, footprint.ndim, plan.rows.value, dense(heights), values, winners, fill, plan)
    return True
