"""How far the surface of a predicted mask lies from the true one.

A surface is the mask's pixels that have background, or the image's edge, on some side.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..elements.arguments import as_tensor
from ..functional.spacing import Spacing, pixel_sizes
from ..ops.masks import surface_scores
from ..support.checks import broadcasts_to, check_number
from ..support.tracing import require
from .pairs import checked_pair

_ROUNDING = 2**-22  # what a float32 distance may be too long by, relative to itself


def _scores(
    prediction: Tensor, target: Tensor, tolerance: Tensor, quantile: float, spacing: Spacing, ndim: int | None
) -> Tensor:
    found, truth, ndim = checked_pair(prediction, target, ndim)
    if not broadcasts_to(tolerance.shape, planes := tuple(found.shape[:-ndim])):
        raise ValueError(f"tolerance has shape {tuple(tolerance.shape)}, which does not broadcast to {planes} planes")
    sizes = pixel_sizes(spacing, found, ndim)
    if not found.numel():
        return found.new_full((*planes, 2), math.nan, dtype=torch.float32)
    limits = tolerance.to(sizes.dtype).to(found.device) * (1 + _ROUNDING)
    return surface_scores(found, truth, sizes, limits.expand(planes), quantile)


def hausdorff(
    prediction: Tensor, target: Tensor, *, percentile: float = 100, spacing: Spacing = None, ndim: int | None = None
) -> Tensor:
    """The Hausdorff distance: the longest way from a pixel of one mask's surface to the other's, as in MONAI.

    It is infinite if one mask is empty, and NaN if both are. `nanmean` then leaves out the classes that are absent.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        percentile: The percentile of the distances that is taken in each direction, of which the larger counts. 95 is
            usual, so that a few stray pixels do not decide.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, in the units of `spacing`.

    >>> hausdorff(torch.tensor([1, 1, 0, 0, 0]), torch.tensor([1, 1, 1, 1, 1]), ndim=1)
    tensor(3.)
    """
    quantile = check_number("percentile", percentile, 0, 100) / 100
    return _scores(prediction, target, torch.zeros((), device="cpu"), quantile, spacing, ndim)[..., 0].contiguous()


def surface_dice(
    prediction: Tensor,
    target: Tensor,
    tolerance: float | Sequence[float] | Tensor,
    *,
    spacing: Spacing = None,
    ndim: int | None = None,
) -> Tensor:
    """The share of both masks' surface pixels that lie within `tolerance` of the other surface, as in MONAI.

    It is also called the normalised surface distance (NSD). It is 0 if one mask is empty, and NaN if both are.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        tolerance: The longest distance that is no error, in the units of `spacing`: a number, or one for each channel.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, from 0 to 1.

    >>> surface_dice(torch.tensor([1, 1, 1, 0, 0]), torch.tensor([1, 1, 1, 1, 1]), 1, ndim=1)
    tensor(0.5000)
    """
    limits = as_tensor("tolerance", tolerance, "a number, or one for each channel", torch.float64)
    require((limits >= 0).all(), "tolerance must be at least 0")
    return _scores(prediction, target, limits, 1.0, spacing, ndim)[..., 1].contiguous()
