"""Which values of a picture are black and white. Files seldom say, so this goes by the data."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from ..support.dtypes import LIMITS, with_holes

Levels: TypeAlias = tuple[float, float]

DEPTHS = (8, 10, 12, 14, 16, 24, 32, 64)

_CPU_BAND, _GPU_BAND = 1 << 18, 1 << 24  # values of each picture
_RUN = 64
_SLACK = 1 / 16  # of the range of the others, by which a stray lies beyond them


def bands(pictures: Tensor, valid: Tensor | None, halo: int = 0) -> Iterator[tuple[Tensor, slice]]:
    """Some rows at a time of `(N, ..., H, W)` pictures, as floats with holes, and which of them are not the halo."""
    height = pictures.shape[-2]
    step = max((_CPU_BAND if pictures.is_cpu else _GPU_BAND) * height // pictures.shape[1:].numel(), 8 * halo, 1)
    for top in range(0, height, step):
        rows = slice(max(top - halo, 0), top + step + halo)
        band = with_holes(pictures[..., rows, :], None if valid is None else valid[..., rows, :])
        yield band, slice(top - rows.start, top - rows.start + step)


def _tops(pictures: Tensor, valid: Tensor | None) -> Iterator[Tensor]:
    """`(N, 2, runs)`: minus the least, and the greatest, of each run of values. Both are -inf if it has none."""
    if pictures.shape[-2] == 1:  # so that a long signal goes in parts too
        pictures, valid = pictures.mT, None if valid is None else valid.mT
    for band, _ in bands(pictures, valid):
        values = band.flatten(1)
        if missing := -values.shape[1] % _RUN:
            values = torch.nn.functional.pad(values, (0, missing), value=math.nan)
        runs = values.unflatten(1, (-1, _RUN))
        tops = torch.stack([-runs.amin(2), runs.amax(2)])
        if len(places := tops[0].isnan().nonzero()):
            holed = runs[places[:, 0], places[:, 1]]
            tops[:, places[:, 0], places[:, 1]] = torch.stack([-holed, holed]).nan_to_num_(-math.inf).amax(2)
        yield tops.transpose(0, 1)


def _ends(parts: Iterable[Tensor], size: int, slack: float) -> list[Levels]:
    spare, counts, best = 2 + size // 100_000, [], list[Tensor]()
    for part in parts:
        counts.append(part[:, :1].isfinite().sum(2, keepdim=True).cpu())
        tops = torch.cat([*best, part.topk(min(spare + 1, part.shape[2])).values.cpu().double()], 2)
        best = [tops.topk(min(spare + 1, tops.shape[2])).values]
    tops, usual, runs = best[0], best[0][..., -1:], torch.stack(counts).sum(0)
    span = usual.sum(1, keepdim=True)
    is_stray = (runs > 4 * spare) & (span > 0) & (tops > usual + slack * span)
    ends = tops.masked_fill(is_stray, -math.inf).amax(2).nan_to_num(neginf=0)
    return [(0 - low, high) for low, high in ends.tolist()]


def extremes(pictures: Tensor, valid: Tensor | None, slack: float = _SLACK) -> list[Levels]:
    """The least and the greatest finite value of each picture, but for a few strays."""
    return _ends(_tops(pictures, valid), pictures.shape[1:].numel(), slack)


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
    """For pictures of one dtype together."""
    dtype = pictures[0].dtype
    if dtype in (torch.bool, torch.uint8):
        return LIMITS[dtype]
    tops = (top for x in pictures for top in _tops(x[None], None if valid is None else valid[None]))
    return levels_for(dtype, *_ends(tops, sum(x.numel() for x in pictures), _SLACK)[0])
