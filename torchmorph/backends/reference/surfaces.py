"""How far the surfaces of two masks lie apart: the pixels that have background, or the edge, on some side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ..window import neighbourhood
from .distance import distance
from .selection import Extremum, extremum

Distance = Callable[[Tensor, Sequence[float], str, bool], tuple[Tensor, Tensor | None]]


def _cropped(pair: Tensor) -> Tensor:
    """Two masks, within the box of both."""
    for axis in range(1, pair.ndim):
        first, last = pair.any([other for other in range(pair.ndim) if other != axis]).nonzero()[[0, -1], 0].tolist()
        pair = pair.narrow(axis, first, last + 1 - first)
    return pair


def _quantile(values: Tensor, quantile: float) -> Tensor:
    """Linear between the two nearest ranks. torch's own refuses large inputs."""
    rank, ordered = (len(values) - 1) * quantile, values.sort().values
    return ordered[math.floor(rank)].lerp(ordered[math.ceil(rank)], rank % 1)


def surface_scores(
    first: Tensor,
    second: Tensor,
    spacing: Tensor,
    tolerance: Tensor,
    quantile: float,
    *,
    distance: Distance = distance,
    extremum: Extremum = extremum,
) -> Tensor:
    """Two float32 for each plane, from the distances of each surface's pixels to the other surface.

    They are the larger of the two directions' quantiles, and the share of all that are within the tolerance. With one
    empty mask they are infinity and 0, and with two NaN. Each plane has its own row of `spacing`, and its `tolerance`.
    """
    ndim = spacing.shape[-1]
    pairs = torch.stack([first, second], -ndim - 1).reshape(-1, 2, *first.shape[-ndim:])
    scores, cross = first.new_full((len(pairs), 2), math.nan, dtype=torch.float32), neighbourhood(1, ndim)
    settings = spacing.reshape(-1, ndim).tolist(), tolerance.flatten().tolist(), pairs.flatten(2).any(2).sum(1).tolist()
    for score, pair, sizes, limit, present in zip(scores, pairs, *settings, strict=True):
        if present == 1:
            score[0], score[1] = math.inf, 0
        elif present == 2:
            masks = _cropped(pair)
            surfaces = masks & ~extremum(masks, None, False, False, replace(cross, border="constant"))[0]
            lengths = distance(~surfaces, sizes, "euclidean", False)[0]
            ways = lengths[1][surfaces[0]], lengths[0][surfaces[1]]
            score[0] = torch.maximum(*(_quantile(x, quantile) for x in ways))
            score[1] = (torch.cat(ways) <= min(limit, torch.finfo(torch.float32).max)).float().mean()
    return scores.view(*first.shape[:-ndim], 2).detach()
