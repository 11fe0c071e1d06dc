"""Masks that are stored as numbers, as those from files are, go to the kernels for masks."""

import torch
from torch import Tensor

from ..support.dtypes import comparable

_LEAST_TRIED = 2**13  # pixels. For fewer, to look for two levels takes too large a share of the time


def side_of(values: Tensor, low: Tensor, high: Tensor) -> Tensor | None:
    """Where they are high, unless some lie between. torch compares vectors only into a result of the same dtype."""
    is_high = torch.ge(values, high, out=torch.empty_like(values))
    is_either = torch.le(values, low, out=torch.empty_like(values)).add_(is_high)
    return is_high.to(torch.uint8).view(torch.bool) if is_either.amin() else None


def two_levels(image: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """If an image of numbers has only two values: where it is high, and those values."""
    if image.dtype is torch.bool or image.numel() < _LEAST_TRIED:
        return None
    few = comparable(image[..., :: max(image.shape[-1] // 4, 1)])
    if side_of(few, *few.aminmax()) is None:  # most pictures fail on a few columns
        return None
    low, high = (values := comparable(image)).aminmax()
    is_high = side_of(values, low, high)
    return None if is_high is None else (is_high, (low + 0).to(image.dtype), (high + 0).to(image.dtype))
