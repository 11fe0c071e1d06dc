"""Sums over a fixed window."""

import functools

import triton
import triton.language as tl
from torch import Tensor

from ..window import Window, lines_of
from .bank import Bank, locate, ordinals, own, read, window_bank
from .borders import packed_fill
from .launch import Plan, Tile, dense, kernel
from .numbers import along_cells
from .patches import Footprint, Patch, find_strip, in_row, read_cells, read_patch, run_strips, words_of

_MOST_TAPS = 112  # registers, with those of the weights


@triton.jit
def _term(pixel: tl.tensor, weight: tl.tensor, MINIMA: tl.constexpr) -> tl.tensor:
    return tl.where((pixel <= weight) | (pixel != pixel), pixel, weight) if MINIMA else pixel * weight


@triton.jit
def _divided(total: tl.tensor, count: tl.tensor) -> tl.tensor:
    """Rounded exactly, so that the mean of equal values is that value."""
    if count is not None:
        total = tl.div_rn(total, count.to(tl.float32)) if total.dtype == tl.float32 else total / count
    return total


@kernel
def _sum(first: tl.tensor, bank: Bank, sums: tl.tensor, count: tl.tensor, MINIMA: tl.constexpr) -> None:
    """The bank's heights, if it has any, are weights, or with `MINIMA` a pattern."""
    at = locate(first, bank)
    total = tl.zeros((1, bank.BLOCK), sums.dtype.element_ty)
    for start in range(0, bank.n, bank.N):
        term, has, place = read(bank, at, ordinals(bank, start))
        if bank.heights is not None:
            term = _term(term, tl.load(bank.heights + place), MINIMA)
        total += along_cells(tl.where(has, term, 0))
    tl.store(sums + own(bank, at), _divided(total, count), at.live)


@kernel
def _small_sum(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    weights: tl.tensor,
    sums: tl.tensor,
    fill: tl.tensor,
    count: tl.tensor,
    MINIMA: tl.constexpr,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, P.ndim)
    pixels, inside = read_patch(image, strip, 0, fill, P)
    if weights is not None:
        cells = read_cells(weights + strip.plane.to(tl.int64) * P.volume if MINIMA else weights, P)
    for row in tl.static_range(P.rows):
        total = tl.zeros(strip.x.shape, sums.dtype.element_ty)
        for k in tl.static_range(P.count):
            term = pixels[P.windows[row][k]]
            if weights is not None:
                term = _term(term, cells[k], MINIMA)
                if P.border == "ignore":
                    term = tl.where(inside[P.windows[row][k]][0] & inside[P.windows[row][k]][1], term, 0)
            total += term
        here, live = in_row(strip, row)
        tl.store(sums + here, _divided(total, count), live)


@functools.lru_cache(maxsize=256)
def _plan(footprint: Footprint, is_weighted: bool, words: int) -> Plan | None:
    patch = Patch.fitting(footprint, _MOST_TAPS // words // (1 + is_weighted), 4)
    return patch.planned() if patch else None


def _summed(
    image: Tensor, weights: Tensor | None, window: Window, minima: bool = False, count: int | None = None
) -> Tensor:
    """Weights are the same for all planes, and a pattern is not. The sums are divided by a `count`."""
    sums = image.new_empty(image.shape)
    if plan := _plan(Footprint.of(window), weights is not None, words_of(image)):
        fill = packed_fill(window.fill if window.border == "constant" else 0, image)
        run_strips(_small_sum, image, window.ndim, plan.rows.value, dense(weights), sums, fill, count, minima, plan)
    else:
        bank = window_bank(image, weights, window, Tile.streaming)
        (bank if minima else bank._replace(volume=0)).run(_sum, sums, count, minima)
    return sums


def window_sum(image: Tensor, window: Window, count: int | None = None) -> Tensor:
    fill, is_whole = window.fill, window.mask is not None or window.volume * words_of(image) <= 81
    for line in (lines := [window] if is_whole else lines_of(window)):
        image = _summed(image, None, line.filled(fill), count=count if line is lines[-1] else None)
        fill *= line.volume
    return image


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    return _summed(image, weights, window)


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    return _summed(image, pattern, window, minima=True)


def window_mean(image: Tensor, window: Window) -> Tensor:
    return window_sum(image if image.is_floating_point() else image.float(), window, window.cell_count)
