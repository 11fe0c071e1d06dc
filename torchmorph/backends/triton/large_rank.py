"""Flat ranks over a large window, at a cost that goes by the size of a tile and not by that of the window.

The pixels that a tile of results reads are sorted, which is the ordinal transform of Weiss, "Fast Isotropic Median
Filtering". Each 32 in that order are the bits of a *word*. For each word and axis, a table holds the bits of the pixels
that lie before each position. So a difference of two entries for each axis gives the pixels within a box, and a
footprint is a few boxes. A thread goes through the words, and counts the bits of its window up to the rank.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from ...support.dtypes import LIMITS
from ..order import Order
from .borders import fill_like, packed_fill, stand
from .launch import Plan, bits_of, cdiv, dense, hidden, kernel, power_of_2, revealed, run_flat, slots
from .numbers import from_key, store, to_key, top_of, widened
from .patches import Footprint
from .ranking import ordered

_MOST_BYTES = 1 << 28  # of scratch memory for the tiles that go together
_MOST_PIXELS = 1 << 16  # of a tile
_MOST_STEP = tl.constexpr(_MOST_PIXELS // 2)
# Instructions: for a cell by bisection; for a box in a word, along each axis; and to sort and tabulate a pixel.
_A_CELL, _A_BOX, _A_PIXEL = 120, 10, 400


class _Tile(NamedTuple):
    read: tuple[int, ...]
    made: tuple[int, ...]

    @property
    def words(self) -> int:
        return cdiv(math.prod(self.read), 32)

    @property
    def places(self) -> int:
        """The entries of a word: for each axis, one before each position, and one after the last."""
        return sum(self.read) + 3


@triton.jit
def _split(number: tl.tensor, sizes: tl.tuple) -> tl.tuple:
    """The coordinates of an offset within its own box of these sizes."""
    return number // sizes[2] // sizes[1] % sizes[0], number // sizes[2] % sizes[1], number % sizes[2]


@triton.jit
def _corner(tile: tl.tensor, size: tl.tuple, made: tl.tuple) -> tl.tuple:
    """The plane of a tile, and its first result."""
    grid = tl.cdiv(size[0], made[0]), tl.cdiv(size[1], made[1]), tl.cdiv(size[2], made[2])
    z, y, x = _split(tile, grid)
    return (tile // grid[2] // grid[1] // grid[0]).to(tl.int64), (z * made[0], y * made[1], x * made[2])


@kernel
def _tile_keys(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    image: tl.tensor,
    present: tl.tensor,
    keys: tl.tensor,
    counted: tl.tensor,
    sizes: tl.tuple,
    fill: tl.tensor,
    BORDER: tl.constexpr,
) -> None:
    here, live = slots(first, count, FLAT)
    given = revealed(sizes)
    size, read, origin, pixels = given[:3], given[3:6], given[9:12], given[3] * given[4] * given[5]
    source, corner = _corner(here // pixels + given[12], size, given[6:9])
    place, inside = _split(here, read), live
    for axis in tl.static_range(3):
        i, has_pixel = stand(corner[axis] + place[axis] - origin[axis], size[axis], BORDER)
        source, inside = source * size[axis] + i, inside & has_pixel
    pixel, has = widened(tl.load(image + source, inside)), inside
    if present is not None:
        has = tl.load(present + source, inside, 0) != 0
    tl.store(keys + here, to_key(tl.where(inside, pixel, fill_like(fill, pixel))), live)
    if counted is not None:
        tl.store(counted + here, (has if BORDER == "ignore" else has | ~inside).to(tl.uint8), live)


@kernel
def _mark(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    places: tl.tensor,
    counted: tl.tensor,
    table: tl.tensor,
    sizes: tl.tuple,
    NDIM: tl.constexpr,
) -> None:
    """Sets each pixel's bit just after its position. Running sums then make the table."""
    here, live = slots(first, count, FLAT)
    read = revealed(sizes)[3:6]
    pixels = read[0] * read[1] * read[2]
    tile, ordinal, place = here // pixels, here % pixels, tl.load(places + here, live, 0).to(tl.int32)
    if counted is not None:
        live &= tl.load(counted + tile * pixels + place, live, 0) != 0
    table += (tile * tl.cdiv(pixels, 32) + (ordinal >> 5)) * (read[0] + read[1] + read[2] + 3)
    for axis in tl.static_range(3):
        if axis + NDIM >= 3:
            tl.atomic_add(table + _split(place, read)[axis] + 1, 1 << (ordinal & 31).to(tl.int32), live, sem="relaxed")
        table += read[axis] + 1


@triton.jit
def _ones(word: tl.tensor) -> tl.tensor:
    """The number of set bits. Compilers know this form, and make one instruction of it."""
    x = word.to(tl.uint32, bitcast=True)
    x -= (x >> 1) & 0x55555555
    x = (x & 0x33333333) + ((x >> 2) & 0x33333333)
    return ((((x + (x >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24).to(tl.int32)


@triton.jit
def _nth_bit(word: tl.tensor, n: tl.tensor) -> tl.tensor:
    place = tl.zeros(word.shape, tl.int32)
    for level in tl.static_range(4, -1, -1):
        below = _ones((word >> place) & ((1 << 2**level) - 1))
        place, n = tl.where(n >= below, place + 2**level, place), tl.where(n >= below, n - below, n)
    return place


@triton.jit
def _in_window(view: tl.tuple, word: tl.tensor, P: tl.constexpr) -> tl.tensor:
    """The bits of a word that lie in each thread's window."""
    entries, step, extent, boxes, count = view
    bits = tl.zeros(entries[0].shape, tl.int32)
    for box in range(1 if P.is_box else count):
        inside = bits * 0 - 1
        for axis in tl.static_range(3 - P.ndim, 3):
            start = entries[axis] + word * step
            if P.is_box:
                inside &= tl.load(start + extent[axis]) - tl.load(start)
            else:
                bounds = boxes + 6 * box + axis
                inside &= tl.load(start + tl.load(bounds + 3)) - tl.load(start + tl.load(bounds))
        bits |= inside
    return bits


@kernel
def _count_up(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    keys: tl.tensor,
    places: tl.tensor,
    table: tl.tensor,
    boxes: tl.tensor,
    values: tl.tensor,
    winners: tl.tensor,
    sizes: tl.tuple,
    rank: tl.tensor,
    quantile: tl.tensor,
    P: tl.constexpr,
) -> None:
    here, live = slots(first, count, FLAT)
    given = revealed(sizes)
    size, read, made, here = given[:3], given[3:6], given[6:9], tl.minimum(here, count - 1)
    tile, place, pixels = here // (made[0] * made[1] * made[2]), _split(here, made), read[0] * read[1] * read[2]
    target, corner = _corner(tile + given[12], size, made)
    words, step = tl.cdiv(pixels, 32), read[0] + read[1] + read[2] + 3
    keys, places, table = keys + tile * pixels, places + tile * pixels, table + tile * words * step
    entries, extent = (), (read[0] - made[0] + 1, read[1] - made[1] + 1, read[2] - made[2] + 1)
    for axis in tl.static_range(3):
        target, live = (
            target * size[axis] + corner[axis] + place[axis],
            live & (corner[axis] + place[axis] < size[axis]),
        )
        entries += (table + place[axis],)
        table += read[axis] + 1
    view, zero = (entries, step, extent, boxes, given[13]), tl.zeros(here.shape, tl.int32)
    total = zero + given[14]
    if P.has_gaps:
        total = zero
        for word in range(words):
            total += _ones(_in_window(view, word, P))
    left, found, within = ordered(total, rank, quantile), zero, zero
    for word in range(words):
        found, within = tl.where(left >= 0, word, found).to(tl.int32), tl.where(left >= 0, left, within)
        left -= _ones(_in_window(view, word, P))
    ordinal = tl.minimum(32 * found + _nth_bit(_in_window(view, found, P), within), pixels - 1)
    key, like = tl.load(keys + ordinal), widened(tl.zeros(here.shape, values.dtype.element_ty))
    if like.dtype.is_floating():  # a NaN is the result. Those come last
        word = words - 1
        while (
            tl.max(
                (tl.load(keys + tl.minimum(32 * word + 31, pixels - 1), here * 0 + word >= 0, 0) == top_of(key)).to(
                    tl.int32
                )
            )
            > 0
        ):
            bits = _in_window(view, word, P)
            last = tl.load(keys + 32 * word + _nth_bit(bits, _ones(bits) - 1), bits != 0, 0)
            key, word = tl.where(last == top_of(key), last, key), word - 1
    store(values + target, tl.where(total > 0, from_key(key, like), tl.full((), P.neutral[0], like.dtype)), live)
    if winners is not None:
        cell = _split(tl.load(places + _first_holder(view, keys, key, pixels, total > 0, P)).to(tl.int32), read)
        number = ((cell[0] - place[0]) * extent[1] + cell[1] - place[1]) * extent[2] + cell[2] - place[2]
        store(winners + target, tl.where(total > 0, number, extent[0] * extent[1] * extent[2]), live)


@triton.jit
def _first_holder(
    view: tl.tuple, keys: tl.tensor, key: tl.tensor, pixels: tl.tensor, exists: tl.tensor, P: tl.constexpr
) -> tl.tensor:
    """The first ordinal in each window with this key. The sort has left equal keys in row-major order."""
    low, step = tl.zeros(key.shape, tl.int32), tl.full((), _MOST_STEP, tl.int32)
    while step > 0:
        is_lower = tl.load(keys + low + step - 1, low + step < pixels, 0) < key
        low, step = tl.where(is_lower & (low + step < pixels), low + step, low), step >> 1
    word = low >> 5
    bits = tl.where(exists, _in_window(view, word, P) & (-1 << (low & 31)), 1)
    while tl.min((bits != 0).to(tl.int32)) == 0:
        word += (bits == 0).to(tl.int32)
        bits = tl.where(bits == 0, _in_window(view, word, P), bits)
    return 32 * word + _ones((bits & -bits) - 1)


@functools.lru_cache(maxsize=256)
def _boxes(footprint: Footprint) -> Tensor:
    """The first and the last corner of each. A chord along a row grows down as far as the footprint holds it."""
    if footprint.mask is None:
        return torch.tensor([[0, 0, 0, *footprint.size]], dtype=torch.int32, device="cpu")
    array, boxes = footprint.array(), set()
    for z, y, x, length in footprint.chords(2):
        low, high = [z, y, x], [z + 1, y + 1, x + length]
        for axis in (1, 0):
            across = [slice(None) if i == axis else slice(low[i], high[i]) for i in range(3)]
            holds = array[tuple(across)].all(tuple({0, 1, 2} - {axis}))
            gaps = np.flatnonzero(~np.r_[False, holds, False])
            low[axis], high[axis] = gaps[gaps <= low[axis]].max(), gaps[gaps > low[axis]].min() - 1
        boxes.add((*map(int, low), *map(int, high)))
    return torch.tensor(sorted(boxes), dtype=torch.int32, device="cpu")


@functools.lru_cache(maxsize=1024)
def _cheapest_tile(footprint: Footprint, spatial: tuple[int, ...]) -> _Tile | None:
    """None if bisection does better."""
    best, least, boxes = None, float(_A_CELL * footprint.count()), len(_boxes(footprint))
    sides = [{k} if k == 1 else {power_of_2(k + 1) << i for i in range(5)} for k in footprint.size]
    for read in itertools.product(*sides):
        read = tuple(min(side, n + k - 1) for side, n, k in zip(read, spatial, footprint.size, strict=True))
        tile = _Tile(read, tuple(side - k + 1 for side, k in zip(read, footprint.size, strict=True)))
        tiles = math.prod(map(cdiv, spatial, tile.made))
        scans = math.prod(tile.made) * tile.words * _A_BOX * footprint.ndim * boxes
        cost = tiles * (scans + _A_PIXEL * math.prod(read) + 20 * tile.words * tile.places) / math.prod(spatial)
        if cost < least and math.prod(read) <= _MOST_PIXELS and 8 * tile.words * tile.places <= _MOST_BYTES:
            best, least = tile, cost
    return best


@functools.cache
def _plan(ndim: int, is_box: bool, has_gaps: bool, neutral: float) -> Plan:
    return Plan(ndim=ndim, is_box=is_box, has_gaps=has_gaps, neutral=[neutral])


def rank_by_ordinals(
    image: Tensor,
    present: Tensor | None,
    order: Order,
    footprint: Footprint,
    fill: float,
    values: Tensor,
    winners: Tensor | None,
) -> bool:
    """Fill `values` and `winners`, unless the window does not suit."""
    spatial = (1, 1, *image.shape[-footprint.ndim :])[-3:]
    if math.prod(footprint.size) > _MOST_PIXELS or (tile := _cheapest_tile(footprint, spatial)) is None:
        return False
    tiles, pixels = image.numel() // math.prod(spatial) * math.prod(map(cdiv, spatial, tile.made)), math.prod(tile.read)
    boxes, has_gaps = kept_beside(image, _boxes, footprint), present is not None or footprint.border == "ignore"
    plan = _plan(footprint.ndim, footprint.mask is None, has_gaps, +LIMITS[image.dtype][not order.from_top])
    image, present, fill = dense(image), dense(present), packed_fill(fill, image)
    together = max(_MOST_BYTES // (40 * pixels + 4 * tile.words * tile.places), 1)
    for start in range(0, tiles, together):
        count = min(together, tiles - start)
        sizes = hidden((*spatial, *tile.read, *tile.made, *footprint.origin, start, len(boxes), footprint.count()))
        keys = image.new_empty((count, pixels), dtype=torch.int64 if image.element_size() == 8 else torch.int32)
        counted = torch.empty_like(keys, dtype=torch.uint8) if has_gaps else None
        run_flat(_tile_keys, keys, image, present, keys, counted, sizes, fill, footprint.border)
        keys, places = keys.sort(stable=True)
        table = keys.new_zeros(count * tile.words * tile.places, dtype=torch.int32)
        run_flat(_mark, keys, places, counted, table, sizes, footprint.ndim)
        table.cumsum_(0)  # it wraps around, and differences are still right
        given = keys, places, table, boxes, values, winners, sizes, order.rank, bits_of(order.quantile), plan
        run_flat(_count_up, keys.new_empty(()).expand(count, *tile.made), *given)
    return True
