"""How a program finds its pixels, and the values in their windows. All borders end here.

A window is a table of cells, or a list of members for each pixel. Cells are counted by their *ordinal* in it.
Inside a kernel, `at` is `(plane, pixel, live, z, y, x, lane)`: an output plane, and a row of pixels in it. Those past
its end are not `live`, and repeat the last one.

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

from ..window import Window
from .launch import Tile, bits_of, dense, launch, plane_offsets
from .numbers import from_bits, mirrored, raised, widened

Tiling = Callable[[int, int], Tile]

_captured: dict[int, Tensor] = {}  # tables that a CUDA graph points to, which must outlive the cache


class Bank(NamedTuple):
    """The first argument of most kernels. Each output plane reads the `inputs` planes of its group."""

    image: Tensor
    heights: Tensor | None  # `volume` values for each output plane
    present: Tensor | None  # which pixels count
    cells: Tensor  # rows of dz, dy, dx, input and place among the heights; or members
    offsets: Tensor | None  # of each plane's members
    n: int  # cells in a window
    volume: int
    depth: int
    height: int
    width: int
    pixels: int
    begin: int  # the outputs are the pixels from `begin` to `end`
    end: int
    blocks: int  # programs for each plane
    inputs: int
    outputs: int
    fill: int
    lanes: int
    NDIM: Any
    BORDER: Any  # or "members"
    MIRRORED: Any  # whether pixels are mirrored before heights are added
    MIXES: Any  # whether there are several inputs
    INDEX: Any  # the type of offsets within a group
    N: Any
    BLOCK: Any
    HELD: Any  # whether a tile holds whole windows
    WARPS: Any
    LANES: Any  # of a pixel that a program takes, or 0 if there is only one

    def run(self, function: Any, *arguments: Any, **options: Any) -> None:
        planes = self.image.numel() // (self.pixels * self.inputs * self.lanes) * self.outputs
        launch(function, planes * self.blocks, self.image, self, *arguments, num_warps=self.WARPS.value, **options)

    def with_lanes(self, lanes: int) -> "Bank":
        """The same over an image of `(..., pixels, lanes)`. Each lane has `volume` heights."""
        if lanes == 1:
            return self
        taken = min(triton.next_power_of_2(lanes), self.BLOCK.value, 32)
        blocks = triton.cdiv(self.end - self.begin, self.BLOCK.value // taken) * triton.cdiv(lanes, taken)
        return self._replace(lanes=lanes, blocks=blocks, LANES=tl.constexpr(taken))


@functools.lru_cache(maxsize=256)
def _table(
    mask: bytes | None, size: tuple[int, ...], origin: tuple[int, ...], inputs: int, device: torch.device
) -> Tensor:
    footprint = np.ones(size, bool) if mask is None else np.frombuffer(mask, bool).reshape(size)
    layers = np.broadcast_to(footprint, (inputs, *size))
    layer, *cell = np.nonzero(layers)
    rows = [*(i - o for i, o in zip(cell, origin, strict=True)), layer, np.flatnonzero(layers)]
    return torch.from_numpy(np.stack(rows).astype(np.int32)).to(device)


def table_of(window: Window, inputs: int, device: torch.device) -> Tensor:
    """The cells of a window, on the device. Only the first use of a footprint copies anything there."""
    mask, padding = None if window.mask is None else window.mask.numpy().tobytes(), 3 - window.ndim
    table = _table(mask, (1,) * padding + tuple(window.size), (0,) * padding + tuple(window.origin), inputs, device)
    if table.is_cuda and torch.cuda.is_initialized():
        if torch.cuda.is_current_stream_capturing():
            _captured[id(table)] = table
        else:
            table.record_stream(torch.cuda.current_stream(device))
    return table


def _constants(tile: Tile, count: int, reach: int, **others: Any) -> dict[str, Any]:
    index = tl.int32 if reach < 2**29 else tl.int64
    shape = {"N": tile.cells, "BLOCK": tile.pixels, "WARPS": tile.warps, "HELD": count <= tile.cells, "INDEX": index}
    shape["LANES"] = 0
    return {name: tl.constexpr(value) for name, value in (shape | others).items()}


def window_bank(
    image: Tensor,
    heights: Tensor | None,
    window: Window,
    tiling: Tiling,
    *,
    mirror: bool = False,
    mixing: tuple[int, int] = (1, 1),
    present: Tensor | None = None,
    spatial: Sequence[int] = (),
) -> Bank:
    """`mixing` is the number of input and of output planes in a group. `spatial` is that of flattened planes."""
    inputs, outputs = mixing
    cells = table_of(window, inputs, image.device)
    depth, height, width = (1, 1, *(spatial or image.shape[-window.ndim :]))[-3:]
    count, pixels = cells.shape[1], depth * height * width
    tile = tiling(count, pixels)
    fill = 0 if window.border != "constant" else bits_of(window.fill) if image.is_floating_point() else int(window.fill)
    kinds = {"NDIM": window.ndim, "BORDER": window.border, "MIRRORED": mirror, "MIXES": inputs > 1}
    return Bank(
        *(dense(image), dense(heights), dense(present), cells, None, count, inputs * window.volume),
        *(depth, height, width, pixels, 0, pixels, triton.cdiv(pixels, tile.pixels), inputs, outputs, fill, 1),
        **_constants(tile, count, max(inputs * pixels, window.volume), **kinds),
    )


def member_bank(values: Tensor, members: Tensor, begin: int, tiling: Tiling, heights: Tensor | None = None) -> Bank:
    """`values` is `(..., pixels, lanes)`, and `members` lists a strip of it from `begin` on."""
    (length, count), (pixels, lanes) = members.shape[-2:], values.shape[-2:]
    members = members if members.stride()[-2:] == (count, 1) else members.contiguous()
    tile = tiling(count, length * triton.next_power_of_2(lanes))
    return Bank(
        *(dense(values), dense(heights), None, members, plane_offsets(members, 2), count, count),
        *(1, 1, pixels, pixels, begin, begin + length, triton.cdiv(length, tile.pixels), 1, 1, 0, 1),
        **_constants(tile, count, max(pixels, length * count), NDIM=1, BORDER="members", MIRRORED=False, MIXES=False),
    ).with_lanes(lanes)


@triton.jit
def locate(first: tl.tensor, bank: Bank) -> tl.tuple:
    program = tl.program_id(0).to(tl.int64) + first
    block, slot = (program % bank.blocks).to(bank.INDEX), tl.arange(0, bank.BLOCK)[None, :]
    if bank.LANES:
        chunks = tl.cdiv(bank.lanes, bank.LANES)
        pixel = block // chunks * (bank.BLOCK // bank.LANES) + slot // bank.LANES + bank.begin
        lane = block % chunks * bank.LANES + slot % bank.LANES
        live, lane = (pixel < bank.end) & (lane < bank.lanes), tl.minimum(lane, bank.lanes - 1)
    else:
        pixel = block * bank.BLOCK + slot + bank.begin
        live, lane = pixel < bank.end, block * 0
    pixel = tl.minimum(pixel, bank.end - 1)
    row = pixel // bank.width
    z = row // bank.height if bank.NDIM == 3 else row * 0
    return program // bank.blocks, pixel, live, z, row - z * bank.height, pixel - row * bank.width, lane


@triton.jit
def in_lane(bank: Bank, at: tl.tuple, offsets: tl.tensor) -> tl.tensor:
    """From the 64-bit offsets of pixels, or of planes, to those of a program's lanes."""
    return offsets * bank.lanes + at[6] if bank.LANES else offsets


@triton.jit
def own(bank: Bank, at: tl.tuple) -> tl.tensor:
    """The 64-bit offsets of a program's pixels in an output."""
    return in_lane(bank, at, at[0] * bank.pixels + at[1])


@triton.jit
def in_strip(bank: Bank, at: tl.tuple) -> tl.tensor:
    """The same in an output that has only the pixels from `begin` to `end`."""
    return in_lane(bank, at, at[0] * (bank.end - bank.begin) + (at[1] - bank.begin))


@triton.jit
def ordinals(bank: Bank, start: tl.tensor) -> tl.tensor:
    return start + tl.arange(0, bank.N)[:, None]


@triton.jit
def _stand(i: tl.tensor, n: tl.tensor, BORDER: tl.constexpr) -> tl.tensor:
    """The pixel that stands at position `i` of an axis; out of range where none does."""
    if BORDER == "replicate":
        i = tl.minimum(tl.maximum(i, 0), n - 1)
    elif BORDER == "circular":
        i = (i % n + n) % n
    elif BORDER == "symmetric":
        i = tl.maximum(i, -1 - i) % (2 * n)
        i = tl.minimum(i, 2 * n - 1 - i)
    elif BORDER == "reflect":
        i = tl.abs(i) % tl.maximum(2 * n - 2, 1)
        i = tl.minimum(i, 2 * n - 2 - i)
    return i


@triton.jit
def reach(bank: Bank, at: tl.tuple, ordinal: tl.tensor) -> tl.tuple:
    """For some cells: their offsets in the image, whether a pixel stands there, and their places among the heights."""
    plane, pixel, _, z, y, x, _ = at
    exists = ordinal < bank.n
    if bank.BORDER == "members":
        rows = bank.cells + tl.load(bank.offsets + plane) + (pixel - bank.begin) * bank.n
        step = tl.load(rows + ordinal, exists, 0)
        inside = exists & (step != -(2 ** (step.dtype.primitive_bitwidth - 1)))
        source, place = pixel + step, tl.minimum(ordinal, bank.n - 1)
    else:
        cell = bank.cells + tl.minimum(ordinal, bank.n - 1)
        source = _stand(x + tl.load(cell + 2 * bank.n), bank.width, bank.BORDER)
        inside = exists & (source >= 0) & (source < bank.width)
        if bank.NDIM > 1:
            y = _stand(y + tl.load(cell + bank.n), bank.height, bank.BORDER)
            source, inside = source + y * bank.width, inside & (y >= 0) & (y < bank.height)
        if bank.NDIM > 2:
            z = _stand(z + tl.load(cell), bank.depth, bank.BORDER)
            source, inside = source + z * bank.height * bank.width, inside & (z >= 0) & (z < bank.depth)
        if bank.MIXES:
            source += tl.load(cell + 3 * bank.n).to(bank.INDEX) * bank.pixels
        place = tl.load(cell + 4 * bank.n)
    return in_lane(bank, at, plane // bank.outputs * bank.inputs * bank.pixels + source), inside, place


@triton.jit
def read(bank: Bank, at: tl.tuple, ordinal: tl.tensor) -> tl.tuple:
    """For some cells: their pixels, whether they count, and their offsets in `heights`."""
    source, inside, place = reach(bank, at, ordinal)
    pixel, has = widened(tl.load(bank.image + source, inside)), inside
    if bank.present is not None:
        has = tl.load(bank.present + source, inside, 0) != 0
    if bank.BORDER == "constant":
        fill = from_bits(bank.fill).to(pixel.dtype) if pixel.dtype.is_floating() else tl.cast(bank.fill, pixel.dtype)
        pixel, has = tl.where(inside, pixel, fill), (has | ~inside) & (ordinal < bank.n)
    return pixel, has, in_lane(bank, at, at[0]) * bank.volume + place


@triton.jit
def sample(bank: Bank, at: tl.tuple, start: tl.tensor) -> tl.tuple:
    """`image + heights` at `N` cells from the ordinal `start` on, and which of them count."""
    t, has, place = read(bank, at, ordinals(bank, start))
    if bank.MIRRORED:
        t = mirrored(t)
    if bank.heights is not None:
        t = raised(t, widened(tl.load(bank.heights + place)))
    return t, has


@triton.jit
def chunk(bank: Bank, at: tl.tuple, held: tl.tuple, start: tl.tensor) -> tl.tuple:
    """`sample`, for a further pass. `held` is its result at 0."""
    return held if bank.HELD else sample(bank, at, start)


@triton.jit
def send(bank: Bank, at: tl.tuple, ordinal: tl.tensor, slopes: tl.tensor, to_image: tl.tensor) -> None:
    """The transpose of `read`. Windows overlap, so it adds atomically."""
    source, inside, _ = reach(bank, at, ordinal)
    tl.atomic_add(to_image + source, slopes, inside & at[2] & (slopes != 0), sem="relaxed")


@triton.jit
def _add_by_lane(bank: Bank, pointers: tl.tensor, slopes: tl.tensor, counts: tl.tensor) -> None:
    """Sums over a program's pixels, so that only the threads of its first one add anything to memory."""
    by_lane = tl.reshape(slopes, (slopes.shape[0], bank.BLOCK // bank.LANES, bank.LANES))
    sums = tl.broadcast_to(tl.sum(by_lane, 1, keep_dims=True), by_lane.shape)
    is_first = tl.arange(0, bank.BLOCK)[None, :] < bank.LANES
    tl.atomic_add(pointers, tl.reshape(sums, slopes.shape), counts & is_first, sem="relaxed")


@triton.jit
def credit(bank: Bank, at: tl.tuple, ordinal: tl.tensor, slopes: tl.tensor, to_cells: tl.tensor) -> None:
    """Adds to a gradient that is shaped like the heights. `ordinal` is the same for all pixels, or one for each."""
    counts = at[2] & (ordinal < bank.n)
    pointers = to_cells + in_lane(bank, at, at[0]) * bank.volume + reach(bank, at, ordinal)[2]
    if bank.LANES:
        _add_by_lane(bank, pointers, tl.where(counts, slopes, 0.0), ordinal < bank.n)
    elif ordinal.shape[1] == 1:
        sums = tl.sum(tl.where(counts, slopes, 0.0), 1, keep_dims=True)
        tl.atomic_add(pointers, sums, ordinal < bank.n, sem="relaxed")
    else:
        tl.atomic_add(pointers, slopes, counts, sem="relaxed")


@triton.jit
def accumulate(bank: Bank, at: tl.tuple, pointer: tl.tensor, slopes: tl.tensor) -> None:
    """Adds a row of slopes to one number, or to one for each lane."""
    if bank.LANES:
        _add_by_lane(bank, pointer, tl.where(at[2], slopes, 0.0), at[2])
    else:
        tl.atomic_add(pointer, tl.sum(tl.where(at[2], slopes, 0.0)), sem="relaxed")
