"""How a kernel finds its pixels when the window is compiled into it.

A thread takes a *strip*: a few rows of one column. Neighbouring threads take neighbouring columns. A *patch* is all
that the windows of some of those rows cover, and its pixels are the *taps*. Each tap is loaded once into a register,
and the border is worked out once for each row and column of a patch, not for each cell of a window.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import triton
import triton.language as tl
from torch import Tensor

from ..window import Window
from . import launch as launching
from .borders import fill_like, stand
from .launch import Plan, block_for, cdiv, dense, grid_of, hidden, index_type, launch, revealed
from .numbers import store, widened

Cell = tuple[int, int, int]

_LONGEST_COMMON = 7


class Footprint(NamedTuple):
    """A window as a key for remembering plans. It has three axes, of which the last `ndim` are real."""

    mask: bytes | None
    size: tuple[int, ...]
    origin: tuple[int, ...]
    border: str
    ndim: int

    @staticmethod
    def around(window: Window, mask: bytes | None = None) -> "Footprint":
        """That of the window's whole box."""
        padding = 3 - len(window.size)
        size, origin = (1,) * padding + tuple(window.size), (0,) * padding + tuple(window.origin)
        return Footprint(mask, size, origin, window.border, 3 - padding)

    @staticmethod
    def of(window: Window) -> "Footprint":
        return Footprint.around(window, None if window.mask is None else window.mask.numpy().tobytes())

    def array(self) -> np.ndarray:
        return np.ones(self.size, bool) if self.mask is None else np.frombuffer(self.mask, bool).reshape(self.size)

    def count(self) -> int:  # type: ignore[override]
        return self.size[0] * self.size[1] * self.size[2] if self.mask is None else int(self.array().sum())

    def cells(self) -> list[Cell]:
        return [(z, y, x) for z, y, x in np.argwhere(self.array()).tolist()]

    def chords(self, axis: int) -> list[tuple[int, int, int, int]]:
        """The runs of cells along an axis: the first cell of each, and its length."""
        rises = np.diff(np.moveaxis(self.array(), axis, 2).astype(np.int8), prepend=0, append=0)
        starts, stops = np.argwhere(rises > 0), np.nonzero(rises < 0)[2]
        cells = np.insert(starts[:, :2], axis, starts[:, 2], 1)
        return [(z, y, x, length) for z, y, x, length in np.c_[cells, stops - starts[:, 2]].tolist()]

    def upright(self) -> "Footprint":
        """That of a signal, as one column."""
        return self._replace(size=(1, self.size[2], 1), origin=(0, self.origin[2], 0))

    def is_common(self) -> bool:
        """Whether it is one of the few that are worth a kernel of their own: a small cube, or a pixel's neighbours."""
        if self.mask is None:
            return len(set(self.size) - {1}) <= 1 and max(self.size) <= _LONGEST_COMMON
        moves = np.abs(np.indices(self.size) - np.reshape(self.origin, (3, 1, 1, 1))).sum(0)
        return max(self.size) == 3 and any((self.array() == (moves <= most)).all() for most in (1, 2))

    @functools.lru_cache(maxsize=1024)  # noqa: B019
    def for_flat_extrema(self) -> "Footprint":
        """A replicated border is cheaper than an ignored one, and the same where it brings in no pixel from outside."""
        if self.border != "ignore":
            return self
        if self.mask is None:  # which may be too large to lay out
            return self._replace(border="replicate")
        for axis, origin in enumerate(self.origin):
            rises = np.diff(np.moveaxis(self.array(), axis, 0).astype(np.int8), axis=0)
            if (rises[:origin] < 0).any() or (rises[origin:] > 0).any():
                return self
        return self._replace(border="replicate")


class Patch:
    """The taps of `rows` windows, one below the other."""

    def __init__(self, footprint: Footprint, rows: int, cells: Sequence[Cell] = ()) -> None:
        self.footprint, self.rows, self.cells = footprint, rows, cells or footprint.cells()
        self.taps = sorted({(z, y + row, x) for z, y, x in self.cells for row in range(rows)})
        numbers = {tap: number for number, tap in enumerate(self.taps)}
        self.windows = [[numbers[z, y + row, x] for z, y, x in self.cells] for row in range(rows)]

    @staticmethod
    def fitting(footprint: Footprint, most_taps: int, most_rows: int = 8) -> "Patch | None":
        """The tallest that has no more taps than that."""
        if footprint.count() > most_taps:
            return None
        heights = [rows for rows in (8, 4, 3, 2) if rows <= most_rows and footprint.ndim > 1]
        return next(x for x in (Patch(footprint, rows) for rows in (*heights, 1)) if len(x.taps) <= most_taps)

    def planned(self, **others: Any) -> Plan:
        """Along each axis it has the `moves` that occur, and a tap is the numbers of its three."""
        (_, height, width), origin = self.footprint.size, self.footprint.origin
        used = [sorted({tap[axis] for tap in self.taps}) for axis in range(3)]
        return Plan(
            ndim=self.footprint.ndim,
            border=self.footprint.border,
            rows=self.rows,
            spans=[tl.constexpr(len(along)) for along in used],
            moves=[[i - before for i in along] for along, before in zip(used, origin, strict=True)],
            size=len(self.taps),
            taps=[[along.index(i) for along, i in zip(used, tap, strict=True)] for tap in self.taps],
            count=len(self.cells),
            windows=self.windows,
            numbers=[(z * height + y) * width + x for z, y, x in self.cells],
            volume=self.footprint.size[0] * height * width,
            **others,
        )


def words_of(image: Tensor) -> int:
    """How many registers a pixel takes."""
    return 2 if image.element_size() == 8 else 1


@functools.lru_cache(maxsize=1024)
def _layout(shape: tuple[int, ...], ndim: int, rows: int, sums: bool, _: bool) -> tuple[int, int, Any, Plan]:
    depth, height, width = (1, 1, *shape[-ndim:])[-3:]
    planes, strips = math.prod(shape[:-ndim]), depth * cdiv(height, rows) * width
    block = block_for(strips if sums else strips * planes, 128)
    lanes = cdiv(strips, block) * block if sums else strips
    grid = grid_of(block, index_type(max(math.prod(shape), planes * lanes)))
    return cdiv(planes * lanes, block), block, hidden((planes, lanes, depth, height, width, rows)), grid


def run_strips(
    function: Any,
    image: Tensor,
    ndim: int,
    rows: int,
    *arguments: Any,
    sums: bool = False,
    shape: tuple[int, ...] = (),
) -> None:
    """Launch a kernel that starts as `find_strip` does, over the image or another `shape`.

    With `sums`, no program has strips of two planes.
    """
    programs, threads, sizes, grid = _layout(shape or image.shape, ndim, rows, sums, launching.ENLARGED)
    launch(function, programs, image, sizes, grid, dense(image), *arguments, threads=threads)


class Strip(NamedTuple):
    """Strips beyond the image are not `live`, and repeat one within it."""

    plane: tl.tensor
    z: tl.tensor
    y: tl.tensor  # of its first row
    x: tl.tensor
    live: tl.tensor
    depth: tl.tensor
    height: tl.tensor
    width: tl.tensor
    rows: tl.tensor


@triton.jit
def find_strip(first: tl.tensor, sizes: tl.tuple, GRID: tl.constexpr, NDIM: tl.constexpr) -> Strip:
    planes, lanes, depth, height, width, rows = revealed(sizes)
    lane = (tl.program_id(0) + first).to(GRID.index) * GRID.block + tl.arange(0, GRID.block)
    bands, plane = tl.cdiv(height, rows), lane // lanes
    lane -= plane * lanes
    band = lane // width
    live, x = (plane < planes) & (band < depth * bands), lane - band * width
    band = tl.minimum(band, depth * bands - 1)
    z = band // bands if NDIM == 3 else band * 0
    return Strip(tl.minimum(plane, planes - 1), z, (band - z * bands) * rows, x, live, depth, height, width, rows)


@triton.jit
def in_row(strip: Strip, row: tl.tensor) -> tl.tuple:
    """The offset of the pixel in a row of a strip, and whether there is one."""
    y = strip.y + row
    offset = ((strip.plane * strip.depth + strip.z) * strip.height + y) * strip.width + strip.x
    return offset, strip.live & (y < strip.height)


@triton.jit
def _along(start: tl.tensor, n: tl.tensor, AXIS: tl.constexpr, P: tl.constexpr) -> tl.tuple:
    found = ()
    for k in tl.static_range(P.spans[AXIS]):
        if AXIS + P.ndim < 3:
            found += ((start, tl.full(start.shape, True, tl.int1)),)
        else:
            found += (stand(start + P.moves[AXIS][k], n, P.border),)
    return found


@triton.jit
def _find_taps(image: tl.tensor, strip: Strip, row: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """Pointers to the taps of the patch from a row of a strip on, and whether each has a line and a column."""
    zs, ys = _along(strip.z, strip.depth, 0, P), _along(strip.y + row, strip.height, 1, P)
    xs, pointers, inside = _along(strip.x, strip.width, 2, P), (), ()
    for k in tl.static_range(P.size):
        if k == 0 or P.taps[k][0] != P.taps[k - 1][0] or P.taps[k][1] != P.taps[k - 1][1]:
            z, y = zs[P.taps[k][0]], ys[P.taps[k][1]]
            line = image + ((strip.plane * strip.depth + z[0]) * strip.height + y[0]) * strip.width
            has_line = z[1] & y[1]
        pointers += (line + xs[P.taps[k][2]][0],)
        inside += ((has_line, xs[P.taps[k][2]][1]),)
    return pointers, inside


@triton.jit
def _once() -> tl.tensor:
    """1, which LLVM sees and Triton does not.

    For each access to memory, Triton searches the kernel for others, in a time that grows with its length squared.
    That would take half a minute for some. It spares accesses whose pointers a loop carries, so they go in a loop
    of one round.
    """
    return (tl.program_id(0) | 1) & 1


@triton.jit
def loaded(pointers: tl.tuple) -> tl.tuple:
    values = [tl.zeros(pointer.shape, pointer.dtype.element_ty) for pointer in pointers]
    for _ in range(_once()):
        values, pointers = [tl.load(pointer) for pointer in pointers], [pointer + 1 for pointer in pointers]
    return [widened(value) for value in values]


@triton.jit
def store_rows(pointer: tl.tensor, step: tl.tensor, values: tl.tuple, count: tl.tensor) -> None:
    """The first `count` values, a `step` apart."""
    for _ in range(_once()):
        for row in tl.static_range(len(values)):
            store(pointer, values[row], row < count)
            pointer += step


@triton.jit
def read_patch(
    image: tl.tensor, strip: Strip, row: tl.tensor, fill: tl.tensor, P: tl.constexpr, FILLS_LINES: tl.constexpr = True
) -> tl.tuple:
    """The values of the taps, with `fill` where no pixel stands, and whether each has a line and a column."""
    pointers, inside = _find_taps(image, strip, row, P)
    raw, pixels = loaded(pointers), ()
    outside = fill_like(fill, raw[0])
    for k in tl.static_range(P.size):
        pixels += (tl.where(inside[k][0] & inside[k][1] if FILLS_LINES else inside[k][1], raw[k], outside),)
    return pixels, inside


@triton.jit
def read_cells(values: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """The heights or weights of the cells, given a pointer to those of the whole box."""
    pointers = ()
    for k in tl.static_range(P.count):
        pointers += (values + P.numbers[k],)
    return loaded(pointers)


@triton.jit
def add_to_taps(image: tl.tensor, strip: Strip, row: tl.tensor, slopes: tl.tuple, P: tl.constexpr) -> None:
    """The transpose of `read_patch`. Patches overlap, so it adds atomically."""
    zero = strip.rows >> 30  # the compiler cannot tell, and so keeps no registers for the offsets of the read
    pointers, inside = _find_taps(image, strip, row + zero, P)
    for _ in range(_once()):
        for k in tl.static_range(P.size):
            tl.atomic_add(pointers[k], slopes[k], inside[k][0] & inside[k][1] & (slopes[k] != 0), sem="relaxed")
        pointers = [pointer + 1 for pointer in pointers]


@triton.jit
def add_sums(results: tl.tensor, strip: Strip, terms: tl.tuple) -> None:
    """Adds the sum of each term over the program to its place in the plane's row, with one atomic for 32 terms."""
    COUNT: tl.constexpr = len(terms)
    WARPS: tl.constexpr = terms[0].shape[0] // 32
    results += tl.max(strip.plane).to(tl.int64) * COUNT
    slot = tl.arange(0, 32)
    for start in tl.static_range(0, COUNT, 32):
        # In each round, half of the lanes go on with one term of a pair, and half with the other.
        sums = [tl.reshape(term, (WARPS, 2, 2, 2, 2, 2)) for term in terms[start : min(start + 32, COUNT)]]
        for bit in tl.static_range(5):
            is_odd, halved = tl.reshape(slot, (1, 2, 2, 2, 2, 2)) >> bit & 1 != 0, ()
            for k in tl.static_range(0, len(sums), 2):
                even = tl.sum(sums[k], 5 - bit, keep_dims=True)
                odd = tl.sum(sums[k + 1], 5 - bit, keep_dims=True) if k + 1 < len(sums) else even
                halved += (tl.where(is_odd, odd, even),)
            sums = halved
        tl.atomic_add(
            results + start + slot, tl.sum(tl.reshape(sums[0], (WARPS, 32)), 0), slot < COUNT - start, sem="relaxed"
        )
