"""The scale of a picture's values: where they begin and end, and how strong their noise is."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..functional.rank import median_filter

_MOST_SAMPLED, _PATCH = 1 << 17, 1 << 12  # pixels
_STRAYS = 2e-4  # the share of the values at either end that does not count
# The mean of normal noise's distances from the median, each cut off at twice that mean, over its deviation.
_CUT, _MEAN_DISTANCE = 2.0, 0.7


class Scale(NamedTuple):
    """In a picture's own units. A gain or an offset changes all three as it changes the values."""

    black: float
    white: float
    noise: float


def _patches(picture: Tensor, valid: Tensor | None, ndim: int, budget: int) -> list[Tensor]:
    """Floats, with NaN where a pixel is missing: the whole picture, or parts that are spread evenly over it."""
    spatial, places = picture.shape[-ndim:], [(...,)]
    if picture.numel() > budget:
        sides = [1] * (ndim == 3) + [_PATCH if ndim == 1 else math.isqrt(_PATCH)] * min(ndim, 2)
        grid = [range(0, n, side) for n, side in zip(spatial, sides, strict=True)]
        wanted = max(budget // (_PATCH * picture.shape[:-ndim].numel()), 1)
        step = next(
            n for n in itertools.count(-(-math.prod(map(len, grid)) // wanted)) if math.gcd(n, len(grid[-1])) == 1
        )
        corners = itertools.islice(itertools.product(*grid), 0, None, step)
        places = [(..., *(slice(i, i + side) for i, side in zip(at, sides, strict=True))) for at in corners]  # type: ignore[misc]
    parts = [
        picture[place].detach().to("cpu", torch.float64).nan_to_num(math.nan, math.nan, math.nan) for place in places
    ]
    return parts if valid is None else [x.where(valid[at].cpu(), math.nan) for x, at in zip(parts, places, strict=True)]


def noise_of(patches: Sequence[Tensor], ndim: int) -> float | None:
    """Huber's robust mean of the distances from the median, which impulses hardly raise. None if all is flat."""
    box = (5,) if ndim == 1 else (3, 3)
    distances = torch.cat([(patch - median_filter(patch, box)).abs().flatten() for patch in patches])
    if not len(distances := distances[distances > 0]):
        return None
    size = distances.median()
    for _ in range(4):
        size = distances.clamp(max=_CUT * size).mean()
    return float(size) / _MEAN_DISTANCE


def scale_of(pictures: Sequence[Tensor], ndim: int = 2, valids: Sequence[Tensor | None] | None = None) -> Scale:
    """Of some `(..., *spatial)` pictures together. Flat regions, such as padding or saturation, tell nothing."""
    budget = max(_MOST_SAMPLED // len(pictures), _PATCH)
    pairs = zip(pictures, valids or [None] * len(pictures), strict=True)
    patches = [patch for picture, valid in pairs for patch in _patches(picture, valid, ndim, budget)]
    values = torch.cat([patch.flatten() for patch in patches])
    values = values[values == values]
    if not len(values):
        return Scale(0, 1, 1)
    strays = int(_STRAYS * len(values)) + 1
    black, white = (float(values.topk(strays, largest=end).values[-1]) for end in (False, True))
    return Scale(black, white, noise_of(patches, ndim) or (white - black) / 255 or 1)
