"""Tells the channels-last layout, in which the channels of a pixel lie side by side in memory."""

import torch
from torch import Tensor

from .tracing import is_certain


def is_channels_last(image: Tensor) -> bool:
    """Whether it is a batch of images or volumes that torch's convolutions would answer in that layout."""
    return 4 <= image.ndim <= 5 and is_certain(image.stride(1) == 1) and is_certain(image.shape[1] > 1)


def is_interleaved(image: Tensor, ndim: int) -> bool:
    """Whether it is dense, with the planes before its `ndim` last dimensions side by side, and so not contiguous."""
    return image.ndim > ndim and not image.is_contiguous() and image.movedim(-ndim - 1, -1).is_contiguous()


def new_like(image: Tensor, ndim: int, channels_last: bool, dtype: torch.dtype | None = None) -> Tensor:
    """An uninitialised, dense tensor of the same shape."""
    if not channels_last:
        return image.new_empty(image.shape, dtype=dtype)
    return image.new_empty(image.movedim(-ndim - 1, -1).shape, dtype=dtype).movedim(-1, -ndim - 1).detach()
