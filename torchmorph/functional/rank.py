"""Rank filters, their weighted sums, and means. They read `f(x + s)`, and replicate the border unless told otherwise.

The arguments that they share with `erosion` are described there.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..backends.order import Order
from ..elements.arguments import as_parameter, for_each_plane
from ..elements.probe import Element
from ..ops.shortcut import remembered
from ..support.checks import check_image, check_int, check_number
from ..support.dtypes import floating, working
from ..support.tracing import is_symbolic
from .probing import Border, ElementLike, Origin, prepare, repeat

_READ_BY_MEANS = torch.bool, torch.uint8, torch.uint16  # as they are stored, under a footprint


@remembered
def rank_filter(
    image: Tensor,
    element: ElementLike,
    rank: int,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Replace each pixel by one of the sorted values of `image + heights` under the element.

    Where an ignored border leaves too few values for it, the nearest rank that exists is taken.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        rank: It counts from 0 at the smallest, or from -1 at the largest.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`, but the border is replicated by
            default.

    Returns:
        A tensor of the image's shape and dtype.

    >>> rank_filter(torch.tensor([3, 1, 4, 1, 5]), (3,), -1)
    tensor([3, 4, 4, 5, 5])
    """
    if abs(check_int("rank", rank)) >= 2**63:
        raise ValueError(f"rank is {rank}, which is beyond the cells of any element")
    image, probe = prepare(image, element, heights, border, fill, origin, "replicate", valid=valid)
    return repeat(probe.select, image, Order(rank=int(rank)), iterations)


@remembered
def quantile_filter(
    image: Tensor,
    element: ElementLike,
    q: float,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Replace each pixel by the value that a share `q` of those under the element lie below.

    Among `n` values that is rank `floor(q * n)`, or the largest for `q = 1`, as in SciPy. Nothing is interpolated.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`, but the border is replicated by
            default.
        q: From 0 for the minimum to 1 for the maximum.

    Returns:
        A tensor of the image's shape and dtype.

    >>> quantile_filter(torch.tensor([3, 1, 4, 1, 5]), (5,), 0.75)
    tensor([3, 3, 4, 5, 5])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, "replicate", valid=valid)
    return repeat(probe.select, image, Order(quantile=check_number("q", q, 0, 1)), iterations)


@remembered
def median_filter(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Remove impulses and keep edges: each pixel takes rank `n // 2` of the `n` values under the element.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`, but the border is replicated by
            default.

    Returns:
        A tensor of the image's shape and dtype.

    >>> median_filter(torch.tensor([1, 1, 9, 1, 5, 5, 5]), (3,))
    tensor([1, 1, 1, 5, 5, 5, 5])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, "replicate", valid=valid)
    return repeat(probe.select, image, Order(quantile=0.5), iterations)


@remembered
def mode_filter(
    image: Tensor,
    element: ElementLike,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Smooth a map of classes: each pixel takes the commonest value under the element, and the smallest that ties.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations, valid: As for `erosion`, but the border is replicated by default.

    Returns:
        A tensor of the image's shape and dtype.

    >>> mode_filter(torch.tensor([7, 7, 2, 7, 9, 9, 9]), (3,))
    tensor([7, 7, 7, 2, 9, 9, 9])
    """
    image, probe = prepare(image, element, None, border, fill, origin, "replicate", valid)
    return repeat(lambda values, _: probe.rank_or_mode(values, None, None), image, None, iterations)


def l_filter(
    image: Tensor,
    element: ElementLike,
    weights: Tensor | Sequence[float],
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """A weighted sum of the sorted values under the element, such as a trimmed mean.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin: As for `erosion`, but the border is replicated by default.
        weights: One for each cell, from the smallest value up, or of shape `(channels, cells)`.

    Returns:
        Floats of the image's shape.

    >>> l_filter(torch.tensor([0.0, 8.0, 2.0]), (3,), [0.5, 0.0, 0.5])  # the mid-range
    tensor([4., 4., 5.])
    """
    weights = as_parameter("weights", weights, check_image(image))
    dtype = floating(image.dtype, weights.dtype)
    image, probe = prepare(image.to(working(dtype)), element, None, border, fill, origin, "replicate")
    # While a footprint has no values, the weights say how many cells it has, and the primitive checks that.
    count = probe.count() if isinstance(element, Element) or not (is_symbolic() and weights.ndim) else weights.shape[-1]
    weights = for_each_plane("weights", weights.to(image.dtype), (count,), image, probe.ndim)
    if not isinstance(element, Element):
        return probe.aggregate(image, "sorted_sum", weights).to(dtype)
    total = torch.zeros_like(image)  # rank by rank, since not every adaptive element can list its members
    for rank, weight in enumerate(weights.unbind(-1)):
        total = total + weight[(..., *[None] * probe.ndim)] * probe.select(image, Order(rank))
    return total.to(dtype)


@remembered
def mean_filter(
    image: Tensor,
    element: ElementLike,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Replace each pixel by the mean under the element. Bool and integer images give floats.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations, valid: As for `erosion`, but the border is replicated by default.

    Returns:
        Floats of the image's shape.

    >>> mean_filter(torch.tensor([0, 0, 3, 0, 0]), (3,))
    tensor([0., 1., 1., 1., 0.])
    """
    dtype = floating(check_image(image).dtype)
    is_plain = valid is None and fill is None and border != "ignore" and not isinstance(element, Element)
    if not (is_plain and image.dtype in _READ_BY_MEANS and dtype == torch.float32):
        image = image.to(working(dtype))
    image, probe = prepare(image, element, None, border, fill, origin, "replicate", valid=valid)
    return repeat(lambda values, _: probe.mean(values), image, None, iterations).to(dtype)
