"""Copies between layouts."""

from torch import Tensor

from ...support.layout import new_like


def copy_to_layout(image: Tensor, ndim: int, channels_last: bool) -> Tensor:
    """A dense copy. With `channels_last`, the planes before the `ndim` last dimensions lie side by side."""
    return new_like(image, ndim, channels_last).copy_(image)
