"""Colour filter mosaics: raw frames in which a small tile of colours repeats."""

import math

import torch
from torch import Tensor

from ..functional.rank import mean_filter, median_filter
from ..ops.reach import note_reach
from ..support.devices import kept_beside, without_autocast

_LONGEST = 8
_LEAST_GAIN = 0.15  # the share of the detail that a tile must explain


def _places(length: int, longest: int) -> Tensor:
    """A column of unit length for each place in a tile of each side."""
    pixels = torch.arange(length, device="cpu")
    columns = torch.stack([pixels % side == i for side in range(1, longest + 1) for i in range(side)], 1).float()
    return columns / columns.sum(0).sqrt()


def _tiles(longest: int) -> Tensor:
    """For each pair of those places, whether they belong to each side."""
    sides = torch.arange(1, longest + 1, device="cpu")
    belongs = sides.repeat_interleave(sides)[:, None] == sides
    return (belongs & belongs[:, None]).flatten(0, 1).float()


def periods(detail: Tensor) -> Tensor:
    """The side of the tile, or 1, from `(N, blocks, h, w)` parts of the pictures' fine detail.

    It is that whose mean leaves least of the detail unexplained, in most blocks.
    """
    longest = max(min(_LONGEST, min(detail.shape[2:]) // 4), 1)
    rows, columns = (kept_beside(detail, _places, n, longest) for n in detail.shape[2:])
    with without_autocast(detail.device):
        explained = (rows.T @ detail @ columns).square_().flatten(2) @ kept_beside(detail, _tiles, longest)
    sides = torch.arange(1, longest + 1, device=detail.device)
    variances = (detail.square().sum((2, 3))[..., None] - explained) / (detail.shape[2:].numel() - sides**2)
    is_flat = detail.amax((2, 3)) - detail.amin((2, 3)) < 1e-5
    left = (variances / variances[..., :1]).masked_fill_(is_flat[..., None], math.nan).nanmedian(1).values
    left = left.nan_to_num_(1, 1, 1).relu_()
    # A multiple of the side explains as much, so a larger tile must do a little better.
    return ((left + 1e-3) * (0.96 + 0.02 * sides)).where(sides > 1, 1 - _LEAST_GAIN).argmin(1) + 1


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
