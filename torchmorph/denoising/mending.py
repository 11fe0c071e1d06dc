"""Gives new values to the pixels that are known to be bad."""

import torch
from torch import Tensor

from ..support.dtypes import bits, exact_floats, rounded_to
from .measuring import periods_of

_FARTHEST = 8  # pixels of its colour that a pixel looks past in one round


def _interpolated(pictures: Tensor, is_good: Tensor, places: Tensor, periods: Tensor) -> Tensor:
    """From the nearest good pixel on either side along each axis, by inverse distance. NaN where there is none."""
    axes = torch.eye(pictures.ndim, dtype=torch.int64, device=places.device)[2:]
    moves, sizes = torch.cat([axes, -axes])[:, None] * periods[places[:, :1]], places.new_tensor(pictures.shape)
    values, weights = torch.zeros(2, *moves.shape[:2], dtype=torch.float64, device=places.device)
    for distance in range(1, _FARTHEST + 1):
        wanted = places + distance * moves
        there = wanted.clamp(torch.zeros_like(sizes), sizes - 1)
        index = there.unbind(2)
        is_first = (weights == 0) & (there == wanted).all(2) & is_good[index]
        values = exact_floats(bits(pictures)[index].view(pictures.dtype)).where(is_first, values)
        if weights.masked_fill_(is_first, 1 / distance).all():
            break
    return torch.sum(values * (weights / weights.sum(0)), 0)


def mend(pictures: Tensor, bad: Tensor, valid: Tensor, ndim: int) -> Tensor:
    """In place, for `(N, C, *spatial)` pictures. Returns the indices of the values that change, a row for each.

    A mosaic's pixels take values of their own colour. A large patch is filled from its rim inwards.
    """
    places = left = bad.nonzero()
    before, is_good = bits(pictures)[places.unbind(1)], valid & pictures.isfinite()
    periods = places.new_ones(len(pictures))
    if ndim == 2 and len(places):
        periods = places.new_tensor(periods_of(pictures, valid))
    while len(left):
        values = _interpolated(pictures, is_good, left, periods)
        is_found = values == values
        if not is_found.any():
            if bool((periods == 1).all()):
                raise ValueError(f"{len(left)} bad pixels have no good one near them; is bad true for the good ones?")
            periods = torch.ones_like(periods)
        index = left[is_found].unbind(1)
        bits(pictures)[index], is_good[index] = bits(rounded_to(values[is_found], pictures.dtype)), True
        left = left[~is_found]
    return places[bits(pictures)[places.unbind(1)] != before]
