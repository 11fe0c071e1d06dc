"""Reductions over shapes that are one span of columns in each row.

`shapes` gives each pixel a row of `spans`, where `spans[shape, y]` is the first and the last column of row `y`,
all counted from the centre.
"""

import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from ..members import as_members
from .members import member_reduce, member_select

_MEMBERS_AT_ONCE, _RANKED_AT_ONCE = 1 << 22, 1 << 20


def ellipse_shapes(xx: Tensor, xy: Tensor, yy: Tensor) -> tuple[Tensor, Tensor]:
    """`(l1 - l2) / (l1 + l2)` for the eigenvalues of a structure tensor, and the angle of its second eigenvector."""
    across, along = xx - yy, 2 * xy
    # A flat zone has a trace of exactly 0, so no epsilon is needed, and none ties the result to a scale.
    coherence = torch.hypot(across, along).div_(xx + yy).nan_to_num_(0).clamp_(max=1)
    angle = torch.atan2(along, across).add_(math.pi).mul_(0.5)
    return coherence, angle.masked_fill_(angle >= math.pi, 0)


def largest_area(spans: Tensor) -> int:
    return int((spans[..., 1] - spans[..., 0] + 1).clamp(min=0).sum(-1).max())


def ellipse_members(shapes: Tensor, spans: Tensor, begin: int, end: int) -> Tensor:
    """The members of the pixels `begin` to `end`, in row-major order."""
    height, width = shapes.shape[-2:]
    used, shape = shapes.flatten(-2)[..., begin:end].unique(return_inverse=True)
    first, last = spans[used].long().unbind(-1)
    ends = (last - first + 1).clamp(min=0).cumsum(-1)
    cell = torch.arange(largest_area(spans), device=spans.device).repeat(len(used), 1)
    row = torch.searchsorted(ends, cell, right=True).clamp(max=ends.shape[-1] - 1)
    column = last.gather(1, row) - (ends.gather(1, row) - 1 - cell)
    row = torch.where(cell < ends[:, -1:], row - ends.shape[-1] // 2, height)
    pixels = torch.arange(begin, end, device=spans.device)[:, None]
    y, x = pixels // width + row[shape], pixels % width + column[shape]
    return as_members(torch.where((y >= 0) & (y < height) & (x >= 0) & (x < width), y * width + x, -1), begin)


def _strips(shapes: Tensor, spans: Tensor, members: int) -> Iterator[tuple[int, Tensor]]:
    """The first pixel and the members of strips with about so many members in a plane."""
    step, pixels = max(members // largest_area(spans), 1), shapes.shape[-2:].numel()
    for begin in range(0, pixels, step):
        yield begin, ellipse_members(shapes, spans, begin, min(begin + step, pixels))


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    """`values` has the shape of `shapes`, with its plane flattened, and then the lanes."""
    result = torch.zeros_like(values)
    for begin, members in _strips(shapes, spans, _MEMBERS_AT_ONCE * values.shape[-2] // values.numel()):
        member_reduce(values, members, begin, transposed, result)
    return result


def ellipse_select(
    keys: Tensor,
    shapes: Tensor,
    spans: Tensor,
    reach: int,
    rank: int,
    quantile: float,
    member_select: Callable[[Tensor, Tensor, int, int, float, Tensor], None] = member_select,
) -> Tensor:
    """`member_select` for all pixels. `shapes` broadcast to the keys, and no span goes further than `reach`."""
    result = torch.empty_like(keys)
    for begin, members in _strips(shapes, spans, _RANKED_AT_ONCE // shapes.shape[:-2].numel()):
        member_select(keys, members.expand(*keys.shape[:-2], -1, -1), begin, rank, quantile, result)
    return result
