"""Copies between layouts, and the views in which kernels see an image."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...support.layout import is_interleaved
from ..window import Window
from .extension import call, new_output

_BITS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}

# Starting a row takes as long as turning about so many bytes there and back.
_SHORT_ROW_BYTES = 64
_LEAST_TURNED = 2**12  # pixels. Fewer are not worth two more calls


def new_interleaved(like: Tensor, ndim: int, dtype: torch.dtype | None = None) -> Tensor:
    return new_output(like.movedim(-ndim - 1, -1), dtype).movedim(-1, -ndim - 1)


def as_bits(tensor: Tensor) -> Tensor:
    """For kernels that only move values, whatever their dtype."""
    return tensor.view(_BITS[tensor.element_size()])


def copy_to_layout(image: Tensor, ndim: int, channels_last: bool) -> Tensor:
    copy = new_interleaved(image, ndim) if channels_last else new_output(image)
    if image.numel():
        call("copy", as_bits(image), as_bits(copy))
    return copy


def copied(image: Tensor) -> Tensor:
    """A contiguous copy. Where axes change places, torch takes up to twenty times as long."""
    return new_output(image).copy_(image) if image.is_contiguous() else copy_to_layout(image, 0, False)


def dense(image: Tensor) -> Tensor:
    return image if image.is_contiguous() else copy_to_layout(image, 0, False)


def planar(image: Tensor) -> Tensor:
    """With dense rows, as the tuned kernels read them."""
    return image if image.stride()[-1] == 1 or image.is_contiguous() else copy_to_layout(image, 0, False)


def interleaved(image: Tensor, ndim: int) -> Tensor:
    return image if is_interleaved(image, ndim) else copy_to_layout(image, ndim, True)


def as_rows(image: Tensor, ndim: int) -> Tensor:
    """Interleaved planes as one, whose rows hold all channels of each pixel."""
    return image.movedim(-ndim - 1, -1).flatten(-2)


def has_short_rows(image: Tensor, ndim: int) -> bool:
    """Whether it is tall and narrow, as a table of a few signals is, or a picture with its colours last."""
    if ndim == 1 or (width := image.shape[-1]) * image.itemsize > _SHORT_ROW_BYTES:
        return False
    return image.shape[-2] >= 4 * width and image.numel() >= _LEAST_TURNED


def has_small_planes(image: Tensor, ndim: int) -> bool:
    """Whether it is like the last feature maps of a network, whose channels fill a vector better than their rows."""
    return image.ndim > ndim and image.shape[-1] * image.itemsize <= _SHORT_ROW_BYTES // 2 <= image.shape[-ndim - 1]


def _columns_first(window: Window) -> Window:
    mask = None if window.mask is None else window.mask.movedim(-1, 0)
    size, origin = ([x[-1], *x[:-1]] for x in (window.size, window.origin))
    return Window(mask, size, origin, window.border, window.fill)


def by_columns(
    function: Callable[..., tuple[Tensor, ...]], window: Window, *tensors: Tensor | None
) -> tuple[Tensor, ...]:
    """`function(window, *tensors)` with the last axis as the first spatial one, so that columns are the rows."""
    first = -window.ndim
    results = function(window.prepared(_columns_first), *(x if x is None else x.movedim(-1, first) for x in tensors))
    return tuple(dense(x.movedim(first, -1)) if x.numel() else x for x in results)


def axes_by_stride(image: Tensor, ndim: int) -> list[int]:
    """An order of the spatial axes in which a transposed image, such as a NIfTI volume, needs no copy."""
    return sorted(range(-ndim, 0), key=lambda axis: (image.shape[axis] > 1, -image.stride()[axis]))


def in_planes(image: Tensor, axes: list[int]) -> Tensor:
    """With the spatial axes in this order, and each plane contiguous. A plane that is shared is not repeated."""
    image = image.permute(*range(-image.ndim, -len(axes)), *axes)
    if image.is_contiguous():
        return image
    distinct = image[tuple(slice(None if stride else 1) for stride in image.stride()[: -len(axes)])]
    return dense(distinct).expand(image.shape)
