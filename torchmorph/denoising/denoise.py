"""The public calls."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal, overload

import torch
from torch import Tensor
from torch.types import Device

from ..nn.layer import evaluating
from ..support.checks import check_image, check_int, check_ndim, check_number, check_valid
from ..support.progress import progress_bar
from ..support.tracing import require_values
from .denoiser import Denoiser, Model
from .diagnosis import Diagnosis, diagnosis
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


def _checked_sensitivity(sensitivity: float) -> float:
    if not 1e-3 <= check_number("sensitivity", sensitivity) <= 1e3:
        raise ValueError(f"sensitivity must be between 0.001 and 1000, and is usually 0.5 to 2, got {sensitivity}")
    return float(sensitivity)


def _checked_device(device: Device) -> torch.device | None:
    """With its index, so that it equals that of a tensor there."""
    if device is None:
        return None
    if torch.device(device).type == "cuda" and not torch.cuda.is_available():
        raise ValueError(f"device is {device!r}, but torch finds no GPU")
    require_values("denoise chooses what to do from the pixels", there := torch.empty(0, device=device))
    return there.device


def _as_pictures(tensor: Tensor, ndim: int, channel_dim: int | None) -> Tensor:
    """A view of shape `(1, ..., C, *spatial)`."""
    return (tensor.unsqueeze(-ndim - 1) if channel_dim is None else tensor.movedim(channel_dim, -ndim - 1))[None]


def _batches(
    ndim: int, channel_dim: int | None, image: Tensor, *others: Tensor | None
) -> Iterator[tuple[Tensor, list[Any]]]:
    """Views of shape `(N, C, *spatial)`, as few as the strides allow, with the numbers of their pictures."""
    views: list[Any] = [None if x is None else _as_pictures(x, ndim, channel_dim) for x in (image, *others)]
    with contextlib.suppress(RuntimeError):
        views = [None if x is None else x.view(-1, *x.shape[-ndim - 1 :]) for x in views]
    leading = views[0].shape[: -ndim - 1]
    numbers, longest = torch.arange(leading.numel(), device="cpu").view(leading), leading.index(max(leading))
    choices: list[Any] = [[slice(None)] if dim == longest else range(n) for dim, n in enumerate(leading)]
    for index in itertools.product(*choices) if image.numel() else ():
        yield numbers[index], [None if x is None else x[index] for x in views]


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
    bad: Tensor | None = ...,
    sensitivity: float = ...,
    device: Device = ...,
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
    bad: Tensor | None = ...,
    sensitivity: float = ...,
    device: Device = ...,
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
    bad: Tensor | None = None,
    sensitivity: float = 1.0,
    device: Device = None,
) -> Tensor | tuple[Tensor, Tensor]:
    """Remove impulse noise, or a detector's hot pixels and spots, and leave all other pixels exactly as they are.

    Each picture of a batch is judged on its own, as `diagnose` tells, and comes back unchanged unless there is evidence
    of outliers. Large ones go through in tiles. Noise in every pixel, such as Gaussian, photon or camera noise, is
    removed only by `model="mixed"` or by a model from `training.train_denoiser`, which change all pixels. There is no
    gradient.

    Args:
        image: A tensor of shape `(..., H, W)`, of any dtype and range of values, on any device.
        model: `"auto"` chooses by the noise that it finds. Otherwise the name of a shipped model (`"impulse"`,
            `"impulse-rgb"`, `"spots"`, `"spikes"`, `"mixed"` or `"mixed-rgb"`), the path of a model file, or a module
            for `(N, C, H, W)` floats in [0, 1].
        levels: The values `(black, white)` that a model sees as 0 and 1. By default they are those that the model
            remembers, or else worked out from each picture. The model for spots needs none.
        valid: A bool tensor that broadcasts to the image. Where it is false, and at NaN and infinite values, pixels
            are left as they are and have no effect on any other.
        channel_dim: The dimension of the colours, which then help each other: -3 for `(..., 3, H, W)`, or -1 for
            `(..., H, W, 3)`. Without it, each plane is a grayscale picture.
        return_mask: Whether to return a bool tensor too, of the image's shape, that is true where a value changed.
        progress: Whether to show a progress bar.
        ndim: The number of spatial dimensions. By default it is the model's, which for the shipped ones is 2. With 1,
            `"auto"` removes the spikes from spectra and other signals of shape `(..., L)`.
        bad: A bool tensor that broadcasts to the image, and is true at pixels that are known to be wrong. Whatever
            the model, they are interpolated from the others, unless `valid` is false there.
        sensitivity: Above 1, fainter outliers go too, and below 1 only clearer ones. It is for the shipped models
            that remove outliers.
        device: Where the work runs. By default that is where a given module is, or else the image.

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
    valid, bad, levels = check_valid(valid, image), check_valid(bad, image, "bad"), _checked_levels(levels)
    denoiser = Denoiser(model, image.device, ndim, _checked_sensitivity(sensitivity), _checked_device(device))
    channel_dim = _checked_channel_dim(image, channel_dim, denoiser.channels, denoiser.ndim)
    result = image.detach().clone()
    changed = torch.zeros_like(result, dtype=torch.bool) if return_mask else None
    with evaluating(denoiser.own or torch.nn.Identity()), progress_bar("denoise", image.numel(), "px", progress) as bar:
        for _, (batch, known, wrong, marks) in _batches(denoiser.ndim, channel_dim, result, valid, bad, changed):
            denoiser.clean(batch, known, wrong, [levels] * len(batch) if levels else None, marks, bar.update)
    return result if changed is None else (result, changed)


def diagnose(
    image: Tensor,
    *,
    valid: Tensor | None = None,
    channel_dim: int | None = None,
    ndim: int = 2,
    sensitivity: float = 1.0,
) -> list[Diagnosis]:
    """Say what noise each picture has, and what `denoise` would do about it.

    Args:
        image: A tensor of shape `(..., H, W)`, or `(..., L)` for signals, of any dtype and range, on any device.
        valid, channel_dim, ndim, sensitivity: As for `denoise`.

    Returns:
        A `Diagnosis` for each picture, in the order of the flattened leading dimensions.

    >>> ramp = torch.linspace(0, 1, 64).expand(64, 64)
    >>> found = diagnose(torch.stack([ramp, tm.training.impulse_noise(ramp, 0.2)]))
    >>> [(x.model, round(x.impulses, 1)) for x in found]
    [(None, 0.0), ('impulse', 0.2)]
    """
    require_values("diagnose measures the pixels", check_image(image))
    check_ndim(ndim)
    valid, denoiser = check_valid(valid, image), Denoiser("auto", image.device, ndim, _checked_sensitivity(sensitivity))
    channel_dim = _checked_channel_dim(image, channel_dim, 1, ndim)
    count = _as_pictures(image, ndim, channel_dim).shape[: -ndim - 1].numel()
    found = [Diagnosis(None, 0.0, 0.0, "It has no pixels.")] * count
    with torch.no_grad():
        for numbers, (batch, known) in _batches(ndim, channel_dim, image.detach().resolve_neg(), valid):
            for number, each in zip(numbers.tolist(), denoiser.examine(batch, known), strict=True):
                found[number] = diagnosis(each.note)
    return found
