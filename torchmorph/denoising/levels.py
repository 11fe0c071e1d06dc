"""Which values of a picture are black and white. Files seldom say, so this goes by the data."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from ..support.dtypes import LIMITS

Levels: TypeAlias = tuple[float, float]

DEPTHS = (8, 10, 12, 14, 16, 24, 32, 64)

_BAND = 1 << 20  # pixels
_RUN = 64


def exact_floats(pixels: Tensor) -> Tensor:
    return pixels.to(torch.float64 if pixels.element_size() > 2 and pixels.dtype != torch.float32 else torch.float32)


def to_unit(pixels: Tensor, black: Tensor | float, white: Tensor | float) -> Tensor:
    return ((exact_floats(pixels) - black) / (white - black)).float()


def with_holes(pixels: Tensor, valid: Tensor | None) -> Tensor:
    """Floats that are NaN where a pixel is infinite or not valid."""
    values = exact_floats(pixels)
    values = values.nan_to_num(math.nan, math.nan, math.nan) if pixels.is_floating_point() else values
    return values if valid is None else values.where(valid, math.nan)


def bands(pixels: Tensor, valid: Tensor | None) -> Iterator[Tensor]:
    """`with_holes`, for some rows at a time."""
    if pixels.ndim > 2 and pixels.numel() > _BAND:
        for index, part in enumerate(pixels):
            yield from bands(part, None if valid is None else valid[index])
        return
    step = max(_BAND // pixels.shape[-1], 1)
    for top in range(0, pixels.shape[-2], step):
        yield with_holes(pixels[..., top : top + step, :], None if valid is None else valid[..., top : top + step, :])


def extremes(pictures: Sequence[Tensor], valid: Tensor | None = None) -> Levels:
    """The least and the greatest finite value. A few strays that lie well beyond all others do not count."""
    spare = 2 + sum(picture.numel() for picture in pictures) // 100_000
    tops, runs = torch.empty(2, 0, dtype=torch.float64), 0
    for band in (band.flatten() for picture in pictures for band in bands(picture, valid)):
        missing = -len(band) % _RUN
        whole = (torch.nn.functional.pad(band, (0, missing), value=math.nan) if missing else band).reshape(-1, _RUN)
        maxima = torch.stack([-whole.amin(1), whole.amax(1)])
        if (has_hole := maxima[0].isnan()).any():
            maxima[:, has_hole] = torch.stack([-whole[has_hole], whole[has_hole]]).nan_to_num_(-math.inf).amax(2)
        maxima = maxima.cpu().double()
        runs += int(maxima[0].isfinite().sum())
        tops = torch.cat([tops, maxima], 1)
        tops = tops.topk(min(spare + 1, tops.shape[1])).values
    if not runs:
        return 0, 0
    ends, usual = tops[:, 0], tops[:, -1]
    if runs > 4 * spare and (span := usual.sum()) > 0:
        ends = tops.masked_fill(tops > (usual + span / 16)[:, None], -math.inf).amax(1)
    return 0 - ends[0].item(), ends[1].item()


def levels_for(dtype: torch.dtype, low: float, high: float) -> Levels:
    """The usual range that holds the values from `low` to `high`, or else theirs."""
    if dtype in (torch.bool, torch.uint8):
        return LIMITS[dtype]
    if dtype.is_floating_point:
        return (0, 1) if low >= 0 and high <= 1 else (low, high if high > low else low + max(abs(low), 1))
    if low < 0:
        return low, max(high, low + 1)
    return 0, min(LIMITS[dtype][1], next(2**bits - 1 for bits in DEPTHS if high < 2**bits))


def levels_of(pictures: Sequence[Tensor], valid: Tensor | None = None) -> Levels:
    """For pictures of one dtype."""
    dtype = pictures[0].dtype
    return LIMITS[dtype] if dtype in (torch.bool, torch.uint8) else levels_for(dtype, *extremes(pictures, valid))
