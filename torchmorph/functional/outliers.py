"""The switching median, which replaces only the pixels that stand out."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from ..backends.order import Order
from ..ops.layout import copy_to_layout, in_order_of
from ..ops.pixelwise import choose, stands_out
from ..ops.registration import is_plain
from ..ops.smoothing import is_surely_finite
from ..support.checks import check_choice, check_image, check_number, check_valid
from ..support.dtypes import LIMITS, wider_signed, working
from ..support.tracing import is_symbolic
from .probing import ElementLike, prepare
from .rank import mean_filter

_DEVIATIONS = 4
_DEVIATIONS_PER_MEDIAN = 1.4826  # the standard deviation of normal noise, over its median size
#: By the number of dimensions: the side of the medians that measure the noise, and of the mean that steadies them.
_NOISE_SIDES = {1: (9, 81), 2: (5, 9), 3: (3, 5)}


def _median(image: Tensor, element: ElementLike, counted: Tensor | None) -> Tensor:
    """The median of the `counted` pixels under the element, or the pixel itself where there are none."""
    image, probe = prepare(image, element, None, None, None, None, "replicate")
    if counted is None:
        return probe.select(image, Order(quantile=0.5))
    counted = counted.expand(image.shape)
    return choose(probe.gather(counted, True), probe.rank_or_mode(image, Order(quantile=0.5), counted), image)


def _noise(image: Tensor, ndim: int, counted: Tensor | None) -> Tensor:
    """The local standard deviation, from the median size of the residuals of a median."""
    near, far = ((side,) * ndim for side in _NOISE_SIDES[ndim])
    values = image.detach().to(torch.float64 if image.element_size() > 4 else torch.float32)
    sizes = _median((values - _median(values, near, counted)).abs(), near, counted)
    if counted is None:
        return _DEVIATIONS_PER_MEDIAN * mean_filter(sizes, far)
    return _DEVIATIONS_PER_MEDIAN * mean_filter(sizes.where(counted, 0), far) / mean_filter(counted, far)


def remove_outliers(
    image: Tensor,
    element: ElementLike = 3,
    threshold: float | None = None,
    *,
    polarity: Literal["bright", "dark", "both"] = "both",
    valid: Tensor | None = None,
) -> Tensor:
    """Despeckle: a pixel takes the median of its window if it differs from that by more than a threshold.

    It needs no training, and cannot tell a spot from a star or a thin line, as `denoise` can. NaN and infinite pixels
    take the median of the finite ones. The border is replicated.

    Args:
        image: A tensor of shape `(..., *spatial)` and of any dtype.
        element: The window, or structuring element. It must be more than twice as large as a spot.
        threshold: In the image's units. By default it is four times the standard deviation of the noise nearby, which
            is estimated by medians and for integers is at least 1.
        polarity: Whether to replace only the pixels that are brighter than the median, only the darker, or both.
        valid: A bool tensor that broadcasts to the image. Where it is false, pixels are in no window and keep their
            values.

    Returns:
        A tensor of the image's shape and dtype.

    >>> remove_outliers(torch.tensor([10, 12, 90, 11, 0, 13, 12]), (3,), 20)
    tensor([10, 12, 12, 11,  0, 13, 12])
    """
    check_choice("polarity", polarity, ("bright", "dark", "both"))
    threshold = None if threshold is None else check_number("threshold", threshold, 0)
    image, probe = prepare(check_image(image), element, None, None, None, None, "replicate")
    if is_plain((image,)) and not image.is_contiguous():
        options: dict[str, Any] = {"polarity": polarity, "valid": valid}
        result = remove_outliers(copy_to_layout(image, 0, channels_last=False), element, threshold, **options)
        return in_order_of(image, result)
    counted = valid = check_valid(valid, image)
    if not (image.is_cpu and is_surely_finite(image)) and image.is_floating_point():
        counted = image.isfinite() if valid is None else image.isfinite() & valid
    if counted is not None and not is_symbolic(counted) and counted.all():
        counted = None
    median = _median(image, element, counted)

    wide = working(image.dtype) if image.is_floating_point() else wider_signed(image.dtype)
    limit: Tensor | float
    if threshold is None:
        least = 0 if image.is_floating_point() or image.dtype == torch.bool else 1
        limit = _DEVIATIONS * _noise(image, probe.ndim, counted).clamp(min=least)
    else:
        limit = threshold if wide.is_floating_point else min(math.floor(threshold), LIMITS[wide][1])
    is_outlier = stands_out(image, median, limit, dark=polarity != "bright", bright=polarity != "dark")
    return choose(is_outlier if valid is None else is_outlier & valid, median, image)
