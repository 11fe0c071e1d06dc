"""Cheaper forms of an extremum with heights."""

import torch
from torch import Tensor

from ..window import Window, lines_of

_ROUNDINGS = 4  # how far heights may be from a sum of lines, in units of their own precision
# Looking for lines takes about as long as adding so many heights.
_LEAST_SUMS = 2**22


def exact_float(image: Tensor, heights: Tensor) -> torch.dtype | None:
    """For an integer image: a float that holds all sums. Vectors of those are several times as fast as saturating."""
    if image.itemsize > 4 or image.numel() * heights.shape[-1] < 2**14:
        return None
    low, high = map(int, heights.aminmax())
    reach = max(-low, high) + 256**image.itemsize
    return torch.float32 if reach <= 2**24 else torch.float64 if reach <= 2**53 else None


def separated(image: Tensor, heights: Tensor, window: Window) -> list[tuple[Window, Tensor]] | None:
    """If the heights are a sum of one line for each axis, as those of a paraboloid are: each line, with its heights.

    All lines but the last peak at 0, so that a constant border is the same after each.
    """
    lines, dims = lines_of(window), list(range(-window.ndim, 0))
    if window.mask is not None or window.volume < 2 * sum(window.size) or image.numel() * window.volume < _LEAST_SUMS:
        return None
    distinct = heights[tuple(slice(None if stride else 1) for stride in heights.stride()[: -window.ndim])].double()
    peak = distinct.amax(dims, keepdim=True)
    parts = [distinct.amax([d for d in dims if line.size[d] == 1], keepdim=True) - peak for line in lines]
    error, scale = distinct - sum(parts, peak), sum((part.abs() for part in parts), peak.abs())
    is_whole = bool((distinct == distinct.round()).all())  # such sums are exact, and stay so
    if not (error.abs() <= (0 if is_whole else _ROUNDINGS * torch.finfo(heights.dtype).eps) * scale).all():
        return None
    parts[-1] = parts[-1] + peak
    return [
        (line, part.to(heights.dtype).expand(line.per_cell(image))) for line, part in zip(lines, parts, strict=True)
    ]
