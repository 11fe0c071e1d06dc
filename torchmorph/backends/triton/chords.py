"""Flat extrema over any footprint, by its *chords*: the runs of cells in its columns. After Urbach and Wilkinson.

One kernel makes a table of the extended image, with the maximum of the runs of a few lengths from each pixel down.
Another joins the entries that cover the chords. Neither has the footprint compiled into it.

The table is `(planes, depth, height, lengths, width)`. A minimum is the maximum of the mirrored image. To find
winners, an entry is an int64: the pixel's key, and then its position counted backwards.
"""

import collections
import functools
import math
from collections.abc import Sequence

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from .borders import fill_for_extrema, fill_like, stand
from .launch import cdiv, dense, hidden, kernel, revealed
from .numbers import from_key, signed, store, to_key, widened
from .patches import Footprint, find_strip, loaded, run_strips, store_rows

_ROWS, _TABULATED_ROWS = 8, 12
_LONGEST = 16  # of the runs that are made in registers. A longer one joins up to four of the length before
_READS_A_LENGTH, _READS_A_LAUNCH = 3, 9  # that cost as much as having one more in the table
_SMALL_TABLE, _MOST_EXTENDED = 1 << 24, 4  # pixels, or else so many times those of the image
_NONE, _LAST = tl.constexpr(-(2**63)), tl.constexpr(2**31 - 1)
_HELD, _LEVELS = tl.constexpr(_LONGEST), tl.constexpr(_LONGEST.bit_length())


@triton.jit
def _joined(runs: tl.tuple, STEP: tl.constexpr, COUNT: tl.constexpr) -> tl.tuple:
    longer = ()
    for i in tl.static_range(COUNT):
        longer += (tl.maximum(runs[i], runs[i + STEP], tl.PropagateNan.ALL),)
    return longer


@kernel
def _tabulate(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    table: tl.tensor,
    source: tl.tuple,
    wanted: tl.tensor,
    count: tl.tensor,
    fill: tl.tensor,
    sign: tl.tensor,
    BORDER: tl.constexpr,
    TRACK: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """`source` is the image's size and the origin. `wanted` has a bit for each length, of `count` in the table."""
    strip = find_strip(first, sizes, GRID, 3)
    depth, height, width, origin_z, origin_y, origin_x = revealed(source)
    z, has_slice = stand(strip.z - origin_z, depth, BORDER)
    x, has_column = stand(strip.x - origin_x, width, BORDER)
    column, pointers, inside = image + (((strip.plane * depth + z) * height).to(tl.int64) * width + x), (), ()
    for i in tl.static_range(ROWS + _HELD - 1):
        y, has_row = stand(strip.y - origin_y + i, height, BORDER)
        pointers, inside = pointers + (column + y * width,), inside + (has_row & (has_slice & has_column),)  # noqa: RUF005
    pixels, runs = loaded(pointers), ()
    for i in tl.static_range(ROWS + _HELD - 1):
        entry = signed(tl.where(inside[i], pixels[i], fill_like(fill, pixels[i])), sign)
        if TRACK:
            position = (strip.z * strip.height + strip.y + i) * strip.width + strip.x
            entry = (to_key(entry).to(tl.int64) << 32) + (_LAST - position)
            entry = tl.where(inside[i], entry, _NONE) if BORDER == "ignore" else entry
        runs += (entry,)
    pitch, rows = count * strip.width, tl.where(strip.live, strip.height - strip.y, 0)
    table += ((strip.plane * strip.depth + strip.z) * strip.height + strip.y).to(tl.int64) * pitch + strip.x
    for level in tl.static_range(_LEVELS):
        for length in tl.static_range(2**level, min(2 ** (level + 1), _HELD + 1)):
            if wanted & (1 << length):
                store_rows(table, pitch, _joined(runs, length - 2**level, ROWS), rows)
                table += strip.width
        if 2**level < _HELD:
            runs = _joined(runs, 2**level, len(runs) - 2**level)


@kernel
def _join(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    table: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    cells: tl.tensor,
    shape: tl.tuple,
    sign: tl.tensor,
    NDIM: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """`cells` are steps to entries, in slices, in rows of a slice of the table, and in columns. The last is doubled."""
    strip = find_strip(first, sizes, GRID, NDIM)
    reads, depth, height, count, width, pitch = revealed(shape)
    start, rows = ((strip.plane * depth + strip.z) * height + strip.y).to(tl.int64) * (count * width) + strip.x, ()
    for row in tl.static_range(ROWS):
        rows += (table + start + tl.minimum(row, strip.height - 1 - strip.y) * (count * width),)
    best = [widened(tl.load(pointer + _offset(cells, height * count, width, NDIM))) for pointer in rows]
    for _ in range(reads // 2):
        a, b = _offset(cells + 3, height * count, width, NDIM), _offset(cells + 6, height * count, width, NDIM)
        cells, joined = cells + 6, ()
        for row in tl.static_range(ROWS):
            both = tl.maximum(widened(tl.load(rows[row] + a)), widened(tl.load(rows[row] + b)), tl.PropagateNan.ALL)
            joined += (tl.maximum(best[row], both, tl.PropagateNan.ALL),)
        best = joined
    start = ((strip.plane * strip.depth + strip.z) * strip.height + strip.y).to(tl.int64) * pitch + strip.x
    for row in tl.static_range(ROWS):
        here, live, value = start + row * pitch, strip.live & (strip.y + row < strip.height), best[row]
        if winners is not None:
            kd, kh, kw = depth - strip.depth + 1, height - strip.height + 1, width - strip.width + 1
            position, is_empty = _LAST - value.to(tl.int32), value == _NONE
            z, y = position // width // height - strip.z, position // width % height - strip.y - row
            number = (z * kh + y) * kw + position % width - strip.x
            store(winners + here, tl.where(is_empty, kd * kh * kw, number), live)
            level = from_key((value >> 32).to(tl.int32), tl.zeros(here.shape, tl.float32))
            value = signed(tl.where(is_empty, float("-inf"), level), sign) + 0.0  # a key's zero has no sign
        else:
            value = signed(value, sign)
        store(values + here, value, live)


@triton.jit
def _offset(cell: tl.tensor, rows: tl.tensor, width: tl.tensor, NDIM: tl.constexpr) -> tl.tensor:
    row = tl.load(cell) * rows + tl.load(cell + 1) if NDIM == 3 else tl.load(cell + 1)
    return row * width + tl.load(cell + 2)


def _tops(chord: int, length: int) -> list[int]:
    """Where the runs start that cover a chord."""
    return [*range(0, chord - length, length), chord - length]


def _cheapest_lengths(chords: Sequence[int]) -> list[int]:
    """A chord is covered by runs of the longest length in the table that fits it."""
    counts = collections.Counter(chords)

    @functools.cache
    def starting_at(length: int) -> tuple[int, list[int]]:
        def reads(below: float) -> int:
            return sum(n * cdiv(chord, length) for chord, n in counts.items() if length <= chord < below)

        later = {k for k in (*counts, *range(_LONGEST), 4 * length) if length < k <= max(4 * length, _LONGEST)}
        ways = [(reads(k) + starting_at(k)[0], starting_at(k)[1]) for k in later if k <= max(counts)]
        cost, others = min([(reads(math.inf), []), *ways])
        return cost + (_READS_A_LENGTH if length <= _LONGEST else _READS_A_LAUNCH), [length, *others]

    return min(starting_at(length) for length in range(1, min(*counts, _LONGEST) + 1))[1]


@functools.lru_cache(maxsize=1024)
def _cover(footprint: Footprint) -> tuple[list[int], tuple[tuple[int, int, int], ...]]:
    """The lengths in the table, and the steps to the entries that cover the footprint."""
    chords = footprint.chords(1)
    lengths, steps = _cheapest_lengths([chord for *_, chord in chords]), []
    for z, y, x, chord in chords:
        number, length = max((number, length) for number, length in enumerate(lengths) if length <= chord)
        steps += [(z, (y + top) * len(lengths) + number, x) for top in _tops(chord, length)]
    return lengths, tuple(sorted(steps))


def _cells(steps: Sequence[tuple[int, int, int]]) -> Tensor:
    return torch.tensor([*steps, steps[-1]], dtype=torch.int32, device="cpu")


def _steps_of(footprint: Footprint) -> Tensor:
    return _cells(_cover(footprint)[1])


def _lengthen(table: Tensor, number: int, shorter: int, length: int) -> None:
    """Makes the runs of that number from those before. Those that cross into the next plane are never read."""
    (count, width), rows = table.shape[-2:], table.shape[:-2].numel() - (length - shorter)
    steps = tuple((0, top * count + number - 1, 0) for top in _tops(length, shorter))
    cells, shape = kept_beside(table, _cells, steps), hidden((len(steps), 1, rows, count, width, count * width))
    given = table.view(-1)[number * width :], None, cells, shape, 1
    run_strips(_join, table, 2, _ROWS, *given, 2, _ROWS, shape=(rows, width))


def cover_chords(
    image: Tensor, maximum: bool, footprint: Footprint, fill: float, values: Tensor, winners: Tensor | None
) -> bool:
    """Fill `values` and `winners`, unless the window does not suit."""
    spatial, track = (1, 1, *image.shape[-footprint.ndim :])[-3:], winners is not None
    footprint = footprint if track else footprint.for_flat_extrema()
    if footprint.ndim == 1:
        spatial, footprint = (1, spatial[2], 1), footprint.upright()
    extended = [n + k - 1 for n, k in zip(spatial, footprint.size, strict=True)]
    planes, pixels = image.numel() // math.prod(spatial), math.prod(extended)
    if planes * pixels > max(_SMALL_TABLE, _MOST_EXTENDED * image.numel()):
        return False
    lengths, steps = _cover(footprint)
    if pixels * len(lengths) >= 2**30 or (track and (image.element_size() > 4 or not image.is_floating_point())):
        return False
    table = values.new_empty((planes, *extended[:2], len(lengths), extended[2]), dtype=torch.int64 if track else None)
    source, wanted = hidden((*spatial, *footprint.origin)), sum(1 << k for k in lengths if k <= _LONGEST)
    fill, sign = fill_for_extrema(footprint.border, fill, image, maximum), 1 if maximum else -1
    given = table, source, wanted, len(lengths), fill, sign, footprint.border, track, _TABULATED_ROWS
    run_strips(_tabulate, dense(image), 3, _TABULATED_ROWS, *given, shape=(planes, *extended))
    for number, length in enumerate(lengths):
        if length > _LONGEST:
            _lengthen(table, number, lengths[number - 1], length)
    cells, shape = kept_beside(image, _steps_of, footprint), hidden((len(steps), *table.shape[1:], spatial[2]))
    given = values, winners, cells, shape, sign, max(footprint.ndim, 2), _ROWS
    run_strips(_join, table, 3, _ROWS, *given, shape=(planes, *spatial))
    return True
