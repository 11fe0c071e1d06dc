"""Finding and sharpening edges. The arguments that they share with `erosion` are described there."""

from typing import Literal

import torch
from torch import Tensor

from ..elements.footprints import unit_ball
from ..elements.probe import Probe
from ..ops.pixelwise import choose, larger, smaller
from ..ops.reach import note_global
from ..ops.shortcut import remembered
from ..support.advice import spatial_ndim
from ..support.checks import check_choice, check_connectivity, check_image, check_number, refuse_nan
from ..support.dtypes import comparable, floating, saturating_sub, widened, wider_signed, working
from ..support.tracing import require_values
from .gaussian import gaussian_filter
from .morphology import dilation, erosion
from .probing import Border, ElementLike, Origin, prepare, repeat
from .residuals import gradient, laplacian
from .steps import close, difference, dilate, dilating, erode, eroding, open_

_TOGGLING = "toggling with iterations=None goes on until nothing changes"


@remembered
def inner_gradient(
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
    """Mark the bright side of edges: `image - erosion`. Of a binary shape, this is its outermost pixels.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> inner_gradient(torch.tensor([0, 0, 5, 5]), (3,))
    tensor([0, 0, 5, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return difference(image, probe, [], eroding(iterations))


@remembered
def outer_gradient(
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
    """Mark the dark side of edges: `dilation - image`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> outer_gradient(torch.tensor([0, 0, 5, 5]), (3,))
    tensor([0, 5, 0, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return difference(image, probe, dilating(iterations), [])


def edge_strength(
    image: Tensor,
    element: ElementLike,
    kind: Literal["min", "max", "blur", "ramp"] = "min",
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Measure edges in a way that noise hardly excites.

    - `"min"` and `"max"`: the smaller or the larger of the inner and the outer gradient. The smaller ignores
      single pixels, and also perfect steps.
    - `"blur"`: the smaller one, after a mean over the element. It gives floats.
    - `"ramp"`: `min(opening - erosion, dilation - closing)`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations, valid: As for `erosion`.
        kind: One of the four above.

    Returns:
        A tensor of the image's shape, which is large at edges.

    >>> edge_strength(torch.tensor([0, 9, 0, 0, 3, 6, 6]), (3,))
    tensor([0, 0, 0, 0, 3, 0, 0])
    """
    check_choice("kind", kind, ("min", "max", "blur", "ramp"))
    dtype = floating(check_image(image).dtype) if kind == "blur" else check_image(image).dtype
    image = image.to(working(dtype)) if kind == "blur" else image
    image, probe = prepare(image, element, None, border, fill, origin, valid=valid)
    below = above = image = probe.mean(image) if kind == "blur" else image
    if kind == "ramp":
        below, above = open_(image, probe, iterations), close(image, probe, iterations)
    inner, outer = (
        saturating_sub(below, erode(image, probe, iterations)),
        saturating_sub(dilate(image, probe, iterations), above),
    )
    return probe.restored((larger if kind == "max" else smaller)(inner, outer), image).to(dtype)


def zero_crossings(
    image: Tensor, threshold: float = 0.0, *, connectivity: int | None = None, ndim: int | None = None
) -> Tensor:
    """Mark where a signed image, such as a `laplacian`, changes sign by a jump of more than `threshold`.

    The mark goes on a positive pixel beside a negative one, or on a zero that has both signs beside it.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        threshold: The least jump.
        connectivity, ndim: As for `label`.

    Returns:
        A bool tensor of the image's shape.

    >>> zero_crossings(tm.laplacian(torch.tensor([0, 0, 5, 5, 5]), (3,)), ndim=1).int()
    tensor([0, 1, 0, 0, 0], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    step = unit_ball(check_connectivity(check_image(image), connectivity, ndim), ndim)
    if not image.dtype.is_signed:
        raise TypeError(
            f"image has dtype {image.dtype}, which has no negative values; pass a signed one, as laplacian gives"
        )
    image = image.detach().to(wider_signed(image.dtype))
    low, high = erosion(image, step), torch.where(image == 0, dilation(image, step), image)
    return (low < 0) & (high > 0) & (saturating_sub(high, low) > check_number("threshold", threshold, 0))


def laplacian_edges(
    image: Tensor, element: ElementLike = 3, threshold: float = 0.0, *, smoothing: float = 0.0
) -> Tensor:
    """Mark thin edges: the `zero_crossings` of the `laplacian` at which the `gradient` exceeds `threshold`.

    This is the detector of Maragos, "Morphological Filtering for Image Enhancement and Feature Detection", section 5.1.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element: As for `erosion`.
        threshold: The least contrast of an edge.
        smoothing: The standard deviation of a Gaussian blur beforehand, which a noisy image needs.

    Returns:
        A bool tensor of the image's shape.

    >>> laplacian_edges(torch.tensor([0, 1, 0, 0, 9, 9]), (3,), 4).int()
    tensor([0, 0, 0, 1, 0, 0], dtype=torch.int32)
    """
    ndim = prepare(image, element, None, None, None, None)[1].ndim
    image = (
        gaussian_filter(image.detach(), smoothing, ndim) if check_number("smoothing", smoothing, 0) else image.detach()
    )
    is_strong = comparable(gradient(image, element)) > check_number("threshold", threshold, 0)
    return zero_crossings(laplacian(image, element), ndim=ndim) & is_strong


def _toggle(image: Tensor, probe: Probe) -> Tensor:
    high, low = dilate(image, probe), erode(image, probe)
    top, value, bottom = (widened(x.detach(), wider_signed(image.dtype)) for x in (high, image, low))
    rises = (saturating_sub(top, value) <= saturating_sub(value, bottom)) | (top == value) | top.isnan()
    return choose(rises, high, low)


def toggle_contrast(
    image: Tensor,
    element: ElementLike,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int | None = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Sharpen edges: each pixel jumps to its dilation or its erosion, whichever is nearer, or up on a tie.

    With `iterations=None` that is repeated until nothing changes. A lopsided element may cycle instead, which raises
    a `ValueError`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, valid: As for `erosion`.
        iterations: How often to toggle, or `None` for the fixed point.

    Returns:
        A tensor of the image's shape and dtype.

    >>> toggle_contrast(torch.tensor([0, 1, 4, 7, 9]), (3,), iterations=None)
    tensor([0, 0, 9, 9, 9])
    """
    image, probe = prepare(image, element, None, border, fill, origin, valid=valid)
    if iterations is not None:
        return repeat(_toggle, image, probe, iterations)
    require_values(_TOGGLING, image)
    if valid is not None:  # they may hold NaN, which never equals itself
        given, image = image, probe.restored(image, torch.zeros_like(image))
    refuse_nan(image)
    note_global(_TOGGLING)
    earlier = image
    for step in range(1, 4 * image.shape[-probe.ndim :].numel() + 64):
        following = _toggle(image, probe)
        if torch.equal(following, image):
            return following if valid is None else probe.restored(following, given)
        if torch.equal(following, earlier):
            break
        image = following
        earlier = image if step.bit_count() == 1 else earlier  # Brent's way to notice a cycle
    raise ValueError(
        "toggling reaches no fixed point with this element; use a symmetric one, or a number of iterations"
    )
