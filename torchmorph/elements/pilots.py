"""Checks, smooths and lays out the image that an adaptive element follows."""

import math

import torch
from torch import Tensor

from ..backends.members import Pilot
from ..ops.adaptive import Recipe, made_by
from ..ops.sums import window_sum
from ..support.checks import (
    check_connectivity,
    check_image,
    check_images_fit,
    check_int,
    check_memory,
    check_ndim,
    check_number,
    refuse_nan,
)
from ..support.tracing import is_symbolic

_BYTES_PER_PIXEL = 24  # a copy in floats, and two in double precision while it is smoothed


def check_plane(spatial: torch.Size) -> None:
    if not is_symbolic() and spatial.numel() >= 2**30:
        raise ValueError(f"an adaptive element must have under 2**30 pixels a plane, got {tuple(spatial)}")


def gaussian(image: Tensor, sigma: float, ndim: int) -> Tensor:
    """Blur a float32 or float64 image out to 4 sigma, with a replicated border."""
    reach = int(4 * sigma + 0.5)
    if not reach:
        return image
    check_memory(64 * reach, f"a Gaussian of sigma {sigma}")
    taps = torch.exp(-0.5 * (torch.arange(-reach, reach + 1, dtype=torch.float64, device="cpu") / sigma) ** 2)
    for axis in range(ndim):
        # Taps beyond the image's length all read its edge, so they are added to the last one within it.
        kept = min(reach, max(image.shape[axis - ndim] - 1, 0))
        weights = taps.new_zeros(2 * kept + 1).index_add(
            0, torch.arange(-reach, reach + 1, device="cpu").clamp(-kept, kept) + kept, taps
        )
        size = [len(weights) if i == axis else 1 for i in range(ndim)]
        weights = (weights / taps.sum()).view(size).to(image.dtype).to(image.device)
        image = window_sum(image, weights, None, size, [k // 2 for k in size], "replicate", 0)
    return image


def with_channels(name: str, image: Tensor, channel_dim: int | None, ndim: int) -> Tensor:
    """Check a pilot, and lay it out as `(..., channels, *spatial)`.

    A channel dimension among the leading ones leaves a 1 behind, so that the element broadcasts over it.
    """
    check_image(image, name)
    check_ndim(ndim)
    if image.ndim < ndim + (channel_dim is not None):
        wanted = f"{ndim} spatial dimensions" + ("" if channel_dim is None else " and one of channels")
        raise ValueError(f"{name} has shape {tuple(image.shape)}, but needs {wanted}; see ndim and channel_dim")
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


def exact_float(dtype: torch.dtype) -> torch.dtype:
    return torch.float64 if dtype in (torch.int32, torch.int64, torch.float64) else torch.float32


def as_floats(name: str, image: Tensor, ndim: int) -> Tensor:
    """float32 or float64 values with exactly the differences of a `(..., channels, *spatial)` image."""
    is_checked = not is_symbolic(image)
    if is_checked:
        refuse_nan(image, name)
    if image.dtype == torch.int64 and image.numel():
        image = image - image.amin(tuple(range(-ndim, 0)), keepdim=True)
        if is_checked and (image.min() < 0 or image.max() > 2**53):
            raise ValueError(f"{name} spans more than 2**53, so its differences cannot be exact; pass {name}.double()")
    return image.to(exact_float(image.dtype))


def tamed(image: Tensor, ndim: int) -> Tensor:
    """For sums and differences, let an infinity stand a little beyond the finite values of its plane."""
    if not image.numel() or (not is_symbolic(image) and all(map(math.isfinite, image.detach().aminmax()))):
        return image
    dims, finite, limit = tuple(range(-ndim, 0)), image.isfinite(), torch.finfo(image.dtype).max
    low = image.detach().where(finite, math.inf).amin(dims, keepdim=True).nan_to_num(posinf=0)
    high = image.detach().where(finite, -math.inf).amax(dims, keepdim=True).nan_to_num(neginf=0)
    margin = torch.where(high > low, high - low, high.abs() + 1)
    return image.clamp((low - margin).clamp(min=-limit), (high + margin).clamp(max=limit))


def smoothed(channels: Tensor, smoothing: float, ndim: int) -> Tensor:
    """A private copy, so that an element that is grown later does not follow changes to the user's tensor."""
    values = as_floats("pilot", channels, ndim)
    if smoothing:
        # Double precision and one rounding give the same pilot on every backend.
        smooth = gaussian(tamed(values if values.is_mps else values.double(), ndim), smoothing, ndim)
        smooth = smooth.to(channels.dtype) if channels.is_floating_point() else smooth.round()
        values = values.where(values.isinf(), smooth.to(values.dtype))
    return values.resolve_neg().clone(memory_format=torch.contiguous_format)


def make_pilot(image: Tensor, smoothing: float, channel_dim: int | None, connectivity: int | None, ndim: int) -> Pilot:
    channels, smoothing = with_channels("pilot", image, channel_dim, ndim), check_number("smoothing", smoothing, 0)
    connectivity = check_connectivity(image, connectivity, ndim)
    if is_symbolic(image):  # as one node, since a compiler would round it differently, and so change the element
        recipe = Recipe(channels, "pilot", [smoothing], ndim)
        values = made_by("smooth", recipe, channels.shape[-ndim - 1 :], exact_float(image.dtype))
    else:
        values = smoothed(channels, smoothing, ndim)
    return Pilot(values, ndim, connectivity)
