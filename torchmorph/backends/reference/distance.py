"""Distance transforms, one axis after another. Along each, the first of equally near pixels is chosen.

A *cost* is a distance, or the square of a Euclidean one, in float32.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ...support.dtypes import widest_float

Pass = Callable[[Tensor, Tensor, Tensor, int, bool], tuple[Tensor, Tensor]]


def _steps(mask: Tensor, axis: int, spacing: float, metric: str) -> Tensor:
    """The cost of each number of steps along an axis, and then infinity."""
    lengths = torch.arange(mask.shape[axis] + 1, dtype=widest_float(mask), device=mask.device)
    costs = (lengths * spacing) ** (2 if metric == "euclidean" else 1)
    return costs.masked_fill(lengths == lengths[-1], math.inf).float()


def _along_rows(mask: Tensor, steps: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
    width = mask.shape[-1]
    x = torch.arange(width, device=mask.device)
    before = x - torch.where(mask, -width, x).cummax(-1).values
    after = torch.where(mask, 2 * width, x).flip(-1).cummin(-1).values.flip(-1) - x
    lengths = before.minimum(after).clamp(max=width)
    positions = torch.arange(mask.shape[-ndim:].numel(), device=mask.device).view(mask.shape[-ndim:])
    return steps[lengths], (positions + torch.where(before <= after, -before, after)).int()


def _to_other_label(labels: Tensor, steps: Tensor, axis: int) -> Tensor:
    """The cost of the way along an axis from each labelled pixel to the nearest of another value."""
    rows, width = labels.movedim(axis, -1), labels.shape[axis]
    x = torch.arange(width, device=labels.device)
    before = x - torch.where((rows != rows.roll(1, -1)) & (x > 0), x - 1, -width).cummax(-1).values
    is_last = (rows != rows.roll(-1, -1)) & (x < width - 1)
    after = torch.where(is_last, x + 1, 2 * width).flip(-1).cummin(-1).values.flip(-1) - x
    return steps[before.minimum(after).clamp(max=width) * (rows != 0)].movedim(-1, axis)


def nearest_along(costs: Tensor, nearest: Tensor, steps: Tensor, axis: int, largest: bool) -> tuple[Tensor, Tensor]:
    """The lowest of the costs along an axis, each joined to that of the way to it by a sum, or by the `largest`."""
    best, chosen = torch.full_like(costs, math.inf), nearest
    places = torch.arange(costs.shape[axis], device=costs.device).view(-1, *[1] * (-axis - 1))
    for place in range(costs.shape[axis]):
        cost = (torch.maximum if largest else torch.add)(costs.narrow(axis, place, 1), steps[(places - place).abs()])
        best, chosen = best.minimum(cost), torch.where(cost < best, nearest.narrow(axis, place, 1), chosen)
    return best, chosen


def distance(
    mask: Tensor, spacing: Sequence[float], metric: str, track: bool, *, nearest_along: Pass = nearest_along
) -> tuple[Tensor, Tensor | None]:
    """The distance to the nearest false pixel, and with `track` its int32 position in the flattened plane, or -1.

    In a label map it is the Euclidean distance to another value. What a pass finds beyond a pixel's own label is no
    nearer than where that label ends, so it is enough to lower each cost to that of the way there.
    """
    steps, has_labels = _steps(mask, -1, spacing[-1], metric), mask.dtype != torch.bool
    if has_labels:
        costs, nearest = _to_other_label(mask, steps, -1), torch.zeros_like(mask, dtype=torch.int32)
    else:
        costs, nearest = _along_rows(mask, steps, len(spacing))
    for axis in range(-2, -len(spacing) - 1, -1):
        steps = _steps(mask, axis, spacing[axis], metric)
        costs, nearest = nearest_along(costs, nearest, steps, axis, metric == "chessboard")
        costs = costs.minimum(_to_other_label(mask, steps, axis)) if has_labels else costs
    distances = (costs.sqrt() if metric == "euclidean" else costs).contiguous()
    return distances, nearest.masked_fill(costs.isinf(), -1).contiguous() if track else None
