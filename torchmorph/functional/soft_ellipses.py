"""Erosion and dilation by per-pixel ellipses whose axes and angle have gradients."""

import math

import torch
from torch import Tensor

from ..backends.window import Window
from ..elements.arguments import as_parameter
from ..ops.layout import planewise
from ..ops.soft_ellipse import soft_ellipse
from ..support.checks import check_image, check_number, check_positive
from ..support.dtypes import floating, working
from ..support.tracing import is_certain, require_values, values_are_at_hand

_MARGIN = 1e-5  # keeps a pixel that lies exactly on the outline out, however it is rounded


def _fields(a: Tensor, b: Tensor, angle: Tensor) -> Tensor:
    """What the kernels make weights from. These are positive on just the pixels that `Ellipses` draws."""
    a, b, cos, sin = torch.broadcast_tensors(a + 0.5 - _MARGIN, b + 0.5 - _MARGIN, angle.cos(), angle.sin())
    along, across = 1 / (a * a), 1 / (b * b)
    form = (
        cos * cos * along + sin * sin * across,
        2 * cos * sin * (along - across),
        sin * sin * along + cos * cos * across,
    )
    # The digital major axis has a pixel in each column, or in each row if it is steep. It fades out in a disc.
    x, y = torch.where(a >= b, cos, -sin), torch.where(a >= b, sin, cos)
    is_flat, steps = x.abs() >= y.abs(), x.abs().maximum(y.abs())
    fade = 1 / (a.maximum(b) * steps)
    axis = -2 * y / steps, 2 * x / steps, fade * is_flat, fade * ~is_flat
    return torch.stack([*form, *axis, ((a - b) / (a + b)) ** 2 / 4], -3)


def _spread_over(image: torch.Size, fields: torch.Size) -> tuple[int, ...]:
    """The shape in which kernels take the fields. They make a weight once for all pixels or channels that share it."""
    if is_certain(fields[-2] * fields[-1] == 1):
        return *image[:-2], -1, 1, 1
    if len(image) > 2 and (len(fields) == 3 or is_certain(fields[-4] == 1)):
        return *image[:-3], 1, -1, *image[-2:]
    return *image[:-2], -1, *image[-2:]


def _soft(
    image: Tensor, shape: dict[str, Tensor | float], temperature: float, reach: float | None, dilate: bool
) -> Tensor:
    if check_image(image).ndim < 2:
        raise ValueError(f"image must have shape (..., H, W), got {tuple(image.shape)}")
    temperature = check_positive("temperature", temperature)
    dtype = floating(image.dtype, *(x.dtype for x in shape.values() if isinstance(x, Tensor) and x.ndim))
    image = image.to(working(dtype))
    given = {name: as_parameter(name, x, image).to(image.dtype) for name, x in shape.items()}
    sizes = {name: tuple(x.shape) for name, x in given.items()}
    try:
        full = torch.broadcast_shapes(image.shape, *sizes.values())
    except RuntimeError as error:
        raise ValueError(
            f"a, b and angle must broadcast against the image's {tuple(image.shape)}, got {sizes}"
        ) from error
    if reach is None:
        require_values("without a reach, a soft ellipse must find its longest axis", *given.values())
        reach = _checked_longest(given)
    elif all(map(values_are_at_hand, given.values())):
        _checked_longest(given)
    radius = math.ceil(check_number("reach", reach, 0) - 0.5)
    origin = [max(min(radius, n - 1), 0) for n in full[-2:]]
    window = Window(None, [2 * r + 1 for r in origin], origin, "ignore", 0)
    fields = _fields(*(torch.atleast_2d(x) for x in given.values()))
    fields = fields.expand(_spread_over(full, fields.shape))
    image = (image if dilate else -image).expand(full)
    values = planewise(lambda x: soft_ellipse(x, fields, temperature, window, scatter=dilate), image)
    return (values if dilate else -values).to(dtype)


def _checked_longest(given: dict[str, Tensor]) -> float:
    longest = 0.0
    for name, values in given.items():
        for extreme in values.detach().aminmax() if values.numel() else ():
            length = check_number(f"each value of {name}", extreme.item(), -math.inf if name == "angle" else 0)
            longest = longest if name == "angle" else max(longest, length)
    return longest


def soft_elliptical_erosion(
    image: Tensor,
    a: Tensor | float,
    b: Tensor | float,
    angle: Tensor | float,
    temperature: float = 0.1,
    *,
    reach: float | None = None,
) -> Tensor:
    """A soft minimum over an ellipse at each pixel, with gradients in its axes and angle.

    Computes `-temperature * log` of the weighted mean of `exp(-image / temperature)`. The weights fall smoothly
    from the centre to 0 at the outline. As the temperature falls, the result tends to
    `erosion(image, Ellipses(a, b, angle))`, but for that element's rounding to half pixels and whole degrees.

    Args:
        image: A tensor of shape `(..., H, W)`. Integers give floats.
        a: The semi-axis along `angle`, in pixels. The three broadcast against the image.
        b: The semi-axis across it.
        angle: In radians, from +x (columns) towards +y (rows).
        temperature: In the image's units. Gradients in the shape get noisy below a tenth of the contrast.
        reach: The ellipses are cut off this far from their centres, along rows and columns. By default it is
            the longest semi-axis, and finding that waits for the device.

    Returns:
        Floats of the image's shape.

    >>> soft_elliptical_erosion(torch.tensor([[1.0, 1.0, 0.0, 1.0, 1.0]]), 1.0, 0.0, 0.0, 1e-6).round(decimals=3)
    tensor([[1., 0., 0., 0., 1.]])
    """
    return _soft(image, {"a": a, "b": b, "angle": angle}, temperature, reach, dilate=False)


def soft_elliptical_dilation(
    image: Tensor,
    a: Tensor | float,
    b: Tensor | float,
    angle: Tensor | float,
    temperature: float = 0.1,
    *,
    reach: float | None = None,
) -> Tensor:
    """The soft maximum that goes with `soft_elliptical_erosion`.

    Like every adaptive dilation it scatters: each pixel spreads its value over its own ellipse.

    Args:
        image, a, b, angle, temperature, reach: As for `soft_elliptical_erosion`, over `(..., H, W)`.

    Returns:
        Floats of the image's shape.

    >>> soft_elliptical_dilation(torch.rand(2, 16, 16), 3.0, 1.0, 0.5).shape
    torch.Size([2, 16, 16])
    """
    return _soft(image, {"a": a, "b": b, "angle": angle}, temperature, reach, dilate=True)
