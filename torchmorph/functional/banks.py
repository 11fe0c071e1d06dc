"""Filters that mix channels, as a convolution does.

The image is `(..., channels, *spatial)`, and heights are `(out_channels, channels / groups, *kernel_size)`.
"""

import torch
from torch import Tensor

from ..backends.window import Window
from ..elements.arguments import as_parameter, make_window
from ..ops.aggregate import aggregate
from ..ops.borders import extend
from ..ops.layout import planewise
from ..support.checks import check_image, check_int
from ..support.devices import without_autocast
from ..support.dtypes import floating, working
from ..support.tracing import pinned
from .probing import Border, Origin, border_or


def check_bank(image: Tensor, heights: Tensor, groups: int) -> None:
    if not 3 <= heights.ndim <= 5 or not heights.numel():
        raise ValueError(
            f"heights must have shape (out_channels, channels / groups, *kernel_size), got {tuple(heights.shape)}"
        )
    if len(heights) % check_int("groups", groups, 1):
        raise ValueError(f"groups is {groups}, which must divide the {len(heights)} output channels")
    ndim, channels = heights.ndim - 2, heights.shape[1] * groups
    if image.ndim <= ndim or image.shape[-ndim - 1] != channels:
        raise ValueError(
            f"the filters take {channels} channels, but the image of shape {tuple(image.shape)} has "
            f"{image.shape[-ndim - 1] if image.ndim > ndim else 'none'}; "
            f"channels stand just before the {ndim} spatial dimensions"
        )


def aggregate_bank(
    image: Tensor, heights: Tensor, parameters: Tensor, groups: int, kind: str, window: Window
) -> Tensor:
    """`parameters` has a row for each output channel."""
    dim = -window.ndim - 1
    per_group = [x.unflatten(0, (groups, -1)) for x in (heights, parameters)]
    heights, parameters = (x.expand(*image.shape[:dim], *x.shape) for x in per_group)

    def filtered(planes: Tensor) -> Tensor:
        grouped = planes.unflatten(dim, (groups, heights.shape[dim]))
        return aggregate(grouped, heights, parameters, None, kind, window).flatten(dim - 1, dim)

    return planewise(filtered, image)


def linear_bank(image: Tensor, weights: Tensor, groups: int, window: Window) -> Tensor:
    """torch's convolution, under any of our borders."""
    if not image.numel():
        return image.sum(-window.ndim - 1, keepdim=True) * weights.flatten(1).sum(1).view(-1, *[1] * window.ndim)
    if window.ndim == 3:  # Inductor fails on torch's convolution of a padded volume whose sizes are left open
        for size in image.shape[-3:]:
            pinned(size)
    # A GPU's convolution would keep 11 bits of a float32. torch's switch is global, so it is not ours to set.
    dtype = torch.float64 if image.is_cuda else image.dtype
    extended, weights = extend(image, window).to(dtype), weights.to(dtype)
    convolve = getattr(torch.nn.functional, f"conv{window.ndim}d")
    with without_autocast(image.device):  # so that a bank is as exact as the fused kernel of a single filter
        sums: Tensor = convolve(extended.reshape(-1, *extended.shape[-window.ndim - 1 :]), weights, groups=groups)
    return sums.to(image.dtype).reshape(*image.shape[: -window.ndim - 1], *sums.shape[1:])


def _tropical(
    image: Tensor,
    heights: Tensor,
    maximum: bool,
    groups: int,
    border: Border | None,
    fill: float | None,
    origin: Origin | None,
) -> Tensor:
    heights = as_parameter("heights", heights, check_image(image))
    check_bank(image, heights, groups)
    dtype = floating(image.dtype, heights.dtype)
    image, heights = image.to(working(dtype)), heights.to(working(dtype))
    window = make_window(image, None, heights.shape[2:], border_or("ignore", border, fill), fill, origin)
    if maximum:
        heights, window = heights.flip(tuple(range(2, heights.ndim))), window.reflected()
    else:
        image, window = 0 - image, window.filled(-window.fill)
    values = aggregate_bank(image, heights, heights.new_empty((len(heights), 0)), groups, "max", window)
    return (values if maximum else 0 - values).to(dtype)


def max_plus_conv(
    image: Tensor,
    heights: Tensor,
    *,
    groups: int = 1,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """A convolution with max for the sum and + for the product: output `o` is `max f[c](x - s) + heights[o, c](s)`.

    That is the largest of the channels' dilations. Integer images give floats.

    Args:
        image: A tensor of shape `(..., channels, *spatial)`.
        heights: Of shape `(out_channels, channels / groups, *kernel_size)`. A height of -inf leaves a cell out.
        groups: Into how many blocks the channels are split, each with its own outputs.
        border, fill, origin: As for `erosion`.

    Returns:
        Floats of shape `(..., out_channels, *spatial)`.

    >>> max_plus_conv(torch.tensor([[0.0, 5.0, 0.0], [9.0, 0.0, 0.0]]), torch.tensor([[[0.0], [-2.0]]]))
    tensor([[7., 5., 0.]])
    """
    return _tropical(image, heights, True, groups, border, fill, origin)


def min_plus_conv(
    image: Tensor,
    heights: Tensor,
    *,
    groups: int = 1,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """The smallest of the channels' erosions: output `o` is `min f[c](x + s) - heights[o, c](s)`.

    It takes the arguments of `max_plus_conv`, and is its adjoint when the two channel axes of `heights` are swapped.

    Args:
        image, heights, groups, border, fill, origin: As for `max_plus_conv`, over `(..., in_channels, *spatial)`.

    Returns:
        Floats of shape `(..., out_channels, *spatial)`.

    >>> min_plus_conv(torch.tensor([[4.0, 7.0], [6.0, 2.0]]), torch.zeros(1, 2, 1))
    tensor([[4., 2.]])
    """
    return _tropical(image, heights, False, groups, border, fill, origin)
