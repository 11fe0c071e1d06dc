"""The dilation of a label map."""

import torch
from torch import Tensor

from ...support.dtypes import comparable
from ..window import Window
from .selection import Extremum, extremum

_POSITION_BITS = 31


def label_dilation(labels: Tensor, window: Window, *, extremum: Extremum = extremum) -> Tensor:
    """Gives each 0 the nearest label under a window that ignores the border, and of those as near the first."""
    values, spatial = comparable(labels), labels.shape[-window.ndim :]
    squares = values.new_zeros((), dtype=torch.int64)
    for k, origin in zip(window.size, window.origin, strict=True):
        squares = squares[..., None] + (torch.arange(k, device=labels.device) - origin) ** 2
    positions = torch.arange(spatial.numel(), device=labels.device).view(spatial)
    heights = (-squares * 2**_POSITION_BITS).expand(window.per_cell(labels))
    keys = extremum(torch.where(values != 0, positions, 2**62), heights, False, False, window)[0]
    is_near = keys < 2**62
    found = values.flatten(-window.ndim).gather(-1, (keys % 2**_POSITION_BITS * is_near).flatten(-window.ndim))
    return torch.where(is_near & (values == 0), found.view(labels.shape), values).to(labels.dtype).contiguous()
