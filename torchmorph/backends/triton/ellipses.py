"""From the structure tensor to ellipses, and reductions over their row spans."""

import math

import triton
import triton.language as tl
from torch import Tensor

from .. import reference
from ..window import Window
from .bank import Bank, in_lane, locate, ordinals, own, window_bank
from .launch import Tile, dense, kernel, plane_offsets
from .members import exchanged, is_unordered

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
    tl.store(coherences + here, tl.minimum(coherence, 1.0), at[2])
    tl.store(angles + here, tl.where(angle >= pi, 0.0, angle), at[2])


@kernel
def _ellipse_reduce(
    first: tl.tensor,
    bank: Bank,
    shapes: tl.tensor,
    offsets: tl.tensor,
    spans: tl.tensor,
    rows: tl.tensor,
    result: tl.tensor,
    TRANSPOSED: tl.constexpr,
) -> None:
    at, total = locate(first, bank), tl.zeros((1, bank.BLOCK), result.dtype.element_ty)
    plane, pixel, _, _, y, x, _ = at
    spans += tl.load(shapes + tl.load(offsets + plane) + pixel).to(tl.int64) * (2 * rows)
    for row in range(rows):
        there = y + (row - rows // 2)
        left = tl.maximum(x + tl.load(spans + 2 * row), 0)
        length = tl.minimum(x + tl.load(spans + 2 * row + 1), bank.width - 1) + 1 - left
        length = tl.where((there >= 0) & (there < bank.height), length, 0).to(tl.int32)
        for start in range(0, tl.max(length), bank.N):
            column = ordinals(bank, start)
            source = in_lane(bank, at, plane * bank.pixels + (there * bank.width + left + column))
            total = exchanged(bank, at, total, source, column < length, result, TRANSPOSED)
    if not TRANSPOSED:
        tl.store(result + own(bank, at), total, at[2])


def ellipse_shapes(xx: Tensor, xy: Tensor, yy: Tensor) -> tuple[Tensor, Tensor]:
    coherence, angle = xx.new_empty(xx.shape), xx.new_empty(xx.shape)
    if xx.numel():
        bank = window_bank(xx, None, _ONE_CELL, Tile.streaming)
        bank.run(_ellipse_shapes, dense(xy), dense(yy), coherence, angle)
    return coherence, angle


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    if is_unordered(values, transposed):
        return reference.ellipse_reduce(values, shapes, spans, transposed)
    result, rows, lanes = values.new_zeros(values.shape), spans.shape[1], values.shape[-1]
    tile = Tile.streaming(rows + 3, values.shape[-2] * triton.next_power_of_2(lanes), 128)
    bank = window_bank(values, None, _ONE_CELL, lambda *_: tile, spatial=shapes.shape[-2:]).with_lanes(lanes)
    shapes = shapes.flatten(-2)
    bank.run(_ellipse_reduce, shapes, plane_offsets(shapes, 1), dense(spans), rows, result, transposed)
    return result
