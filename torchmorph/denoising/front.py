"""The public call."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, overload

import torch
from torch import Tensor

from ..nn.layer import evaluating
from ..support.checks import check_image, check_int, check_ndim, check_number, check_valid
from ..support.devices import running_ahead
from ..support.progress import progress_bar
from ..support.tracing import require_values
from .denoiser import Denoiser, Model
from .levels import Levels


def _checked_levels(levels: Sequence[float] | None) -> Levels | None:
    if levels is None:
        return None
    if not isinstance(levels, Sequence) or len(levels) != 2:
        raise TypeError(f"levels must be a pair (black, white), such as (0, 4095), got {levels!r}")
    black, white = (check_number("each of levels", level) for level in levels)
    if not 0 < white - black < math.inf:
        raise ValueError(f"levels must be (black, white) with the smaller first, got {levels}")
    return black, white


def _checked_channel_dim(image: Tensor, channel_dim: int | None, channels: int, ndim: int) -> int | None:
    if image.ndim < ndim + (channel_dim is not None):
        axes, besides = ", ".join("DHW"[-ndim:]), "" if channel_dim is None else " with a dimension of channels besides"
        raise ValueError(f"image must have the shape (..., {axes}){besides}, got {tuple(image.shape)}")
    if channel_dim is not None and not -image.ndim <= check_int("channel_dim", channel_dim) < image.ndim:
        raise ValueError(f"channel_dim is {channel_dim}, but the image has the shape {tuple(image.shape)}")
    if channels == 1:
        return channel_dim
    if image.ndim <= ndim or image.shape[-ndim - 1 if channel_dim is None else channel_dim] != channels:
        raise ValueError(
            f"the model takes {channels} channels, but the image has the shape {tuple(image.shape)}; "
            "say where they are with channel_dim, or choose a grayscale model"
        )
    return -ndim - 1 if channel_dim is None else channel_dim


@overload
def denoise(
    image: Tensor,
    model: Model = ...,
    *,
    levels: Sequence[float] | None = ...,
    valid: Tensor | None = ...,
    channel_dim: int | None = ...,
    return_mask: Literal[False] = ...,
    progress: bool = ...,
    ndim: int | None = ...,
) -> Tensor: ...
@overload
def denoise(
    image: Tensor,
    model: Model = ...,
    *,
    levels: Sequence[float] | None = ...,
    valid: Tensor | None = ...,
    channel_dim: int | None = ...,
    return_mask: Literal[True],
    progress: bool = ...,
    ndim: int | None = ...,
) -> tuple[Tensor, Tensor]: ...
def denoise(
    image: Tensor,
    model: Model = "auto",
    *,
    levels: Sequence[float] | None = None,
    valid: Tensor | None = None,
    channel_dim: int | None = None,
    return_mask: bool = False,
    progress: bool = False,
    ndim: int | None = None,
) -> Tensor | tuple[Tensor, Tensor]:
    """Remove impulse noise, or a detector's hot pixels and spots, and leave all other pixels exactly as they are.

    Each picture of a batch is examined on its own, and a clean one comes back unchanged. Large ones go through in
    tiles. Noise in every pixel, such as Gaussian, photon or camera noise, is removed only by `model="mixed"` or by a
    model from `training.train_denoiser`, which change all pixels. There is no gradient.

    Args:
        image: A tensor of shape `(..., H, W)`, of any dtype and range of values, on any device.
        model: `"auto"` chooses by the noise that it finds. Otherwise the name of a shipped model (`"impulse"`,
            `"impulse-rgb"`, `"spots"`, `"mixed"` or `"mixed-rgb"`), the path of a model file, or a module for
            `(N, C, H, W)` floats in [0, 1].
        levels: The values `(black, white)` that a model sees as 0 and 1. By default they are those that the model
            remembers, or else worked out from each picture. The model for spots needs none.
        valid: A bool tensor that broadcasts to the image. Where it is false, and at NaN and infinite values, pixels
            are left as they are and have no effect on any other.
        channel_dim: The dimension of the colours, which then help each other: -3 for `(..., 3, H, W)`, or -1 for
            `(..., H, W, 3)`. Without it, each plane is a grayscale picture.
        return_mask: Whether to return a bool tensor too, of the image's shape, that is true where a value changed.
        progress: Whether to show a progress bar.
        ndim: The number of spatial dimensions. By default it is the model's, which for the shipped ones is 2.

    Returns:
        A new tensor of the image's shape, dtype and device; with `return_mask`, a pair of that and the mask.

    >>> frame = torch.poisson(torch.full((64, 64), 900.0)).to(torch.uint16)
    >>> frame[20, 30] = 65535
    >>> cleaned, changed = denoise(frame, return_mask=True)
    >>> changed.nonzero().tolist(), int(cleaned[20, 30]) < 1000
    ([[20, 30]], True)
    """
    require_values("denoise chooses what to do from the pixels", check_image(image))
    check_ndim(2 if ndim is None else ndim)
    valid, levels, denoiser = check_valid(valid, image), _checked_levels(levels), Denoiser(model, image.device, ndim)
    channel_dim, dim = _checked_channel_dim(image, channel_dim, denoiser.channels, denoiser.ndim), -denoiser.ndim - 1
    result = image.detach().clone()
    changed = torch.zeros_like(result, dtype=torch.bool) if return_mask else None

    def pictures(tensor: Tensor | None, index: tuple[int, ...]) -> Tensor | None:
        """A view of shape `(N, C, *spatial)`."""
        if tensor is None:
            return None
        tensor = tensor.unsqueeze(dim) if channel_dim is None else tensor.movedim(channel_dim, dim)
        return (tensor if tensor.ndim > -dim else tensor[None])[index]

    leading = image.shape[: dim + 1] if channel_dim is None else image.movedim(channel_dim, dim).shape[:dim]
    with evaluating(denoiser.own or torch.nn.Identity()), progress_bar("denoise", image.numel(), "px", progress) as bar:
        for index in itertools.product(*map(range, leading[:-1])) if image.numel() else ():
            batch, allowed = pictures(result, index), pictures(valid, index)
            assert batch is not None
            calls = [
                partial(denoiser.diagnose, x, None if allowed is None else allowed[i], levels)
                for i, x in enumerate(batch)
            ]
            with running_ahead(calls, denoiser.device) as found:
                denoiser.clean(batch, allowed, found, pictures(changed, index), bar.update)
    return result if changed is None else (result, changed)
