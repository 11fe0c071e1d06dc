"""Changes between the contiguous and the channels-last layout.

An operator's layout never follows that of its arguments, since a graph may be run on other strides than it was traced
with. Those that can work channels-last have a flag.
"""

from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..support.layout import is_channels_last, new_like
from .primitive import Gradients, Primitive
from .registration import is_plain, register


def laid_out(result: Tensor, ndim: int, channels_last: bool) -> Tensor:
    """In an operator: a result in the layout that its flag promises. It is no view, so it may be changed in place."""
    is_right = (result.movedim(-ndim - 1, -1) if channels_last else result).is_contiguous()
    return (result if is_right else backend_for(result).copy_to_layout(result, ndim, channels_last)).detach()


@dataclass
class _CopyToLayout(Primitive[Tensor]):
    """A copy in one layout. Its gradient comes in the other."""

    image: Tensor
    ndim: int
    _: KW_ONLY
    channels_last: bool

    def compute(self) -> Tensor:
        return backend_for(self.image).copy_to_layout(self.image, self.ndim, self.channels_last).detach()

    def allocate(self) -> Tensor:
        return new_like(self.image, self.ndim, self.channels_last)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [copy_to_layout(grad, self.ndim, channels_last=not self.channels_last)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [copy_to_layout(d.image, self.ndim, channels_last=self.channels_last)]


copy_to_layout = register(_CopyToLayout)


def in_layout_of(image: Tensor, result: Tensor) -> Tensor:
    """The result, channels-last if the image is."""
    if is_channels_last(image) and result.ndim == image.ndim and not is_channels_last(result):
        return copy_to_layout(result, result.ndim - 2, channels_last=True)
    return result


def in_order_of(image: Tensor, result: Tensor) -> Tensor:
    """The result, with its dimensions stored in the order of the image's, as torch's elementwise operators have it."""
    if image.is_contiguous():
        return result
    like = torch.empty_like(image, dtype=result.dtype)
    if not is_plain((image, result)) or like.is_contiguous():
        return like.copy_(result)
    order = sorted(range(like.ndim), key=like.stride, reverse=True)
    return copy_to_layout(result.permute(order), 0, channels_last=False).as_strided(like.shape, like.stride())


def in_rows(image: Tensor) -> Tensor:
    """The image, contiguous. torch's elementwise operators are several times slower on tensors whose layouts differ."""
    is_scattered = is_plain((image,)) and not (image.is_contiguous() or is_channels_last(image))
    return copy_to_layout(image, 0, channels_last=False) if is_scattered else image


def planewise(function: Callable[[Tensor], Tensor], image: Tensor) -> Tensor:
    """`function(image)`, for kernels that go plane by plane. A channels-last image gets a channels-last result."""
    if not is_channels_last(image):
        return function(image)
    return in_layout_of(image, function(copy_to_layout(image, image.ndim - 2, channels_last=False)))
