"""Flooding, one pixel at a time."""

import heapq
import itertools

import torch
from torch import Tensor

from .growth import neighbours


def _flooded(levels: list[float], labels: list[int], around: list[list[int]], lines: bool) -> list[int]:
    ages, settled = itertools.count(), labels.copy()
    waiting = sorted((levels[pixel], next(ages), pixel) for pixel, label in enumerate(labels) if label > 0)
    while waiting:
        water, _, pixel = heapq.heappop(waiting)
        label, others = labels[pixel], [other for other in around[pixel] if other >= 0]
        if not (lines and any(0 < settled[other] != label for other in others)):
            settled[pixel] = label
        for other in others:
            if not labels[other]:
                labels[other] = label
                heapq.heappush(waiting, (max(levels[other], water), next(ages), other))
    return settled


def watershed(image: Tensor, markers: Tensor, lines: bool, connectivity: int, ndim: int) -> Tensor:
    """Floods from the positive int32 markers. Negative ones are walls, and come back as 0.

    The lowest waiting pixel, and among equals the one that has waited longest, hands its label to its neighbours, the
    nearest first. With `lines` it keeps that label only if no neighbour has kept another.
    """
    pixels = torch.arange(image.shape[-ndim:].numel(), device="cpu")
    by_axes = [neighbours(image.shape[-ndim:], axes, pixels) for axes in range(1, connectivity + 1)]
    around = torch.cat(by_axes, 1).tolist()  # one that comes again has its label by then
    planes = zip(*(x.reshape(-1, len(pixels)).tolist() for x in (image, markers)), strict=True)
    labels = [_flooded(levels, given, around, lines) for levels, given in planes]
    return torch.tensor(labels, dtype=torch.int32, device="cpu").view(image.shape).clamp(min=0)
