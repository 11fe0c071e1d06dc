"""From the structure tensor to ellipses, and reductions over their row spans."""

import math

import triton
import triton.language as tl
from torch import Tensor

from .. import reference
from ..window import Window
from .bank import HIGHEST_LEVEL, Bank, in_lane, locate, own, span_bank, spans_of, window_bank
from .launch import Tile, dense, kernel, run_flat, slots
from .members import exchanged, is_unordered, select_into

_PI = tl.constexpr(math.pi)
_ONE_CELL = Window(None, [1, 1], [0, 0], "ignore", 0)


@triton.jit
def _arctangent(t: tl.tensor) -> tl.tensor:
    """For `t` in [0, 1], by halving the angle twice and a series. Triton's own is not there in the interpreter."""
    t = t / (1 + tl.sqrt(1 + t * t))
    t = t / (1 + tl.sqrt(1 + t * t))
    series = tl.zeros_like(t)
    for k in tl.static_range(23 if t.dtype == tl.float64 else 11, 0, -2):
        series = tl.full((), 1 / k, t.dtype) - series * t * t
    return 4 * t * series


@kernel
def _ellipse_shapes(
    first: tl.tensor, bank: Bank, xys: tl.tensor, yys: tl.tensor, coherences: tl.tensor, angles: tl.tensor
) -> None:
    at = locate(first, bank)
    here = own(bank, at)
    xx, along, yy = tl.load(bank.image + here), 2 * tl.load(xys + here), tl.load(yys + here)
    across, pi = xx - yy, tl.full((), _PI, xx.dtype)
    longer = tl.maximum(tl.abs(across), tl.abs(along))
    ratio = tl.where(longer > 0, tl.minimum(tl.abs(across), tl.abs(along)) / longer, 0.0)
    coherence = tl.where(longer > 0, longer / (xx + yy) * tl.sqrt(1 + ratio * ratio), 0.0)
    turn = _arctangent(ratio)
    turn = tl.where(tl.abs(along) > tl.abs(across), pi / 2 - turn, turn)
    turn = tl.where(across < 0, pi - turn, turn)
    angle = (tl.where(along < 0, -turn, turn) + pi) / 2
    tl.store(coherences + here, tl.minimum(coherence, 1.0), at.live)
    tl.store(angles + here, tl.where(angle >= pi, 0.0, angle), at.live)


@kernel
def _levels(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    keys: tl.tensor,
    table: tl.tensor,
    lanes: tl.tensor,
    TOP: tl.constexpr,
    TRANSPOSED: tl.constexpr,
) -> None:
    """Level `l` of the table has the largest of the `2**l` keys from each pixel on. Its transpose fills the keys."""
    here, live = slots(first, count, FLAT)
    best = tl.zeros(here.shape, tl.int64)
    for level in tl.static_range(TOP + 1):
        if TRANSPOSED:
            for k in tl.static_range(1 << level):
                best = tl.maximum(best, tl.load(table + (here - k * lanes), live & (here >= k * lanes), 0))
        else:
            for k in tl.static_range((1 << level) // 2, 1 << level):
                best = tl.maximum(best, tl.load(keys + (here + k * lanes), here + k * lanes < count, 0))
            tl.store(table + here, best, live)
        table += count
    if TRANSPOSED:
        tl.store(keys + here, best, live)


@kernel
def _ellipse_reduce(
    first: tl.tensor,
    bank: Bank,
    table: tl.tensor,
    count: tl.tensor,
    result: tl.tensor,
    TOP: tl.constexpr,
    TRANSPOSED: tl.constexpr,
) -> None:
    """A span is cut into pieces of up to `2 << TOP` pixels, each of which two entries of one level cover."""
    at, total = locate(first, bank), tl.zeros((1, bank.BLOCK), result.dtype.element_ty)
    spans, rows, lanes = spans_of(bank, at), bank.volume, bank.lanes
    value, y = tl.load(bank.image + own(bank, at)), tl.where(at.live, at.y - rows // 2, at.sizes.height)
    line = in_lane(bank, at, at.plane * at.pixels + y.to(tl.int64) * at.sizes.width).to(bank.INDEX)
    for _ in range(rows):
        left, right = tl.maximum(at.x + tl.load(spans), 0), tl.minimum(at.x + tl.load(spans + 1), at.sizes.width - 1)
        length = tl.where(y.to(tl.uint32) < at.sizes.height.to(tl.uint32), right + 1 - left, 0).to(tl.int32)
        for start in range(0, tl.max(length), 2 << TOP):
            piece = tl.minimum(length - start, 2 << TOP)
            level = tl.minimum(((piece | 1).to(tl.uint32).to(tl.float32).to(tl.int32, bitcast=True) >> 23) - 127, TOP)
            skip = piece - (1 << level)
            entry = table + (level.to(bank.INDEX) * count + line + (left + start).to(bank.INDEX) * lanes)
            total = exchanged(total, value, entry, piece > 0, TRANSPOSED)
            total = exchanged(total, value, entry + skip * lanes, skip > 0, TRANSPOSED)
        spans, y, line = spans + 2, y + 1, line + at.sizes.width.to(bank.INDEX) * lanes
    if not TRANSPOSED:
        tl.store(result + own(bank, at), total, at.live)


def ellipse_shapes(xx: Tensor, xy: Tensor, yy: Tensor) -> tuple[Tensor, Tensor]:
    coherence, angle = xx.new_empty(xx.shape), xx.new_empty(xx.shape)
    if xx.numel():
        bank = window_bank(xx, None, _ONE_CELL, Tile.streaming)
        bank.run(_ellipse_shapes, dense(xy), dense(yy), coherence, angle)
    return coherence, angle


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    if is_unordered(values, transposed):
        return reference.ellipse_reduce(values, shapes, spans, transposed)
    values, rows, lanes, count = dense(values), spans.shape[1], values.shape[-1], values.numel()
    top = 0 if values.is_floating_point() else min(max(rows.bit_length() - 2, 0), HIGHEST_LEVEL)
    result = values.new_zeros(values.shape) if transposed and not top else values.new_empty(values.shape)
    table = result if transposed else values
    if top:
        table = (values.new_zeros if transposed else values.new_empty)((top + 1, count))
        if not transposed:
            run_flat(_levels, values, values, table, lanes, top, False)
    # A program is one warp, which finds its longest span with no barrier.
    bank = span_bank(values, shapes, spans, 0, lambda _, pixels: Tile(1, 32, 1).fitted(pixels))
    bank.run(_ellipse_reduce, table, count, result, top, transposed)
    if top and transposed:
        run_flat(_levels, values, result, table, lanes, top, True)
    return result


def ellipse_select(keys: Tensor, shapes: Tensor, spans: Tensor, reach: int, rank: int, quantile: float) -> Tensor:
    result = keys.new_empty(keys.shape)
    select_into(result, span_bank(keys, shapes, spans, reach, Tile.holding), rank, quantile)
    return result
