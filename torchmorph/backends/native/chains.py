"""Flat extrema that follow one another, tile by tile."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...support.dtypes import saturating_sub
from ..chains import Pass, one_by_one
from .extension import call, crossed, new_output
from .layout import has_short_rows, has_small_planes, planar
from .selection import extremum

# How far the passes that share a tile may reach, for signals and planes and for volumes. A tile is several times that.
_FARTHEST, _FARTHEST_IN_DEPTH = 16, 2
_LEAST_PACKED_CELLS = 90  # from here on a mask is filtered on packed bits, which is worth more than tiles


def _groups(passes: Sequence[Pass]) -> Iterator[Sequence[Pass]]:
    """The passes that may share a tile. The first of a group reads the image itself, so its reach is free."""
    start, room = 0, 1.0
    for i, (window, _) in enumerate(passes[1:], 1):
        room -= max(window.reach) / (_FARTHEST_IN_DEPTH if window.ndim == 3 else _FARTHEST)
        if room < 0:
            yield passes[start:i]
            start, room = i, 1.0
    yield passes[start:]


def _fused(image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None, original: Tensor) -> Tensor:
    """The passes of `first` on `image`, less those of `second` on `original`."""
    if second is None and len(first) == 1:
        return extremum(image, None, first[0].maximum, False, first[0].window)[0].contiguous()
    ready = [None if x is None else [(crossed(window), maximum) for window, maximum in x] for x in (first, second)]
    values = new_output(image)
    call("chain", image, ready[0], original, ready[1], [*first, *(second or ())][0].window.ndim, values)
    return values


def _all_but_last(image: Tensor, passes: Sequence[Pass]) -> tuple[Tensor, Sequence[Pass]]:
    *earlier, last = _groups(passes)
    for group in earlier:
        image = _fused(image, group, None, image)
    return image, last


def chain(image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None) -> Tensor:
    windows = [window for window, _ in (*first, *(second or ()))]
    is_packed = image.dtype == torch.bool and any(
        x.mask is not None and x.cell_count >= _LEAST_PACKED_CELLS for x in windows
    )
    is_narrow = has_short_rows(image, windows[0].ndim) or has_small_planes(image, windows[0].ndim)
    if is_packed or is_narrow or windows[0].border == "circular":
        return one_by_one(extremum, image, first, second)
    image = planar(image)
    minuend, first = _all_but_last(image, first)
    if second is None:
        return _fused(minuend, first, None, minuend)
    subtrahend, second = _all_but_last(image, second)
    if image.dtype not in (torch.float16, torch.bfloat16):
        return _fused(minuend, first, second, subtrahend)
    ends = (_fused(x, passes, None, x) if passes else x for x, passes in ((minuend, first), (subtrahend, second)))
    return saturating_sub(*ends).contiguous()
