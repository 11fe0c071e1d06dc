"""Running a local function on a large image, a tile at a time."""

import collections
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..ops.reach import NotLocalError
from ..support.checks import check_image, check_same_device, per_axis
from ..support.devices import may_round_to_tf32
from ..support.dtypes import as_signed
from ..support.tracing import require_values
from .halo import Function, applied, halo_of

_SLAB_BYTES, _DEEPEST, _SHORTEST = 1 << 26, 32, 16
_TF32_SEAM = 2**-7  # 16 roundings, since each size of tile may get another algorithm of convolution


def _check_seam(ours: Tensor, theirs: Tensor, halo: Sequence[int]) -> None:
    require_values("tiled compares neighbouring tiles unless check=False", ours)
    ours, theirs = as_signed(ours.detach()), as_signed(theirs.detach())
    if ours.is_floating_point() and ours.numel():  # sums round differently in tiles of different sizes
        share = _TF32_SEAM if may_round_to_tf32(ours) else torch.finfo(ours.dtype).eps ** 0.5
        allowed = share * ours.nan_to_num(0, 0, 0).abs().max().item()
        agree = torch.allclose(ours, theirs, 0, allowed + 1e-6, equal_nan=True)
    else:
        agree = torch.equal(ours, theirs)
    if not agree:
        raise NotLocalError(
            "two tiles disagree where they overlap, so the function is random, or looks further than "
            f"halo={tuple(halo)}, as a normalisation does; pass a larger halo, or check=False to accept seams"
        )


def tiled(
    function: Function,
    image: Tensor,
    tile: int | Sequence[int] = 512,
    halo: int | Sequence[int] | None = None,
    *,
    out: Tensor | None = None,
    check: bool = True,
) -> Tensor:
    """Compute `function(image)` from overlapping tiles, so that the function's own memory is that of one tile.

    Minima, maxima and ranks come out exactly as without tiles, and sums of floats up to their rounding.

    Args:
        function: A local operator or model that keeps the spatial size. It may change the channels and the dtype.
        image: A tensor of shape `(..., *spatial)`.
        tile: The size of a tile without its halo: an int for two dimensions, or a tuple for any number.
        halo: How far the function looks. By default it is worked out from a trial on a corner of the image, in which
            this library's operators and torch's convolutions are counted.
        out: Where to put the result. It may be `image` itself, if no gradient is needed.
        check: Whether to compute one more pixel of each tile, and to compare it with the neighbour's.

    Returns:
        What `function(image)` would, or `out`.

    Raises:
        ValueError: If the function is global, as reconstruction and GANSE are, or if the check fails.

    >>> image = torch.rand(100, 100)
    >>> torch.equal(tiled(lambda x: tm.opening(x, tm.disk(3)), image, tile=32), tm.opening(image, tm.disk(3)))
    True
    """
    ndim = len(tile) if isinstance(tile, Sequence) else 2
    if not 1 <= ndim <= check_image(image).ndim:
        raise ValueError(f"tile is {tile}, which does not suit an image of shape {tuple(image.shape)}")
    tile = per_axis("tile", tile, ndim, 1)
    given = None if halo is None else per_axis("halo", halo, ndim, 0)
    if not image.numel():
        return function(image)
    found = halo_of(function, image, ndim)  # also with a given halo, since it refuses what is global
    return in_tiles(function, image, tile, found if given is None else given, out, check)


def in_place(
    function: Function,
    pictures: Tensor,
    side: int,
    beside: Sequence[Tensor] = (),
    before_writing: Callable[[int, Tensor], None] | None = None,
    ndim: int = 2,
) -> None:
    """Replace pictures by `function` of them: in tiles, if they have more than `side`² pixels and it is local.

    Volumes go in slabs, of which a few are in memory at a time. One picture gets smaller tiles if the device is full.
    """
    tile, halo = list(pictures.shape[-ndim:]), None
    if math.prod(tile) > side**2:
        with contextlib.suppress(NotLocalError):
            halo = halo_of(function, pictures, ndim)
            depth = [max(min(_SLAB_BYTES * tile[0] // pictures.nbytes, _DEEPEST), 2 * halo[0], 1)] if ndim == 3 else []
            tile = depth + [max(side ** (2 if ndim == 1 else 1), 4 * max(halo[-2:]))] * min(ndim, 2)
    if halo is None:
        try:
            in_tiles(function, pictures, tile, [0] * ndim, pictures, False, beside, before_writing)
            return
        except torch.OutOfMemoryError as error:  # nothing has been written
            if len(pictures) > 1:
                raise
            message = str(error)  # the error itself would keep the tensors alive
        try:
            halo = halo_of(function, pictures, ndim)
        except NotLocalError as error:
            raise torch.OutOfMemoryError(f"it cannot go in tiles, since {error}. {message}") from None
    in_tiles(function, pictures, tile, halo, pictures, False, beside, before_writing, shrinks=len(pictures) == 1)


def _halved(tile: Sequence[int], spatial: Sequence[int], halo: Sequence[int]) -> list[int] | None:
    """Its longest side becomes a power of 2, and so stays on a network's grid. None if it would be mostly halo."""
    sides = [min(k, n) for k, n in zip(tile, spatial, strict=True)]
    halves = [1 << max((side - 1).bit_length() - 1, 0) for side in sides]
    axes = [axis for axis, half in enumerate(halves) if half >= max(halo[axis], _SHORTEST)]
    if not axes:
        return None
    longest = max(axes, key=sides.__getitem__)
    return [*sides[:longest], halves[longest], *sides[longest + 1 :]]


def in_tiles(
    function: Function,
    image: Tensor,
    tile: Sequence[int],
    halo: Sequence[int],
    out: Tensor | None,
    check: bool,
    beside: Sequence[Tensor] = (),
    before_writing: Callable[[int, Tensor], None] | None = None,
    shrinks: bool = False,
) -> Tensor:
    """`tiled`, once the halo is known.

    The function also gets the same tile of each tensor `beside` the image. `before_writing` gets each band of the
    result, and where it starts along the first axis.
    """
    ndim = len(tile)
    spatial = image.shape[-ndim:]

    def cut(values: Tensor, starts: Sequence[int], stops: Sequence[int]) -> Tensor:
        index: list[Any] = [..., *map(slice, starts, stops)]
        return values[tuple(index)]

    def band_from(top: int) -> Tensor:
        """A row of tiles along the first axis. With `check`, each tile starts one pixel early."""
        band = None
        for corner in itertools.product([top], *(range(0, n, k) for n, k in zip(spatial[1:], tile[1:], strict=True))):
            starts, stops = (
                [max(c - check, 0) for c in corner],
                [min(c + k, n) for c, k, n in zip(corner, tile, spatial, strict=True)],
            )
            lows = [max(start - h, 0) for start, h in zip(starts, halo, strict=True)]
            highs = [stop + h for stop, h in zip(stops, halo, strict=True)]
            result = applied(function, cut(image, lows, highs).clone(), ndim, *(cut(x, lows, highs) for x in beside))
            result = cut(result, *([i - low for i, low in zip(ends, lows, strict=True)] for ends in (starts, stops)))
            if band is None:
                band = _new_like(result, (*result.shape[:-ndim], stops[0] - starts[0], *spatial[1:]))
            place = cut(band, [0, *starts[1:]], [stops[0], *stops[1:]])
            for dim in (axis - ndim for axis in range(1, ndim) if starts[axis] < corner[axis]):
                _check_seam(result.narrow(dim, 0, 1), place.narrow(dim, 0, 1), halo)
            place.copy_(result)
        assert band is not None
        return band

    # A band is written only once no tile reads its pixels any more, so that `out` may be the image.
    waiting: collections.deque[tuple[int, Tensor]] = collections.deque()
    top = 0
    while top < spatial[0]:
        try:
            band = band_from(top)
        except torch.OutOfMemoryError:
            if not shrinks or (smaller := _halved(tile, spatial, halo)) is None:
                raise
            tile = smaller
            continue
        if check and top:
            _check_seam(band.narrow(-ndim, 0, 1), waiting[-1][1].narrow(-ndim, -1, 1), halo)
            band = band.narrow(-ndim, 1, band.shape[-ndim] - 1)
        out = _checked_output(out, band, spatial)
        waiting.append((top, band))
        top += tile[0]
        while waiting and (top >= spatial[0] or waiting[0][0] + waiting[0][1].shape[-ndim] + halo[0] < top):
            start, done = waiting.popleft()
            if before_writing:
                before_writing(start, done)
            out.narrow(-ndim, start, done.shape[-ndim]).copy_(done)
    assert out is not None
    return out


def _new_like(part: Tensor, shape: Sequence[int]) -> Tensor:
    """A subclass may override the method, and leave its metadata out."""
    return Tensor.new_empty(part, shape)


def _checked_output(out: Tensor | None, band: Tensor, spatial: torch.Size) -> Tensor:
    shape = band.shape[: -len(spatial)] + spatial
    if out is None:
        return _new_like(band, shape)
    check_same_device("out", check_image(out, "out"), "the result", band)
    if (out.shape, out.dtype) != (shape, band.dtype):
        raise ValueError(
            f"out is {out.dtype} of shape {tuple(out.shape)}, but the result is {band.dtype} of {tuple(shape)}"
        )
    return out
