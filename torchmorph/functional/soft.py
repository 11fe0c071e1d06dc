"""Smooth stand-ins for ranks and extrema, with gradients in every value of a window.

Like the rank filters they read `u = f(x + s) + heights(s)`, and they take the arguments of `erosion`. A quantile,
temperature or power is a number, or a tensor with one value or one for each channel. Integer images give floats.
"""

import math

import torch
from torch import Tensor

from ..elements.arguments import as_footprint, as_parameter, for_each_plane
from ..elements.probe import Element, Probe
from ..support.checks import check_image, check_number
from ..support.dtypes import floating, working
from ..support.tracing import pinned, values_are_at_hand
from .probing import Border, ElementLike, Origin, prepare


def check_coefficient(
    name: str, value: float | Tensor, image: Tensor, low: float = -math.inf, high: float = math.inf
) -> Tensor:
    """A number or a tensor of numbers in `[low, high]`, as a tensor of the image's dtype."""
    if not hasattr(pinned(value), "__len__"):
        largest = torch.finfo(image.dtype).max
        return image.new_full((), min(max(check_number(name, value, low, high), -largest), largest))
    values = as_parameter(name, value, image).to(image.dtype)
    if values_are_at_hand(values) and values.numel():
        for extreme in values.detach().aminmax():
            if not extreme.isnan():  # a parameter that has diverged makes the result NaN, as in any layer
                check_number(name, extreme.item(), low, high)
    return values


def _prepare(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None,
    border: Border | None,
    fill: float | None,
    origin: Origin | None,
    default_border: Border = "ignore",
) -> tuple[Tensor, Probe, torch.dtype]:
    """As `prepare`, with the image in at least float32, and the dtype of the result."""
    heights = None if heights is None else as_parameter("heights", heights, check_image(image))
    dtype = floating(check_image(image).dtype, image.dtype if heights is None else heights.dtype)
    return *prepare(image.to(working(dtype)), element, heights, border, fill, origin, default_border), dtype


def _rows(image: Tensor, probe: Probe, **coefficients: Tensor) -> Tensor:
    """A row of the coefficients for each plane of the image."""
    return torch.stack([for_each_plane(name, x, (), image, probe.ndim) for name, x in coefficients.items()], -1)


def soft_rank_filter(
    image: Tensor,
    element: ElementLike,
    quantile: float | Tensor,
    temperature: float | Tensor,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """A quantile filter that also averages the values within about `temperature` of the chosen one.

    With the `n` values sorted, `S(k)` is their mean under the weights `exp(-|u - u[k]| / temperature)`. The result is
    `S` at `quantile * (n - 1)`, interpolated linearly. At temperature 0 that is `torch.quantile`. It has true gradients
    in the image, heights, quantile and temperature.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin: As for `erosion`, but the border is replicated by default.
        quantile: From 0 to 1: a number, or a tensor with one for each channel.
        temperature: The same, in the image's units.

    Returns:
        Floats of the image's shape.

    >>> soft_rank_filter(torch.tensor([0.0, 0.1, 9.0, 0.2, 0.3]), (3,), 0.5, 0.1)
    tensor([0.0155, 0.0731, 0.1731, 0.2731, 0.2845])
    """
    image, probe, dtype = _prepare(image, element, heights, border, fill, origin, "replicate")
    quantile = check_coefficient("quantile", quantile, image, 0, 1)
    temperature = check_coefficient("temperature", temperature, image, 0)
    return probe.aggregate(image, "soft_rank", _rows(image, probe, quantile=quantile, temperature=temperature)).to(
        dtype
    )


def logsumexp_filter(
    image: Tensor,
    element: ElementLike,
    temperature: float | Tensor,
    heights: Tensor | None = None,
    *,
    minimum: bool = False,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """A smooth maximum, `temperature * log(sum(exp(u / temperature)))`, or its dual with `minimum`.

    It lies beyond the true extremum of `n` values by at most `temperature * log(n)`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin: As for `erosion`.
        temperature: How smooth it is, in the image's units: a number, or a tensor with one for each channel.
        minimum: Whether to approach the minimum instead.

    Returns:
        Floats of the image's shape.

    >>> logsumexp_filter(torch.tensor([0.0, 0.0, 1000.0]), (3,), 1.0)
    tensor([6.9315e-01, 1.0000e+03, 1.0000e+03])
    """
    image, probe, dtype = _prepare(image, element, heights, border, fill, origin)
    # Below this floor the result no longer changes, and the derivative of the reciprocal would overflow.
    floor = torch.finfo(image.dtype).tiny ** 0.5
    alpha = check_coefficient("temperature", temperature, image, 0).clamp(min=floor).reciprocal()
    return probe.aggregate(image, "logsumexp", _rows(image, probe, temperature=-alpha if minimum else alpha)).to(dtype)


def smorph_filter(
    image: Tensor,
    element: ElementLike,
    alpha: float | Tensor,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """Glide from the minimum through the mean to the maximum as `alpha` rises through 0 (SMorph).

    Computes `sum(u * exp(alpha * u)) / sum(exp(alpha * u))`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin: As for `erosion`.
        alpha: The sharpness and the direction: a number, or a tensor with one for each channel.

    Returns:
        Floats of the image's shape.

    >>> smorph_filter(torch.tensor([0.0, 3.0, 6.0]), (3,), -1e4)
    tensor([0., 0., 3.])
    """
    image, probe, dtype = _prepare(image, element, heights, border, fill, origin)
    return probe.aggregate(image, "smorph", _rows(image, probe, alpha=check_coefficient("alpha", alpha, image))).to(
        dtype
    )


def check_not_negative(name: str, values: Tensor, way_out: str) -> None:
    if values_are_at_hand(values) and values.numel() and (lowest := values.detach().min().item()) < 0:
        raise ValueError(f"{name} must not be negative, since it is raised to a power, but holds {lowest:g}; {way_out}")


_SHIFT = "add an offset to it, or use smorph_filter"


def lmorph_filter(
    image: Tensor,
    element: ElementLike,
    power: float | Tensor,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """Glide from the minimum through the mean to the maximum as `power` rises through 0 (LMorph).

    Computes `sum(u ** (power + 1)) / sum(u ** power)`. The image must not be negative, and a `u` below 1e-12 counts
    as 1e-12.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin: As for `erosion`.
        power: The exponent: a number, or a tensor with one for each channel.

    Returns:
        Floats of the image's shape.

    >>> lmorph_filter(torch.tensor([1.0, 2.0, 4.0]), (3,), 500.0)
    tensor([2., 4., 4.])
    """
    image, probe, dtype = _prepare(image, element, heights, border, fill, origin)
    check_not_negative("image", image, _SHIFT)
    return probe.aggregate(image, "lmorph", _rows(image, probe, power=check_coefficient("power", power, image))).to(
        dtype
    )


def pconv_filter(
    image: Tensor,
    element: ElementLike,
    power: float | Tensor,
    weights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """The counter-harmonic mean `sum(weights * f ** (power + 1)) / sum(weights * f ** power)` (PConv).

    A cell whose weight is 0 is left out, and gets no gradient. The image must not be negative, and a value below 1e-12
    counts as 1e-12.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin: As for `erosion`.
        power: The exponent: a number, or a tensor with one for each channel.
        weights: Shaped like the heights of `erosion`, and not negative. By default all are 1.

    Returns:
        Floats of the image's shape.

    >>> pconv_filter(torch.tensor([1.0, 2.0, 4.0]), (3,), 0.0, torch.tensor([1.0, 2.0, 1.0]))
    tensor([1.3333, 2.2500, 3.3333])
    """
    if weights is None:
        return lmorph_filter(image, element, power, border=border, fill=fill, origin=origin)
    if isinstance(element, Element):
        raise ValueError(f"weights applies to footprints only; leave it out for {type(element).__name__}")
    weights, (mask, size) = as_parameter("weights", weights, check_image(image)), as_footprint(element)
    dtype = floating(image.dtype, weights.dtype)
    image, probe = prepare(image.to(working(dtype)), tuple(size), None, border, fill, origin)
    check_not_negative("image", image, _SHIFT)
    weights = for_each_plane("weights", weights.to(image.dtype), size, image, probe.ndim)
    weights = (weights if mask is None else weights * mask.to(image.device)).flatten(-probe.ndim)
    if values_are_at_hand(weights) and ((weights < 0).any() or (weights == 0).all(-1).any()):
        raise ValueError("weights must not be negative, and must be positive in some cell of the element")
    logarithms = weights.where(weights != 0, 1).log().where(weights != 0, -math.inf)
    rows = torch.cat([_rows(image, probe, power=check_coefficient("power", power, image)), logarithms], -1)
    return probe.aggregate(image, "pconv", rows).to(dtype)
