"""Gives a model something to see where a picture has no values."""

import torch
from torch import Tensor

_ROUNDS = 3


def _mirrored(planes: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """Each pixel's mirror image in the last value before it, and how far that is; infinitely far if it is no value."""
    places = torch.arange(planes.shape[dim], device=planes.device).view(-1, *[1] * (-1 - dim))
    last = torch.where(planes == planes, places, -len(places)).cummax(dim).values
    images = planes.gather(dim, (2 * last - places).clamp(min=0))
    return images, torch.where((2 * last >= places) & (images == images), places - last, torch.inf)


def filled(planes: Tensor, ndim: int = 2) -> Tensor:
    """Replace the NaN of `(..., H, W)` floats by mirroring, as at a border.

    A smooth filling would hide the noise, and would copy an impulse on the rim into a blob. This one also keeps the
    colours of a mosaic in their places.
    """
    if ndim == 1:
        return filled(planes.unsqueeze(-2)).squeeze(-2)
    for _ in range(_ROUNDS):
        if not planes.isnan().any():
            return planes
        best, nearest = planes, torch.full_like(planes, torch.inf)
        for dim, flips in ((-1, ()), (-1, (-1,)), (-2, ()), (-2, (-2,))):
            images, distances = (x.flip(flips) for x in _mirrored(planes.flip(flips), dim))
            best, nearest = images.where(distances < nearest, best), nearest.minimum(distances)
        planes = best
    return planes.where(planes == planes, planes.flatten(-2).nanmedian(-1).values.nan_to_num(0)[..., None, None])
