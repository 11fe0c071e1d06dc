"""Colour filter mosaics: raw frames in which a small tile of colours repeats."""

import torch
from torch import Tensor

from ..functional.rank import mean_filter, median_filter
from ..ops.reach import note_reach

_LONGEST = 8
_LEAST_GAIN = 0.15  # the share of the detail that a tile must explain


def periods(detail: Tensor) -> Tensor:
    """The side of the tile, or 1, from `(N, blocks, h, w)` parts of the pictures' fine detail.

    It is that whose mean leaves least of the detail unexplained, in most blocks.
    """
    left = [detail.new_full((len(detail),), 1 - _LEAST_GAIN)]
    for side in range(2, min(_LONGEST, min(detail.shape[2:]) // 4) + 1):
        rows, columns = (n // side for n in detail.shape[2:])
        part, count = detail[..., : rows * side, : columns * side], rows * columns
        tile = part.unflatten(2, (rows, side)).sum(2).unflatten(3, (columns, side)).sum(3) / count
        total = part.square().mean((2, 3)) - tile.mean((2, 3)).square()
        share = (1 - tile.flatten(2).var(2, correction=0) / total) * (count / (count - 1))
        # A multiple of the side explains as much, so a larger tile must do a little better.
        left.append((share.nanmedian(1).values.nan_to_num(1) + 1e-4) * (1 + 0.02 * (side - 2)))
    return torch.stack(left).argmin(0) + 1


def split(planes: Tensor, period: int) -> Tensor:
    """`(N, C, H, W)` mosaics as `(N, places in a tile, C, h, w)`. A last tile is completed from the one before."""
    for dim in (2, 3):
        if missing := -planes.shape[dim] % period:
            planes = torch.cat([planes, planes.narrow(dim, planes.shape[dim] - period, missing)], dim)
    return torch.pixel_unshuffle(planes[:, :, None], period).transpose(1, 2)


def joined(places: Tensor, period: int, size: torch.Size) -> Tensor:
    """The inverse of `split`."""
    return torch.pixel_shuffle(places.transpose(1, 2), period)[:, :, 0, : size[0], : size[1]]


def pattern(planes: Tensor, period: int) -> Tensor:
    """What the colours add to the brightness of `(N, C, H, W)` floats. Outliers have no part in it."""
    note_reach([period] * 2)
    excess = split(planes - mean_filter(planes, period), period)
    return joined(median_filter(excess, (3, 3), border="reflect"), period, planes.shape[2:])
