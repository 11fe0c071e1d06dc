"""Extrema by visiting every cell, for the windows that nothing faster takes.

The footprint comes as a table of *pieces* of its rows, in row-major order. A thread takes a strip, whose rows share
the heights and the columns of a piece. It notes only which piece wins, and looks into that one again at the end.
"""

import functools
import math

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from ...support.dtypes import LIMITS
from .borders import fill_like, packed_fill, stand
from .launch import Plan, cdiv, dense, hidden, kernel, revealed
from .numbers import lowest_of, raised, repeated, signed, store, widened
from .patches import Footprint, Strip, find_strip, in_row, run_strips, words_of

_ROWS, _LONGEST_PIECE = 6, 9


@triton.jit
def _line(strip: Strip, row: tl.constexpr, piece: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """The offset of the row of the image that a piece lies on, and whether there is one."""
    y, has_line = stand(strip.y + row + tl.load(piece + 1), strip.height, P.border)
    z = strip.z
    if P.ndim == 3:
        z, has_slice = stand(z + tl.load(piece), strip.depth, P.border)
        has_line &= has_slice
    return ((strip.plane * strip.depth + z) * strip.height + y) * strip.width, has_line


@triton.jit
def _cells(strip: Strip, piece: tl.tensor, heights: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """For each: its column, whether there is one, whether the cell counts, and its height."""
    start, number, bits, cells = strip.x + tl.load(piece + 2), tl.load(piece + 3), tl.load(piece + 4), ()
    for k in tl.static_range(P.length):
        x, has_column = stand(start + k, strip.width, P.border)
        counts = tl.broadcast_to((bits >> k) & 1 != 0, x.shape)
        height = x if heights is None else widened(tl.load(heights + number + k))
        cells += ((x, has_column, counts & has_column if P.border == "ignore" else counts, height),)
    return cells


@triton.jit
def _term(
    line: tl.tensor, has_line: tl.tensor, cell: tl.tuple, fill: tl.tensor, sign: tl.tensor, P: tl.constexpr
) -> tl.tensor:
    pixel = widened(tl.load(line + cell[0]))
    if P.border == "constant":
        pixel = tl.where(has_line & cell[1], pixel, fill_like(fill, pixel))
    term = raised(signed(pixel, sign), cell[3]) if P.has_heights else signed(pixel, sign)
    return tl.where(cell[2], term, lowest_of(term))


@kernel
def _visit(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    pieces: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    earlier: tl.tensor,
    counts: tl.tuple,
    fill: tl.tensor,
    sign: tl.tensor,
    P: tl.constexpr,
) -> None:
    """`earlier` holds the winners of the pass before, if this is a later one over a box."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    count, volume, earlier_volume = revealed(counts)
    like = widened(tl.zeros(strip.x.shape, image.dtype.element_ty))
    if heights is not None:
        heights += strip.plane.to(tl.int64) * volume
        like += widened(tl.zeros(strip.x.shape, heights.dtype.element_ty))
    best = repeated(tl.broadcast_to(lowest_of(like), like.shape), P.rows)
    chosen = repeated(tl.full(like.shape, -1, tl.int32), P.rows)
    for i in range(count):
        cells, new_best, new_chosen = _cells(strip, pieces + 5 * i, heights, P), (), ()
        has_cell = cells[0][2]
        for k in tl.static_range(1, P.length):
            has_cell |= cells[k][2]
        for row in tl.static_range(P.rows):
            line, has_line = _line(strip, row, pieces + 5 * i, P)
            top = _term(image + line, has_line, cells[0], fill, sign, P)
            for k in tl.static_range(1, P.length):
                top = tl.maximum(top, _term(image + line, has_line, cells[k], fill, sign, P), tl.PropagateNan.ALL)
            wins = (~(top <= best[row]) & (best[row] == best[row])) | (chosen[row] < 0)
            wins &= has_cell & has_line if P.border == "ignore" else has_cell
            new_best += (tl.where(wins, top, best[row]),)
            new_chosen += (tl.where(wins, i, chosen[row]).to(tl.int32),)
        best, chosen = new_best, new_chosen
    for row in tl.static_range(P.rows):
        here, live = in_row(strip, row)
        value = signed(best[row], sign)
        if value.dtype.is_floating():
            value = value if heights is None else value + 0.0  # the difference of equals has no sign
        else:
            value = tl.minimum(tl.maximum(value, tl.full((), P.low, value.dtype)), tl.full((), P.high, value.dtype))
        store(values + here, value, live)
        if winners is not None:
            piece = pieces + 5 * tl.maximum(chosen[row], 0)
            cells = _cells(strip, piece, heights, P)
            line, has_line = _line(strip, row, piece, P)
            place, x, has_column = chosen[row] * 0, cells[0][0], cells[0][1]
            for k in tl.static_range(P.length - 1, -1, -1):
                term = _term(image + line, has_line, cells[k], fill, sign, P)
                holds = cells[k][2] & ((term == best[row]) | (term != term))
                place, x = tl.where(holds, k, place), tl.where(holds, cells[k][0], x)
                has_column = tl.where(holds, cells[k][1], has_column)
            number = (tl.load(piece + 3) + place) * earlier_volume
            if earlier is not None:
                number += tl.load(earlier + line + x, has_line & has_column, 0).to(tl.int32)
            store(winners + here, tl.where(chosen[row] < 0, volume * earlier_volume, number), live)


def _length(footprint: Footprint) -> int:
    return cdiv(footprint.size[2], cdiv(footprint.size[2], _LONGEST_PIECE))


def _pieces(footprint: Footprint) -> Tensor:
    """A row for each: the step to its first cell along three axes, that cell's number, and a bit for each cell."""
    array, length, width = footprint.array(), _length(footprint), footprint.size[2]
    starts = np.minimum(np.arange(0, width, length), width - length)
    bits = (array[..., starts[:, None] + np.arange(length)] << np.arange(length)).sum(-1)
    z, y, i = np.nonzero(bits)
    steps = [place - before for place, before in zip((z, y, starts[i]), footprint.origin, strict=True)]
    numbers = np.ravel_multi_index((z, y, starts[i]), footprint.size)
    return torch.from_numpy(np.stack([*steps, numbers, bits[z, y, i]], 1).astype(np.int32))


@functools.lru_cache(maxsize=256)
def _plan(ndim: int, border: str, length: int, words: int, has_heights: bool, dtype: torch.dtype) -> Plan:
    rows, (low, high) = 1 if ndim == 1 else _ROWS // words, (0, 0) if dtype.is_floating_point else LIMITS[dtype]
    return Plan(
        ndim=ndim, border=border, length=length, rows=rows, has_heights=has_heights, low=int(low), high=int(high)
    )


def visit_cells(
    image: Tensor,
    heights: Tensor | None,
    maximum: bool,
    footprint: Footprint,
    fill: float,
    values: Tensor,
    winners: Tensor | None,
    earlier: Tensor | None,
    earlier_volume: int,
) -> None:
    """Fill `values` and `winners`."""
    words, pieces = words_of(image if heights is None else heights), kept_beside(image, _pieces, footprint)
    plan = _plan(footprint.ndim, footprint.border, _length(footprint), words, heights is not None, image.dtype)
    counts = hidden((len(pieces), math.prod(footprint.size), earlier_volume))
    given = dense(heights), pieces, values, winners, earlier, counts, packed_fill(fill, image), 1 if maximum else -1
    run_strips(_visit, image, footprint.ndim, plan.rows.value, *given, plan)
