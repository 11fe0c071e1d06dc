"""The scale of a picture's values: where they begin and end, and how strong their noise is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..functional.rank import median_filter
from .sample import sample

_MOST_SAMPLED, _SIDE = 1 << 17, 64
_STRAYS = 2e-4  # the share of the values at either end that does not count
# The mean of normal noise's distances from the median, each cut off at twice that mean, over its deviation.
_CUT, _MEAN_DISTANCE = 2.0, 0.7


class Scale(NamedTuple):
    """In a picture's own units. A gain or an offset changes all three as it changes the values."""

    black: float
    white: float
    noise: float


def _distances(values: Tensor, ndim: int) -> Tensor:
    return (values - median_filter(values, (5,) if ndim == 1 else (3, 3))).abs_()


def _noise(distances: Tensor) -> Tensor:
    """Huber's robust mean of each row, which impulses hardly raise. NaN if all is flat."""
    distances = distances.where(distances > 0, math.nan)
    size = distances.nanmedian(1, keepdim=True).values
    for _ in range(4):
        size = distances.minimum(_CUT * size).nanmean(1, keepdim=True)
    return size[:, 0] / _MEAN_DISTANCE


def noise_of(picture: Tensor, ndim: int) -> float:
    """The deviation of the noise in all of a picture of floats, or 0 if it is flat."""
    return float(_noise(_distances(picture, ndim).reshape(1, -1)).nan_to_num())


def _sampled(pictures: Tensor, ndim: int, valid: Tensor | None, most: int) -> tuple[Tensor, Tensor]:
    """A row of values for each picture, and one of their distances from the median."""
    index = (slice(None), None, ..., None, slice(None)) if ndim == 1 else (slice(None), None)
    values = sample(pictures[index], None if valid is None else valid[index], most, _SIDE).double()
    return values.flatten(1), _distances(values, ndim).flatten(1)


def _scales(values: Tensor, distances: Tensor) -> list[Scale]:
    strays = (_STRAYS * (values == values).sum(1, keepdim=True)).long()
    most = int(_STRAYS * values.shape[1]) + 1
    ends = (x.nan_to_num(-math.inf).topk(most).values.gather(1, strays)[:, 0] for x in (-values, values))
    return [
        Scale(0 - low, high, noise or (high + low) / 255 or 1) if high > -math.inf else Scale(0, 1, 1)
        for low, high, noise in torch.stack([*ends, _noise(distances).nan_to_num()], 1).tolist()
    ]


def scales_of(pictures: Tensor, ndim: int, valid: Tensor | None = None) -> list[Scale]:
    """Of each of `(N, ..., *spatial)` pictures. Flat regions, such as padding or saturation, tell nothing."""
    return _scales(*_sampled(pictures, ndim, valid, _MOST_SAMPLED))


def scale_of(pictures: Sequence[Tensor], ndim: int = 2, valids: Sequence[Tensor | None] | None = None) -> Scale:
    """Of some `(..., *spatial)` pictures together."""
    pairs, most = zip(pictures, valids or [None] * len(pictures), strict=True), _MOST_SAMPLED // len(pictures)
    parts = [_sampled(picture[None], ndim, None if valid is None else valid[None], most) for picture, valid in pairs]
    values, distances = (torch.cat([x.cpu() for x in each], 1) for each in zip(*parts, strict=True))
    return _scales(values, distances)[0]
