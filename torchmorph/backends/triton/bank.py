"""How a general kernel finds its pixels, and the values in their windows, whose size it learns only when it runs.

A window is a table of cells, a list of members for each pixel, or the box around its spans. Cells are counted by their
*ordinal* in it. A program holds a tile of `N` cells by `BLOCK` pixels.

Planes that share an adaptive element are the lanes of one. Neighbouring threads then take the lanes of one pixel, so
they read its members together, and their values in one piece.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from ..window import Window
from .borders import fill_like, packed_fill, stand
from .launch import Tile, cdiv, dense, hidden, index_type, launch, plane_start, plane_starts, power_of_2, revealed
from .numbers import raised, widened
from .patches import Footprint

Tiling = Callable[[int, int], Tile]

#: Of the table of running maxima over spans. Each level takes as much memory as the keys.
HIGHEST_LEVEL = 4


class Sizes(NamedTuple):
    depth: int
    height: int
    width: int
    begin: int  # the outputs are the pixels from `begin` to `end`
    end: int
    step: int  # between the members or shapes of two planes


class Bank(NamedTuple):
    """The first argument of the general kernels. Each output plane reads the `inputs` planes of its group."""

    image: Tensor
    heights: Tensor | None  # `volume` values for each output plane
    present: Tensor | None  # which pixels count
    cells: Tensor  # rows of dz, dy, dx, input and place among the heights; or members; or the numbers of shapes
    spans: Tensor | None  # of those shapes, which have `volume` rows
    starts: Tensor | None  # of each plane's members or shapes, unless they are a `step` apart
    n: int  # cells in a window
    volume: int
    sizes: Any  # `Sizes`, which a kernel gets from `locate`
    inputs: int
    outputs: int
    fill: int
    lanes: int
    NDIM: Any
    BORDER: Any  # or "members", or "spans"
    MIXES: Any  # whether there are several inputs
    INDEX: Any  # the type of offsets within a group
    N: Any
    BLOCK: Any
    HELD: Any  # whether a tile holds whole windows
    WARPS: Any
    LANES: Any  # of a pixel that a program takes, or 0 if there is only one

    def blocks(self) -> int:
        """Programs for each plane."""
        taken = self.LANES.value or 1
        return cdiv(self.sizes.end - self.sizes.begin, self.BLOCK.value // taken) * cdiv(self.lanes, taken)

    def run(self, function: Any, *arguments: Any, fuses: bool = True) -> None:
        blocks, (depth, height, width, *_) = self.blocks(), self.sizes
        planes = self.image.numel() // (depth * height * width * self.inputs * self.lanes) * self.outputs
        bank = self._replace(sizes=hidden((*self.sizes, blocks)))
        launch(function, planes * blocks, self.image, bank, *arguments, warps=self.WARPS.value, fuses=fuses)

    def with_lanes(self, lanes: int) -> "Bank":
        """The same over an image of `(..., pixels, lanes)`. Each lane has `volume` heights."""
        taken = min(power_of_2(lanes), self.BLOCK.value, 32)
        return self if lanes == 1 else self._replace(lanes=lanes, LANES=tl.constexpr(taken))


def _table(footprint: Footprint, inputs: int) -> Tensor:
    layers = np.broadcast_to(footprint.array(), (inputs, *footprint.size))
    layer, *cell = np.nonzero(layers)
    rows = [*(i - o for i, o in zip(cell, footprint.origin, strict=True)), layer, np.flatnonzero(layers)]
    return torch.from_numpy(np.stack(rows).astype(np.int32))


@functools.lru_cache(maxsize=256)
def _constants(tile: Tile, is_held: bool, index: tl.dtype, *kinds: Any) -> tuple[tl.constexpr, ...]:
    return tuple(map(tl.constexpr, (*kinds, index, tile.cells, tile.pixels, is_held, tile.warps, 0)))


def window_bank(
    image: Tensor,
    heights: Tensor | None,
    window: Window,
    tiling: Tiling,
    *,
    mixing: tuple[int, int] = (1, 1),
    present: Tensor | None = None,
    spatial: Sequence[int] = (),
) -> Bank:
    """`mixing` is the number of input and of output planes in a group. `spatial` is that of flattened planes."""
    inputs, outputs = mixing
    cells = kept_beside(image, _table, Footprint.of(window), inputs)
    depth, height, width = (1, 1, *(spatial or image.shape[-window.ndim :]))[-3:]
    count, pixels = cells.shape[1], depth * height * width
    tile, index = tiling(count, pixels), index_type(max(inputs * pixels, window.volume))
    fill = packed_fill(window.fill, image) if window.border == "constant" else 0
    return Bank(
        *(dense(image), dense(heights), dense(present), cells, None, None, count, inputs * window.volume),
        *(Sizes(depth, height, width, 0, pixels, 0), inputs, outputs, fill, 1),
        *_constants(tile, count <= tile.cells, index, window.ndim, window.border, inputs > 1),
    )


def member_bank(values: Tensor, members: Tensor, begin: int, tiling: Tiling, heights: Tensor | None = None) -> Bank:
    """`values` is `(..., pixels, lanes)`, and `members` lists a strip of it from `begin` on."""
    (length, count), (pixels, lanes) = members.shape[-2:], values.shape[-2:]
    members = members if members.stride()[-2:] == (count, 1) else members.contiguous()
    tile, (starts, step) = tiling(count, length * power_of_2(lanes)), plane_starts(members, 2)
    return Bank(
        *(dense(values), dense(heights), None, members, None, starts, count, count),
        *(Sizes(1, 1, pixels, begin, begin + length, step), 1, 1, 0, 1),
        *_constants(tile, count <= tile.cells, index_type(max(pixels, length * count)), 1, "members", False),
    ).with_lanes(lanes)


def span_bank(values: Tensor, shapes: Tensor, spans: Tensor, reach: int, tiling: Tiling) -> Bank:
    """`values` is `(..., pixels, lanes)`. The box goes `reach` to the left and to the right."""
    (height, width), (pixels, lanes), rows = shapes.shape[-2:], values.shape[-2:], spans.shape[1]
    count = rows * (2 * min(reach, width - 1) + 1)
    shapes = shapes.flatten(-2).expand(values.shape[:-1])
    tile, (starts, step) = tiling(count, pixels * power_of_2(lanes)), plane_starts(shapes, 1)
    index = index_type(max((HIGHEST_LEVEL + 1) * values.numel(), count))
    return Bank(
        *(dense(values), None, None, shapes, dense(spans), starts, count, rows),
        *(Sizes(1, height, width, 0, pixels, step), 1, 1, 0, 1),
        *_constants(tile, count <= tile.cells, index, 2, "spans", False),
    ).with_lanes(lanes)


class At(NamedTuple):
    """An output plane, and a row of pixels in it. Those past its end are not `live`, and repeat the last one."""

    plane: tl.tensor
    pixel: tl.tensor
    live: tl.tensor
    z: tl.tensor
    y: tl.tensor
    x: tl.tensor
    lane: tl.tensor
    pixels: tl.tensor  # of a plane
    sizes: Sizes


@triton.jit
def placed(bank: Bank, plane: tl.tensor, pixel: tl.tensor, live: tl.tensor, lane: tl.tensor, sizes: Sizes) -> At:
    row = pixel // sizes.width
    z = row // sizes.height if bank.NDIM == 3 else row * 0
    pixels = tl.cast(sizes.depth, bank.INDEX) * sizes.height * sizes.width
    return At(plane, pixel, live, z, row - z * sizes.height, pixel - row * sizes.width, lane, pixels, sizes)


@triton.jit
def locate(first: tl.tensor, bank: Bank) -> At:
    depth, height, width, begin, end, step, blocks = revealed(bank.sizes)
    program = tl.program_id(0) + first
    block, slot = (program % blocks).to(bank.INDEX), tl.arange(0, bank.BLOCK)[None, :]
    if bank.LANES:
        chunks = tl.cdiv(bank.lanes, bank.LANES)
        pixel = block // chunks * (bank.BLOCK // bank.LANES) + slot // bank.LANES + begin
        lane = block % chunks * bank.LANES + slot % bank.LANES
        live, lane = (pixel < end) & (lane < bank.lanes), tl.minimum(lane, bank.lanes - 1)
    else:
        pixel = block * bank.BLOCK + slot + begin
        live, lane = pixel < end, block * 0
    sizes = Sizes(depth, height, width, begin, end, step)
    return placed(bank, (program // blocks).to(tl.int64), tl.minimum(pixel, end - 1), live, lane, sizes)


@triton.jit
def in_lane(bank: Bank, at: At, offsets: tl.tensor) -> tl.tensor:
    """From the 64-bit offsets of pixels, or of planes, to those of a program's lanes."""
    return offsets * bank.lanes + at.lane if bank.LANES else offsets


@triton.jit
def own(bank: Bank, at: At) -> tl.tensor:
    """The 64-bit offsets of a program's pixels in an output."""
    return in_lane(bank, at, at.plane * at.pixels + at.pixel)


@triton.jit
def in_strip(bank: Bank, at: At) -> tl.tensor:
    """The same in an output that has only the pixels from `begin` to `end`."""
    return in_lane(bank, at, at.plane * (at.sizes.end - at.sizes.begin) + (at.pixel - at.sizes.begin))


@triton.jit
def ordinals(bank: Bank, start: tl.tensor) -> tl.tensor:
    return start + tl.arange(0, bank.N)[:, None]


@triton.jit
def spans_of(bank: Bank, at: At) -> tl.tensor:
    """A pointer to the first and last columns of each pixel's rows."""
    shape = tl.load(bank.cells + plane_start(bank.starts, at.sizes.step, at.plane) + at.pixel)
    return bank.spans + shape.to(tl.int64) * (2 * bank.volume)


@triton.jit
def reach(bank: Bank, at: At, ordinal: tl.tensor) -> tl.tuple:
    """For some cells: their offsets in the image, whether a pixel stands there, and their places among the heights."""
    inside, sizes = ordinal < bank.n, at.sizes
    if bank.BORDER == "members":
        rows = bank.cells + plane_start(bank.starts, sizes.step, at.plane) + (at.pixel - sizes.begin) * bank.n
        step = tl.load(rows + ordinal, inside, 0)
        inside &= step != -(2 ** (step.dtype.primitive_bitwidth - 1))
        source, place = at.pixel + step, tl.minimum(ordinal, bank.n - 1)
    elif bank.BORDER == "spans":
        columns, place = bank.n // bank.volume, tl.minimum(ordinal, bank.n - 1)
        row, dx, span = place // columns, place % columns - columns // 2, spans_of(bank, at)
        y, has_row = stand(at.y + row - bank.volume // 2, sizes.height, "ignore")
        x, has_column = stand(at.x + dx, sizes.width, "ignore")
        inside &= has_row & has_column & (dx >= tl.load(span + 2 * row)) & (dx <= tl.load(span + 2 * row + 1))
        source = y * sizes.width + x
    else:
        cell = bank.cells + tl.minimum(ordinal, bank.n - 1)
        source, has_column = stand(at.x + tl.load(cell + 2 * bank.n), sizes.width, bank.BORDER)
        inside &= has_column
        if bank.NDIM > 1:
            y, has_row = stand(at.y + tl.load(cell + bank.n), sizes.height, bank.BORDER)
            source, inside = source + y * sizes.width, inside & has_row
        if bank.NDIM > 2:
            z, has_slice = stand(at.z + tl.load(cell), sizes.depth, bank.BORDER)
            source, inside = source + z * sizes.height * sizes.width, inside & has_slice
        if bank.MIXES:
            source += tl.load(cell + 3 * bank.n) * at.pixels
        place = tl.load(cell + 4 * bank.n)
    return in_lane(bank, at, at.plane // bank.outputs * bank.inputs * at.pixels + source), inside, place


@triton.jit
def read(bank: Bank, at: At, ordinal: tl.tensor) -> tl.tuple:
    """For some cells: their pixels, whether they count, and their offsets in `heights`."""
    source, inside, place = reach(bank, at, ordinal)
    pixel, has = widened(tl.load(bank.image + source, inside)), inside
    if bank.present is not None:
        has = tl.load(bank.present + source, inside, 0) != 0
    if bank.BORDER == "constant":
        pixel, has = tl.where(inside, pixel, fill_like(bank.fill, pixel)), (has | ~inside) & (ordinal < bank.n)
    return pixel, has, in_lane(bank, at, at.plane) * bank.volume + place


@triton.jit
def sample(bank: Bank, at: At, start: tl.tensor) -> tl.tuple:
    """`image + heights` at `N` cells from the ordinal `start` on, and which of them count."""
    t, has, place = read(bank, at, ordinals(bank, start))
    if bank.heights is not None:
        t = raised(t, widened(tl.load(bank.heights + place)))
    return t, has


@triton.jit
def chunk(bank: Bank, at: At, held: tl.tuple, start: tl.tensor) -> tl.tuple:
    """`sample`, for a further pass. `held` is its result at 0."""
    return held if bank.HELD else sample(bank, at, start)


@triton.jit
def send(bank: Bank, at: At, ordinal: tl.tensor, slopes: tl.tensor, to_image: tl.tensor) -> None:
    """The transpose of `read`. Windows overlap, so it adds atomically."""
    source, inside, _ = reach(bank, at, ordinal)
    tl.atomic_add(to_image + source, slopes, inside & at.live & (slopes != 0), sem="relaxed")


@triton.jit
def _add_by_lane(bank: Bank, pointers: tl.tensor, slopes: tl.tensor, counts: tl.tensor) -> None:
    """Sums over a program's pixels, so that only the threads of its first one add anything to memory."""
    by_lane = tl.reshape(slopes, (slopes.shape[0], bank.BLOCK // bank.LANES, bank.LANES))
    sums = tl.broadcast_to(tl.sum(by_lane, 1, keep_dims=True), by_lane.shape)
    is_first = tl.arange(0, bank.BLOCK)[None, :] < bank.LANES
    tl.atomic_add(pointers, tl.reshape(sums, slopes.shape), counts & is_first, sem="relaxed")


@triton.jit
def credit(bank: Bank, at: At, ordinal: tl.tensor, slopes: tl.tensor, to_cells: tl.tensor) -> None:
    """Adds to a gradient that is shaped like the heights. `ordinal` is the same for all pixels, or one for each."""
    counts = at.live & (ordinal < bank.n)
    pointers = to_cells + in_lane(bank, at, at.plane) * bank.volume + reach(bank, at, ordinal)[2]
    if bank.LANES:
        _add_by_lane(bank, pointers, tl.where(counts, slopes, 0.0), ordinal < bank.n)
    elif ordinal.shape[1] == 1:
        sums = tl.sum(tl.where(counts, slopes, 0.0), 1, keep_dims=True)
        tl.atomic_add(pointers, sums, ordinal < bank.n, sem="relaxed")
    else:
        tl.atomic_add(pointers, slopes, counts, sem="relaxed")


@triton.jit
def accumulate(bank: Bank, at: At, pointer: tl.tensor, slopes: tl.tensor) -> None:
    """Adds a row of slopes to one number, or to one for each lane."""
    if bank.LANES:
        _add_by_lane(bank, pointer, tl.where(at.live, slopes, 0.0), at.live)
    else:
        tl.atomic_add(pointer, tl.sum(tl.where(at.live, slopes, 0.0)), sem="relaxed")
