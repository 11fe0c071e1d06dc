"""Finding a template in an image. Beyond its edges the image is 0, unless told otherwise."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..elements.arguments import advise_on_box, as_footprint, as_parameter, for_each_plane, make_window
from ..elements.footprints import check_box
from ..ops import masks
from ..ops.correlation import min_correlate
from ..ops.layout import in_order_of, planewise
from ..ops.shortcut import remembered
from ..support.advice import advise_on_layout
from ..support.checks import check_binary, check_image, check_int, check_number
from ..support.dtypes import floating, working
from ..support.tracing import require_values
from .probing import Border, ElementLike, Origin, border_or, valued_border
from .rank import rank_filter

_MOST_MATCHED_CELLS = 64  # beyond it, two erosions share enough work between their cells to be quicker


def morphological_correlation(
    image: Tensor,
    template: Tensor | Sequence[Any],
    *,
    border: Border = "constant",
    fill: float | None = None,
    origin: Origin | None = None,
    ndim: int | None = None,
) -> Tensor:
    """How much of a grey template fits under the image at each place: `sum of min(f(x + s), template(s))`.

    It peaks more sharply than a linear correlation does. The result is a float, differentiable in both arguments.
    With `ndim` one less than its own, the template is one for each channel.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        template: The grayscale pattern to look for.
        border, fill, origin: As for `erosion`, but the border is 0 by default.
        ndim: The number of spatial dimensions, by default the template's.

    Returns:
        Floats of the image's shape, which peak where the template matches.

    >>> morphological_correlation(torch.tensor([0.0, 1.0, 3.0, 1.0, 0.0]), [1.0, 3.0, 1.0])
    tensor([1., 2., 5., 2., 1.])
    """
    template = as_parameter("template", template, check_image(image))
    size = check_box(
        "template", tuple(template.shape if ndim is None else template.shape[-check_int("ndim", ndim, 1) :])
    )
    dtype = floating(image.dtype, template.dtype)
    image = image.to(working(dtype))
    window = make_window(image, None, size, valued_border("constant", border, fill), fill, origin)
    template = for_each_plane("template", template.to(image.dtype), size, image, len(size))
    return planewise(lambda x: min_correlate(x, template, window), image).to(dtype)


def _as_mask(element: ElementLike, image: Tensor) -> Tensor:
    require_values("binary matching must count the cells of its footprints")
    mask, size = as_footprint(element)
    advise_on_box(image, element)
    return torch.ones(size, dtype=torch.bool, device="cpu") if mask is None else mask


def detect_template(
    image: Tensor,
    template: ElementLike,
    noise: float = 0.1,
    prior: float = 0.5,
    *,
    border: Border = "constant",
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """Mark where a binary object most probably stands in a noisy binary image.

    It is there when more than `(n + log((1 - prior) / prior) / log((1 - noise) / noise)) / 2` of its `n` pixels
    are set, which is a rank filter (Maragos, "Morphological Filtering for Image Enhancement and Feature
    Detection", equation 35).

    Args:
        image: Bool, or 0s and 1s.
        template: The object, as a footprint.
        noise: The probability that a pixel is flipped, below 1/2.
        prior: The probability of the object at any one place. At 1/2 the detector is the median.
        border: As for `erosion`.
        fill: The value of a constant border.
        origin: The index of the template's cell at which it is reported.

    Returns:
        A bool tensor of the image's shape.

    >>> detect_template(torch.tensor([0, 1, 1, 0, 1, 1, 0, 0, 0, 1]), [1, 1, 1, 1, 1]).int()
    tensor([0, 0, 1, 1, 1, 0, 0, 0, 0, 0], dtype=torch.int32)
    """
    image, template = check_binary(image), _as_mask(template, image)
    for name, value, limit in (("noise", noise, 0.5), ("prior", prior, 1)):
        if not 0 < check_number(name, value) < limit:
            raise ValueError(f"{name} must lie strictly between 0 and {limit}, got {value}")
    count = int(template.sum())
    needed = math.floor((count + math.log((1 - prior) / prior) / math.log((1 - noise) / noise)) / 2 + 1e-9) + 1
    found = rank_filter(image, template, -max(min(needed, count), 1), border=border, fill=fill, origin=origin)
    return found if 1 <= needed <= count else torch.full_like(found, needed < 1)


@remembered
def hit_or_miss(
    image: Tensor,
    hit: ElementLike,
    miss: ElementLike | None = None,
    *,
    hit_rank: int = 0,
    miss_rank: int = 0,
    border: Border = "constant",
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """Mark where one footprint lies on the foreground of a binary image, and another on its background.

    Args:
        image: Bool, or 0s and 1s.
        hit: The cells that must be set.
        miss: The cells that must be clear, in the same shape; by default all the others.
        hit_rank: How many cells of `hit` may be wrong.
        miss_rank: How many cells of `miss` may be wrong.
        border: As for `erosion`.
        fill: The value of a constant border.
        origin: The index of the cell at which a match is reported.

    Returns:
        A bool tensor of the image's shape.

    >>> hit_or_miss(torch.tensor([0, 1, 0, 1, 1, 0]), [0, 1, 0]).int()  # isolated pixels
    tensor([0, 1, 0, 0, 0, 0], dtype=torch.int32)
    """
    image, hit = check_binary(image), _as_mask(hit, image)
    miss = ~hit if miss is None else _as_mask(miss, image)
    if hit.shape != miss.shape:
        raise ValueError(f"hit has shape {tuple(hit.shape)} but miss has {tuple(miss.shape)}; pad them to one shape")
    if (hit & miss).any():
        raise ValueError(
            f"hit and miss overlap at cell {tuple((hit & miss).nonzero()[0].tolist())}, so nothing can match"
        )
    if not (hit | miss).any():
        raise ValueError("hit and miss are both empty footprints; set at least one cell")
    is_exact = check_int("hit_rank", hit_rank, 0) == check_int("miss_rank", miss_rank, 0) == 0
    if is_exact and border != "ignore" and hit.any() and miss.any() and (hit | miss).sum() <= _MOST_MATCHED_CELLS:
        window = make_window(image, hit | miss, hit.shape, border_or("replicate", border, fill), fill, origin)
        advise_on_layout(image, window.ndim)
        return in_order_of(image, masks.hit_or_miss(image, window, hit))
    options: dict[str, Any] = {"border": border, "fill": fill, "origin": origin}
    found = torch.ones_like(image)
    if hit_rank or hit.any():
        found &= rank_filter(image, hit, hit_rank, **options)
    if miss_rank or miss.any():
        found &= ~rank_filter(image, miss, -1 - miss_rank, **options)
    return found
