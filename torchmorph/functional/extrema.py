"""Peaks and pits by their contrast, whatever their size. The options are those of `reconstruction`."""

import torch
from torch import Tensor

from ..elements.footprints import unit_ball
from ..ops.connected import zone_minimum
from ..support.advice import spatial_ndim
from ..support.checks import check_connectivity, check_image, check_number, check_same_device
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


def _with_height(image: Tensor, height: float | Tensor) -> tuple[Tensor, Tensor]:
    """The image, promoted by a height that its dtype cannot hold, and the height as a tensor."""
    check_image(image)
    if not isinstance(height, Tensor):
        check_number("height", height, 0)
        if height == int(height) and not image.is_floating_point():
            return _with_height(image, torch.tensor(min(int(height), 2**63 - 1), device=image.device))
        return image.to(floating(image.dtype)), torch.tensor(height, dtype=floating(image.dtype), device=image.device)
    check_same_device("height", check_image(height, "height"), "image", image)
    if height.ndim > image.ndim or any(
        h != 1 and h != n for h, n in zip(height.shape[::-1], image.shape[::-1], strict=False)
    ):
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
