"""Flat extrema over a large footprint, after Urbach and Wilkinson.

A table holds, for each pixel of the extended image, the extremum of the `2**level` from it on. Two entries cover a
chord. The levels are made one from another, so that only two are in memory. To find winners, an entry is an int64: the
pixel's key, and then its position counted backwards.
"""

import collections
import functools
import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from .borders import fill_for_extrema, fill_like, stand
from .launch import dense, hidden, kernel, revealed, run_flat, slots
from .numbers import extreme, from_key, mirrored, store, to_key, widened
from .patches import Footprint, find_strip, in_row, run_strips

_ROWS = 4
_SMALL_TABLE, _MOST_EXTENDED = 1 << 24, 4  # pixels, or else so many times those of the image
_NONE = tl.constexpr(-(2**63))


@kernel
def _extend(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    image: tl.tensor,
    table: tl.tensor,
    sizes: tl.tuple,
    fill: tl.tensor,
    BORDER: tl.constexpr,
    MAXIMUM: tl.constexpr,
    TRACK: tl.constexpr,
) -> None:
    """`sizes` are the image's, the table's and the origin, for the last axis and then for the two before it."""
    here, live = slots(first, count, FLAT)
    lengths, rest, source, stride, inside = revealed(sizes), here, here * 0, here * 0 + 1, live
    for axis in tl.static_range(0, 9, 3):
        i, has_pixel = stand(rest % lengths[axis + 1] - lengths[axis + 2], lengths[axis], BORDER)
        source, stride, inside = source + i * stride, stride * lengths[axis], inside & has_pixel
        rest //= lengths[axis + 1]
    pixel = widened(tl.load(image + (source + rest * stride), inside))
    entry = tl.where(inside, pixel, fill_like(fill, pixel))
    if TRACK:
        position = here % (lengths[1] * lengths[4] * lengths[7])
        entry = (to_key(entry if MAXIMUM else mirrored(entry)).to(tl.int64) << 32) + (2**31 - 1 - position)
        entry = tl.where(inside, entry, _NONE) if BORDER == "ignore" else entry
    store(table + here, entry, live)


@triton.jit
def _offset(cell: tl.tensor, height: tl.tensor, width: tl.tensor) -> tl.tensor:
    return (tl.load(cell) * height + tl.load(cell + 1)) * width + tl.load(cell + 2)


@kernel
def _join(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    results: tl.tensor,
    table: tl.tensor,
    cells: tl.tensor,
    count: tl.tensor,
    depth: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    HAS_RESULTS: tl.constexpr,
    MAXIMUM: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """The extremum of the table's entries at some cells, and of the results so far. The sizes are the table's."""
    strip, start, rows, best = find_strip(first, sizes, GRID, 3), _offset(cells, height, width), (), ()
    for row in tl.static_range(ROWS):
        y = tl.minimum(strip.y + row, strip.height - 1)
        rows += (table + (((strip.plane.to(tl.int64) * depth + strip.z) * height + y) * width + strip.x),)
        here, live = in_row(strip, row)
        best += (widened(tl.load(results + here if HAS_RESULTS else rows[row] + start, live)),)
    for k in range(0 if HAS_RESULTS else 3, 3 * count, 3):
        offset, joined = _offset(cells + k, height, width), ()
        for row in tl.static_range(ROWS):
            joined += (extreme(best[row], widened(tl.load(rows[row] + offset)), MAXIMUM),)
        best = joined
    for row in tl.static_range(ROWS):
        here, live = in_row(strip, row)
        store(results + here, best[row], live)


@kernel
def _unpack(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    entries: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    box_height: tl.tensor,
    box_width: tl.tensor,
    volume: tl.tensor,
    MAXIMUM: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, 3)
    here, live = in_row(strip, 0)
    entry, height, width = tl.load(entries + here, live), strip.height + box_height - 1, strip.width + box_width - 1
    value = from_key((entry >> 32).to(tl.int32), tl.zeros(here.shape, tl.float32))
    value, position = tl.where(entry == _NONE, float("-inf"), value), 2**31 - 1 - entry.to(tl.int32)
    line = (position // width // height - strip.z) * box_height + position // width % height - strip.y
    store(values + here, value if MAXIMUM else mirrored(value), live)
    store(winners + here, tl.where(entry == _NONE, volume, line * box_width + position % width - strip.x), live)


@functools.lru_cache(maxsize=256)
def _covers(footprint: Footprint) -> dict[int, list[tuple[int, int, int]]]:
    """For each level, the cells at which it is read."""
    cells = collections.defaultdict(list)
    for z, y, x, length in footprint.chords():
        level = length.bit_length() - 1
        cells[level] += [(z, y, start) for start in sorted({x, x + length - 2**level})]
    return dict(cells)


def _cells(footprint: Footprint | None, level: int) -> Tensor:
    """Without a footprint, the two that make the next level."""
    cells = _covers(footprint)[level] if footprint else [(0, 0, 0), (0, 0, 2**level)]
    return torch.tensor(cells, dtype=torch.int32, device="cpu")


def _join_into(results: Tensor, table: Tensor, cells: Tensor, has_results: bool, maximum: bool, rows: int) -> None:
    run_strips(_join, results, 3, rows, table, cells, len(cells), *table.shape[1:], has_results, maximum, rows)


def cover_chords(
    image: Tensor, maximum: bool, footprint: Footprint, fill: float, values: Tensor, winners: Tensor | None
) -> bool:
    """Fill `values` and `winners`, unless the window does not suit."""
    spatial = (1, 1, *image.shape[-footprint.ndim :])[-3:]
    extended, track = [n + k - 1 for n, k in zip(spatial, footprint.size, strict=True)], winners is not None
    planes, pixels = image.numel() // math.prod(spatial), math.prod(extended)
    is_light = pixels < 2**30 and planes * pixels <= max(_SMALL_TABLE, _MOST_EXTENDED * image.numel())
    if not is_light or (track and (image.element_size() > 4 or not image.is_floating_point())):
        return False
    fill = fill_for_extrema(footprint.border, fill, image, maximum)
    sizes = hidden([n for axis in (2, 1, 0) for n in (spatial[axis], extended[axis], footprint.origin[axis])])
    table = values.new_empty((planes, *extended), dtype=torch.int64 if track else values.dtype)
    run_flat(_extend, table, dense(image), table, sizes, fill, footprint.border, maximum, track)
    results, levels = (
        table.new_empty((planes, *spatial)) if track else values.view(planes, *spatial),
        _covers(footprint),
    )
    order = maximum or track, _ROWS if footprint.ndim > 1 else 1
    for level in range(max(levels) + 1):
        if level:
            table, below = table.new_empty((*table.shape[:-1], table.shape[-1] - 2 ** (level - 1))), table
            _join_into(table, below, kept_beside(image, _cells, None, level - 1), False, *order)
        if level in levels:
            _join_into(results, table, kept_beside(image, _cells, footprint, level), level > min(levels), *order)
    if track:
        run_strips(_unpack, results, 3, 1, values, winners, *footprint.size[1:], math.prod(footprint.size), maximum)
    return True
