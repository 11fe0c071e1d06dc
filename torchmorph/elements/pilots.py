"""Checks, smooths and lays out the image that an adaptive element follows."""

import torch
from torch import Tensor

from ..backends.members import Pilot
from ..ops.adaptive.pilots import smooth_pilot
from ..support.advice import advise_on_layout
from ..support.checks import (
    check_connectivity,
    check_image,
    check_images_fit,
    check_int,
    check_ndim,
    check_number,
)
from ..support.tracing import is_symbolic

_BYTES_PER_PIXEL = 24  # a copy in floats, and two in double precision while it is smoothed


def check_plane(spatial: torch.Size) -> None:
    if not is_symbolic() and spatial.numel() >= 2**30:
        raise ValueError(f"an adaptive element must have under 2**30 pixels a plane, got {tuple(spatial)}")


def with_channels(name: str, image: Tensor, channel_dim: int | None, ndim: int) -> Tensor:
    """Check a pilot, and lay it out as `(..., channels, *spatial)`.

    A channel dimension among the leading ones leaves a 1 behind, so that the element broadcasts over it.
    """
    check_image(image, name)
    check_ndim(ndim)
    if image.ndim < ndim + (channel_dim is not None):
        wanted = f"{ndim} spatial dimensions" + ("" if channel_dim is None else " and one of channels")
        raise ValueError(f"{name} has shape {tuple(image.shape)}, but needs {wanted}; see ndim and channel_dim")
    if channel_dim is None:
        advise_on_layout(image, ndim)
    channels = image.unsqueeze(-ndim - 1) if channel_dim is None else _moved(name, image, channel_dim, ndim)
    check_plane(channels.shape[-ndim:])
    check_images_fit(image.shape, _BYTES_PER_PIXEL, image, f"working on the {name}")
    return channels


def _moved(name: str, image: Tensor, channel_dim: int, ndim: int) -> Tensor:
    if not -image.ndim <= check_int("channel_dim", channel_dim) < image.ndim or not image.shape[channel_dim]:
        raise ValueError(
            f"channel_dim is {channel_dim}, but {name} of shape {tuple(image.shape)} has no channels there"
        )
    dim = channel_dim % image.ndim
    moved = image.movedim(dim, -ndim - 1)
    return moved.unsqueeze(dim) if dim < image.ndim - ndim else moved


def make_pilot(image: Tensor, smoothing: float, channel_dim: int | None, connectivity: int | None, ndim: int) -> Pilot:
    channels, smoothing = with_channels("pilot", image, channel_dim, ndim), check_number("smoothing", smoothing, 0)
    connectivity = check_connectivity(image, connectivity, ndim)
    return Pilot(smooth_pilot(channels, smoothing, ndim), ndim, connectivity)
