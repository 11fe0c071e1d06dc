"""Flat extrema along one axis, in a number of steps that grows with the logarithm of the window's length.

All lines of the image, each extended by its border, are laid end to end. A program takes a stretch of them, for a few
neighbouring columns. In each step a pixel joins its extremum to that of a later one, and so doubles what it covers.
"""

import math

import triton
import triton.language as tl
from torch import Tensor

from ..window import Window
from .borders import fill_like, packed_fill, stand
from .launch import cdiv, dense, index_type, kernel, launch, power_of_2
from .numbers import from_key, mirrored, store, to_key, widened

_TILE, _THREADS = 4096, 512
LONGEST = _TILE // 4


@triton.jit
def _source(
    line: tl.tensor, i: tl.tensor, column: tl.tensor, n: tl.tensor, inner: tl.tensor, BORDER: tl.constexpr
) -> tl.tuple:
    i, inside = stand(i, n, BORDER)
    return (line * n + i) * inner + column, inside


@kernel
def _double(
    first: tl.tensor,
    image: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    earlier: tl.tensor,
    earlier_volume: tl.tensor,
    lines: tl.tensor,
    n: tl.tensor,
    inner: tl.tensor,
    length: tl.tensor,
    origin: tl.tensor,
    fill: tl.tensor,
    BORDER: tl.constexpr,
    MAXIMUM: tl.constexpr,
    INDEX: tl.constexpr,
    TILE: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The image is `(lines, n, inner)`, and a tile is `COLUMNS` wide.

    `earlier` holds the winners of the passes along the later axes. An ignored border is read as a replicated one.
    """
    if COLUMNS == 1:
        inner = 1
    program, slot = (tl.program_id(0) + first).to(INDEX), tl.arange(0, TILE)
    across, results, place = tl.cdiv(inner, COLUMNS), TILE // COLUMNS - length + 1, slot // COLUMNS
    column, position = program % across * COLUMNS + slot % COLUMNS, program // across * results + place
    line = position // (n + length - 1)
    i = position - line * (n + length - 1)
    is_real = (line < lines) & (column < inner)
    source, inside = _source(line, i - origin, column, n, inner, BORDER)
    pixel = widened(tl.load(image + source, is_real))
    if BORDER == "constant":
        pixel = tl.where(inside, pixel, fill_like(fill, pixel))
    best, holder, covered = pixel if MAXIMUM else mirrored(pixel), place, length * 0 + 1
    if winners is not None:
        best = to_key(best)
    while covered < length:
        step = tl.minimum(covered, length - covered)
        later = (slot + step * COLUMNS) & (TILE - 1)
        other = tl.gather(best, later, 0)
        if winners is not None:
            holder = tl.where(other > best, tl.gather(holder, later, 0), holder)
        best, covered = tl.maximum(best, other, tl.PropagateNan.ALL), covered + step
    here, live = (line * n + i) * inner + column, is_real & (i < n) & (place < results)
    if winners is not None:
        best, number = from_key(best, pixel), holder - place
        if BORDER == "ignore":
            number = tl.maximum(number, origin - i)
        if earlier is not None:
            source, inside = _source(line, i - origin + number, column, n, inner, BORDER)
            number = number * earlier_volume + tl.load(earlier + source, live & inside, 0).to(tl.int32)
        store(winners + here, number, live)
    store(values + here, best if MAXIMUM else mirrored(best), live)


def double_along(
    image: Tensor,
    maximum: bool,
    line: Window,
    values: Tensor,
    winners: Tensor | None,
    earlier: Tensor | None,
    earlier_volume: int,
) -> None:
    """`line` is a box that is 1 along all axes but one, and at most `LONGEST` along that."""
    length = line.volume
    axis = list(line.size).index(length) - line.ndim
    n, inner = image.shape[axis], math.prod(image.shape[axis:][1:])
    lines = image.numel() // (n * inner)
    # A tile is wide enough to read whole sectors of memory, and tall enough that most of its pixels get a result.
    tallest = _TILE // power_of_2(length)
    columns = 1 if axis == -1 else max(min(tallest // 4, 32), min(tallest // 2, 8))
    extended = lines * (n + length - 1)
    programs = cdiv(extended, _TILE // columns - length + 1) * cdiv(inner, columns)
    sizes = lines, n, inner, length, line.origin[axis], packed_fill(line.fill, image)
    constants = line.border, maximum, index_type(extended * inner), _TILE, columns
    launch(
        _double,
        programs,
        image,
        dense(image),
        values,
        winners,
        earlier,
        earlier_volume,
        *sizes,
        *constants,
        threads=_THREADS,
    )
