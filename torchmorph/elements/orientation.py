"""The local direction of an image."""

import math

from torch import Tensor

from ..ops.sums import window_sum
from ..support.checks import check_number
from ..support.dtypes import floating
from .pilots import as_floats, gaussian, tamed, with_channels


def _scharr(image: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes along x and y. The difference comes first, so that a flat zone gives exactly 0."""
    difference, across = image.new_tensor([-0.5, 0, 0.5]), image.new_tensor([3 / 16, 10 / 16, 3 / 16])

    def along(values: Tensor, weights: Tensor, size: list[int]) -> Tensor:
        return window_sum(values, weights.view(size), None, size, [k // 2 for k in size], "replicate", 0)  # type: ignore[no-any-return]

    return along(along(image, difference, [1, 3]), across, [3, 1]), along(
        along(image, difference, [3, 1]), across, [1, 3]
    )


def tensor_of(channels: Tensor, bandwidth: float, smoothing: float) -> tuple[Tensor, Tensor, Tensor]:
    """The structure tensor of a finite `(..., channels, H, W)` image."""
    sigma = check_number("bandwidth", bandwidth, 0) / math.sqrt(2 * math.log(2))
    dx, dy = _scharr(gaussian(channels, check_number("smoothing", smoothing, 0), 2))
    xx, xy, yy = (
        gaussian(p.squeeze(-3) if p.shape[-3] == 1 else p.sum(-3), sigma, 2) for p in (dx * dx, dx * dy, dy * dy)
    )
    return xx, xy, yy


def structure_tensor(
    image: Tensor, bandwidth: float, *, smoothing: float = 0.95, channel_dim: int | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """How the image varies around each pixel: the local means `(xx, xy, yy)` of the products of its slopes.

    The slopes are Scharr's, per pixel, with x along the columns and y along the rows. It is differentiable.

    Args:
        image: A tensor of shape `(..., H, W)`.
        bandwidth: The radius at which the averaging Gaussian has fallen to half.
        smoothing: The standard deviation of a Gaussian blur before the slopes are taken.
        channel_dim: The dimension of a colour image's channels, whose tensors are summed.

    >>> ramp = torch.arange(30.0).expand(30, 30)
    >>> [round(part[15, 15].item(), 3) for part in structure_tensor(2 * ramp, 1)]
    [4.0, 0.0, 0.0]
    """
    channels = tamed(as_floats("image", with_channels("image", image, channel_dim, 2), 2), 2)
    xx, xy, yy = (part.to(floating(image.dtype)) for part in tensor_of(channels, bandwidth, smoothing))
    return xx, xy, yy
