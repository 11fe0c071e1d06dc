"""Masks and label maps."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..metrics import METRICS
from ..window import Window
from .extension import call, new_output
from .layout import axes_by_stride, copied, dense, in_planes, planar


def distance(mask: Tensor, spacing: Sequence[float], metric: str, track: bool) -> tuple[Tensor, Tensor | None]:
    results = new_output(mask, torch.float32), new_output(mask, torch.int32) if track else None
    call("distance", dense(mask), (1, 1, *spacing)[-3:], METRICS.index(metric), len(spacing), *results)
    return results


def surface_scores(first: Tensor, second: Tensor, spacing: Tensor, tolerance: Tensor, quantile: float) -> Tensor:
    axes, scores = (
        axes_by_stride(first, spacing.shape[-1]),
        tolerance.new_empty((*tolerance.shape, 2), dtype=torch.float32),
    )
    tensors = in_planes(first, axes), in_planes(second, axes), spacing[..., axes], tolerance[..., None]
    call("surface_scores", *(dense(x) for x in tensors), quantile, len(axes), scores)
    return scores


def label(image: Tensor, connectivity: int, ndim: int) -> Tensor:
    labels = new_output(image, torch.int32)
    call("label", dense(image), connectivity, ndim, labels)
    return labels


def keep_components(image: Tensor, area: int, count: int, per_value: bool, connectivity: int, ndim: int) -> Tensor:
    kept = new_output(image, torch.bool)
    call("keep_components", dense(image), area, count, per_value, connectivity, ndim, kept)
    return kept


def fill_label_holes(labels: Tensor, connectivity: int, ndim: int) -> Tensor:
    if labels.dtype is torch.bool:
        call("fill_mask_holes", dense(labels), connectivity, ndim, filled := new_output(labels))
    else:
        filled = copied(labels)
        call("fill_label_holes", filled.logical_not(), connectivity, ndim, filled)
    return filled


def clear_label_border(labels: Tensor, connectivity: int, ndim: int) -> Tensor:
    cleared = copied(labels)
    call("clear_label_border", cleared, connectivity, ndim)
    return cleared


def hit_or_miss(mask: Tensor, window: Window, hit: Tensor) -> Tensor:
    call("hit_or_miss", planar(mask), window, hit.contiguous(), found := new_output(mask))
    return found


def spread_out(mask: Tensor, distance: Sequence[int]) -> Tensor:
    kept = copied(mask)
    call("spread_out", kept, (0, 0, *distance)[-3:], len(distance))
    return kept


def watershed(image: Tensor, markers: Tensor, lines: bool, connectivity: int, ndim: int) -> Tensor:
    labels = copied(markers)
    call("watershed", image, lines, connectivity, ndim, labels)
    return labels


def thin(mask: Tensor, rounds: int, ndim: int) -> Tensor:
    lines = copied(mask)
    call("thin", lines, rounds, ndim)
    return lines


def lantuejoul_skeleton(image: Tensor, window: Window) -> Tensor:
    result = new_output(image)
    call("skeleton", dense(image), window, result)
    return result
