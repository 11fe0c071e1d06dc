"""The local direction of an image."""

from torch import Tensor

from ..ops.adaptive.pilots import as_finite_floats
from ..ops.smoothing import slope_products
from ..support.checks import check_number
from ..support.dtypes import floating
from .pilots import with_channels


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

    Returns:
        `xx`, `xy` and `yy`: three float tensors of the image's shape, less any `channel_dim`.

    >>> ramp = torch.arange(30.0).expand(30, 30)
    >>> [round(part[15, 15].item(), 3) for part in structure_tensor(2 * ramp, 1)]
    [4.0, 0.0, 0.0]
    """
    channels = as_finite_floats("image", with_channels("image", image, channel_dim, 2), 2)
    parts = slope_products(channels, check_number("bandwidth", bandwidth, 0), check_number("smoothing", smoothing, 0))
    xx, xy, yy = (part.to(floating(image.dtype)) for part in parts)
    return xx, xy, yy
