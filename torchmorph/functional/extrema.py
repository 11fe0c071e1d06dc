"""Peaks and pits by their contrast, whatever their size. The options are those of `reconstruction`."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..elements.footprints import unit_ball
from ..ops.connected import zone_minimum
from ..ops.layout import in_layout_of
from ..ops.masks import spread_out
from ..support.advice import spatial_ndim
from ..support.checks import broadcasts_to, check_connectivity, check_image, check_number, check_same_device, per_axis
from ..support.dtypes import (
    LIMITS,
    comparable,
    floating,
    saturate,
    saturating_add,
    saturating_sub,
    widened,
    wider_signed,
)
from ..support.tracing import is_symbolic
from .connected import reconstruction
from .morphology import dilation, erosion
from .thresholds import above


def _with_height(image: Tensor, height: float | Tensor) -> tuple[Tensor, Tensor]:
    """The image, promoted by a height that its dtype cannot hold, and the height as a tensor."""
    check_image(image)
    if not isinstance(height, Tensor):
        check_number("height", height, 0)
        if height == int(height) and not image.is_floating_point():
            return _with_height(image, torch.tensor(min(int(height), 2**63 - 1), device=image.device))
        return image.to(floating(image.dtype)), torch.tensor(height, dtype=floating(image.dtype), device=image.device)
    check_same_device("height", check_image(height, "height"), "image", image)
    if not broadcasts_to(height.shape, image.shape):
        raise ValueError(f"height of shape {tuple(height.shape)} must broadcast to the image's, {tuple(image.shape)}")
    if not is_symbolic(height) and not (comparable(height) >= 0).all():
        raise ValueError(f"height must be at least 0, but goes down to {height.min().item()}; clamp it")
    if not (image.is_floating_point() or height.is_floating_point()):
        low, high = LIMITS[image.dtype]  # any height beyond the dtype's span acts like the first one that is
        return image, widened(height, torch.int64).clamp(max=min(high - low + 1, 2**63 - 1)).to(
            wider_signed(image.dtype)
        )
    dtype = image.dtype if image.is_floating_point() and not height.ndim else floating(image.dtype, height.dtype)
    return image.to(dtype), height.to(dtype)


def _shifted(image: Tensor, shift: Tensor) -> Tensor:
    """`image + shift`, in the shift's dtype, which for integers is a wider one."""
    return saturating_add(widened(image, shift.dtype), shift)


def domes(image: Tensor, height: float | Tensor, *, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Keep the top of every peak, down to `height` below its summit, however wide the peak is.

    Computes `image - reconstruction(image - height, image)`, where integers saturate.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        height: A number, or a tensor with one for each channel or pixel, in which the result is differentiable too.
        connectivity, ndim: As for `label`.

    Returns:
        The heights above the cut, of the image's shape.

    >>> domes(torch.tensor([0.0, 5.0, 4.0, 0.0]), 2, ndim=1)
    tensor([0., 2., 1., 0.])
    """
    ndim = spatial_ndim(image, ndim)
    image, height = _with_height(image, height)
    marker = saturate(_shifted(image, -height), image.dtype)
    return saturating_sub(image, reconstruction(marker, image, "dilation", connectivity, ndim))


def basins(
    image: Tensor, height: float | Tensor, *, connectivity: int | None = None, ndim: int | None = None
) -> Tensor:
    """How deep the water stands when every pit is filled to `height` above its bottom: the dual of `domes`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        height: The depth of the water, as for `domes`.
        connectivity, ndim: As for `label`.

    Returns:
        The depths, of the image's shape.

    >>> basins(torch.tensor([9.0, 4.0, 5.0, 9.0]), 2, ndim=1)
    tensor([0., 2., 1., 0.])
    """
    ndim = spatial_ndim(image, ndim)
    image, height = _with_height(image, height)
    marker = saturate(_shifted(image, height), image.dtype)
    return saturating_sub(reconstruction(marker, image, "erosion", connectivity, ndim), image)


def _regional(image: Tensor, bright: bool, connectivity: int | None, ndim: int) -> Tensor:
    connectivity = check_connectivity(check_image(image), connectivity, ndim)
    unsurpassed = (dilation if bright else erosion)(image.detach(), unit_ball(connectivity, ndim)) == image
    return zone_minimum(image, unsurpassed.long(), connectivity=connectivity, ndim=ndim).bool()


def regional_maxima(image: Tensor, *, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Mark the flat zones that have no higher neighbour. A constant image is one such zone.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        connectivity, ndim: As for `label`.

    Returns:
        A bool tensor of the image's shape.

    >>> regional_maxima(torch.tensor([1, 3, 3, 2, 2, 5]), ndim=1).int()
    tensor([0, 1, 1, 0, 0, 1], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    return _regional(image, True, connectivity, ndim)


def regional_minima(image: Tensor, *, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Mark the flat zones that have no lower neighbour.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        connectivity, ndim: As for `label`.

    Returns:
        A bool tensor of the image's shape.

    >>> regional_minima(torch.tensor([3, 1, 1, 4, 2]), ndim=1).int()
    tensor([0, 1, 1, 0, 1], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    return _regional(image, False, connectivity, ndim)


def _prominent(image: Tensor, height: float | Tensor, bright: bool, connectivity: int | None, ndim: int) -> Tensor:
    image, height = _with_height(image, height)
    extrema = _regional(image, bright, connectivity, ndim)
    if not image.numel():
        return extrema
    values = widened(image.detach(), height.dtype)
    marker, dims = _shifted(values, -height.detach() if bright else height.detach()), tuple(range(-ndim, 0))
    unmoved = reconstruction(marker, values, "dilation" if bright else "erosion", connectivity, ndim) == marker
    in_range = marker >= values.amin(dims, keepdim=True) if bright else marker <= values.amax(dims, keepdim=True)
    return extrema & unmoved & in_range


def h_maxima(
    image: Tensor, height: float | Tensor, *, connectivity: int | None = None, ndim: int | None = None
) -> Tensor:
    """Mark the regional maxima from which every path to a higher pixel descends by at least `height`.

    The highest one must stand that far above the lowest pixel. The grey h-maxima transform is `image - domes(...)`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        height: How far a maximum must stand out.
        connectivity, ndim: As for `label`.

    Returns:
        A bool tensor of the image's shape.

    >>> h_maxima(torch.tensor([0, 5, 4, 6, 0, 3, 0]), 3, ndim=1).int()
    tensor([0, 0, 0, 1, 0, 1, 0], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    return _prominent(image, height, True, connectivity, ndim)


def h_minima(
    image: Tensor, height: float | Tensor, *, connectivity: int | None = None, ndim: int | None = None
) -> Tensor:
    """Mark the regional minima from which every path to a lower pixel climbs by at least `height`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        height: How deep a minimum must lie.
        connectivity, ndim: As for `label`.

    Returns:
        A bool tensor of the image's shape.

    >>> h_minima(torch.tensor([5, 4, 5, 0, 5]), 3, ndim=1).int()
    tensor([0, 0, 0, 1, 0], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    return _prominent(image, height, False, connectivity, ndim)


def peaks(
    image: Tensor,
    min_distance: int | Sequence[int],
    *,
    threshold: float | Tensor | None = None,
    ndim: int | None = None,
) -> Tensor:
    """Mark the local maxima, such as the centres of spots: the pixels with no higher one within `min_distance`.

    Any two lie more than `min_distance` apart along some axis. A plateau gets one mark, at its first pixel, and none if
    it leads on upwards. Of equal peaks that are too near, the first stays. `peaks(...).nonzero()` lists them.

    Args:
        image: A grayscale image of shape `(..., *spatial)`. Smooth a noisy one first.
        min_distance: In pixels, for all axes or for each.
        threshold: What a peak must exceed: a number, or a tensor with one for each plane, as `threshold_otsu` gives. By
            default it is the plane's lowest value.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A bool tensor of the image's shape.

    >>> peaks(torch.tensor([0, 5, 0, 4, 0, 0, 3, 3, 0]), 2, ndim=1).nonzero().flatten()
    tensor([1, 6])
    """
    ndim = spatial_ndim(image, ndim)
    check_connectivity(check_image(image), None, ndim)
    reach = [min(k, 2**29) for k in per_axis("min_distance", min_distance, ndim, 0)]
    if not image.numel():
        return torch.zeros_like(image, dtype=torch.bool)
    values = (image != 0).byte() if image.dtype == torch.bool else comparable(image.detach())
    is_high = above(values, values.amin(tuple(range(-ndim, 0))) if threshold is None else threshold, ndim)
    is_top = is_high & (dilation(values, tuple(2 * k + 1 for k in reach)) == values)
    positions = torch.arange(math.prod(image.shape[-ndim:]), device=image.device).view(image.shape[-ndim:])
    codes = positions.where(is_top, 2**62).where(dilation(values, (3,) * ndim) == values, -1)
    is_first = zone_minimum(values, codes, connectivity=ndim, ndim=ndim) == positions
    return in_layout_of(image, spread_out(is_first, reach))
