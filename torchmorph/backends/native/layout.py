"""Copies between layouts, and the views in which kernels see interleaved planes."""

import torch
from torch import Tensor

from ...support.layout import is_interleaved
from .extension import call, new_output

_BITS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


def new_interleaved(like: Tensor, ndim: int, dtype: torch.dtype | None = None) -> Tensor:
    return new_output(like.movedim(-ndim - 1, -1), dtype).movedim(-1, -ndim - 1)


def as_bits(tensor: Tensor) -> Tensor:
    """For kernels that only move values, whatever their dtype."""
    return tensor.view(_BITS[tensor.element_size()])


def relay(image: Tensor, ndim: int, channels_last: bool) -> Tensor:
    copy = new_interleaved(image, ndim) if channels_last else new_output(image)
    call("relay", as_bits(image).flatten(-ndim), as_bits(copy).flatten(-ndim))
    return copy


def planar(image: Tensor, ndim: int) -> Tensor:
    return relay(image, ndim, False) if is_interleaved(image, ndim) else image


def interleaved(image: Tensor, ndim: int) -> Tensor:
    return image if is_interleaved(image, ndim) else relay(image, ndim, True)


def as_rows(image: Tensor, ndim: int) -> Tensor:
    """Interleaved planes as one, whose rows hold all channels of each pixel."""
    return image.movedim(-ndim - 1, -1).flatten(-2)


def axes_by_stride(image: Tensor, ndim: int) -> list[int]:
    """An order of the spatial axes in which a transposed image, such as a NIfTI volume, needs no copy."""
    return sorted(range(-ndim, 0), key=lambda axis: (image.shape[axis] > 1, -image.stride()[axis]))


def in_planes(image: Tensor, axes: list[int]) -> Tensor:
    """With the spatial axes in this order, and each plane contiguous. A plane that is shared is not repeated."""
    image = image.permute(*range(-image.ndim, -len(axes)), *axes)
    if image.is_contiguous():
        return image
    distinct = image[tuple(slice(None if stride else 1) for stride in image.stride()[: -len(axes)])]
    return distinct.contiguous().expand(image.shape)
