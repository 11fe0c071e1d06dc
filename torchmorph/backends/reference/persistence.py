"""The births and deaths of the pieces above a falling threshold, a pixel at a time.

Of equal pixels, the first in row-major order comes first. Where pieces meet, all join the eldest, in the order of their
ages. Both results are int32 images, in which a peak has the position of its saddle, and any other pixel its own.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ...support.dtypes import working
from ..window import Window
from .borders import cells, extend, seen_by
from .growth import neighbours


def _flood(plane: Tensor, flooded: list[bool], connectivity: int) -> Iterator[tuple[int, list[int]]]:
    """Each pixel in turn, with the peaks of the pieces that it touches, the eldest first."""
    order = plane.flatten().to(working(plane.dtype)).argsort(descending=True, stable=True).tolist()
    around = neighbours(plane.shape, connectivity, torch.arange(plane.numel(), device=plane.device)).tolist()
    ages = {pixel: age for age, pixel in enumerate(order)}
    parents: dict[int, int] = {}

    def peak_of(pixel: int) -> int:
        while parents[pixel] != pixel:
            parents[pixel] = parents[parents[pixel]]
            pixel = parents[pixel]
        return pixel

    for pixel in filter(flooded.__getitem__, order):
        peaks = sorted({peak_of(x) for x in around[pixel] if x in parents}, key=ages.__getitem__)
        parents |= dict.fromkeys([*peaks, pixel], [*peaks, pixel][0])
        yield pixel, peaks


def persistence(image: Tensor, flooded: Tensor | None, connectivity: int, ndim: int) -> Tensor:
    """A piece that never dies has the saddle -1. Only the `flooded` pixels take part."""
    planes, results = image.reshape(-1, *image.shape[-ndim:]), []
    flooded = torch.ones_like(image, dtype=torch.bool) if flooded is None else flooded
    for plane, chosen in zip(planes, flooded.reshape(len(planes), -1).tolist(), strict=True):
        results.append(saddles := list(range(plane.numel())))
        for pixel, peaks in _flood(plane, chosen, connectivity):
            saddles[pixel] = pixel if peaks else -1
            for peak in peaks[1:]:
                saddles[peak] = pixel
    return image.new_tensor(results, dtype=torch.int32).view(image.shape).detach()


def wrong_merges(image: Tensor, truth: Tensor, window: Window, connectivity: int) -> Tensor:
    """Only for the deaths at which both sides touch one of the true labels, or either touches none.

    The latter give the complement of the position. A pixel touches the labels in its window, whose border is 0.
    """
    planes, results, extended = image.reshape(-1, *image.shape[-window.ndim :]), [], extend(truth, window)
    windows = torch.stack([seen_by(cell, extended, window) for _, cell in cells(window)], -1)
    for plane, near in zip(planes, windows.reshape(len(planes), -1, windows.shape[-1]).tolist(), strict=True):
        results.append(saddles := list(range(plane.numel())))
        touched = [set(labels) - {0} for labels in near]
        for pixel, peaks in _flood(plane, [True] * plane.numel(), connectivity):
            for peak in peaks[1:]:
                ours, theirs = touched[peak], touched[peaks[0]]
                saddles[peak] = ~pixel if not (ours and theirs) else pixel if ours & theirs else peak
                theirs |= ours
            touched[[*peaks, pixel][0]] |= touched[pixel]
    return image.new_tensor(results, dtype=torch.int32).view(image.shape).detach()
