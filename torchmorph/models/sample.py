"""The part of a picture that is examined, which is small however large the picture is."""

import math

import torch
from torch import Tensor

from ..support.dtypes import bits, with_holes

_MOST_PLANES = 16


def _places(weights: Tensor, count: int, side: int) -> Tensor:
    """`(N, count, side)` places along an axis: runs that are spread evenly over its `(N, length)` weights."""
    length, steps = weights.shape[1], torch.arange(max(count, side), device=weights.device)
    sums = weights.cumsum(1, dtype=torch.float64)
    middles = torch.searchsorted(sums, sums[:, -1:] * (steps[:count] + 0.5) / count, right=True)
    return (middles - side // 2).clamp_(0, length - side)[..., None] + steps[:side]


def _blocks(tensor: Tensor, planes: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    pictures = torch.arange(len(tensor), device=tensor.device).view(-1, 1, 1, 1, 1, 1)
    leading = torch.unravel_index(planes.view(len(planes), -1, 1, 1, 1, 1), tensor.shape[1:-2])
    index = pictures, *leading, rows[:, None, :, None, :, None], columns[:, None, None, :, None, :]
    return bits(tensor)[index].view(tensor.dtype).flatten(2, 3)


def _counts(pictures: Tensor, valid: Tensor | None) -> list[Tensor]:
    """How many values are there in each plane, row and column of each picture."""
    is_there = pictures.isfinite() if valid is None else valid & pictures.isfinite()
    is_there = is_there.flatten(1, -3)
    return [is_there.any(3).sum(2), is_there.any(1).sum(2), is_there.any(1).sum(1)]


def sample(pictures: Tensor, valid: Tensor | None, most: int, side: int) -> Tensor:
    """About `most` values of each of `(N, *planes, H, W)` pictures, as `(N, planes, blocks, h, w)` floats.

    The blocks are about `side` pixels square, or as large in a thin picture, and lie on a grid that turns with the
    picture. It is drawn towards the pixels that count, and the others are NaN.
    """
    sizes = pictures.shape[1:-2].numel(), *pictures.shape[-2:]
    wanted = [side**2 // min(side, across) for across in sizes[:0:-1]]
    grid = [max(n // k, 1) for n, k in zip(sizes[1:], wanted, strict=True)]
    sides = [n // k for n, k in zip(sizes[1:], grid, strict=True)]
    planes = min(sizes[0], _MOST_PLANES)
    blocks = max(most // (planes * side**2), 1)
    counts = [min(n, max(math.isqrt(blocks), blocks // across)) for n, across in zip(grid, grid[::-1], strict=True)]

    def taken(weights: list[Tensor]) -> Tensor:
        places = list(map(_places, weights, (planes, *counts), (1, *sides)))
        return with_holes(_blocks(pictures, *places), None if valid is None else _blocks(valid, *places))

    pictures = pictures.detach().resolve_neg()
    values = taken([torch.ones(1, n, device=pictures.device) for n in sizes])
    if (planes, *counts) == (sizes[0], *grid) or (valid is None and not pictures.is_floating_point()):
        return values
    is_wasted = (values.isnan().flatten(1).float().mean(1) > 0.5).view(-1, 1, 1, 1, 1)
    return taken(_counts(pictures, valid)).where(is_wasted, values) if is_wasted.any() else values
