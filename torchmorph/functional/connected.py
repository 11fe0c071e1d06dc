"""Connected operators: they merge flat zones, and so never move or blur a contour.

`connectivity` is the number of axes along which a step may move, from 1 to `ndim`, which is the default. It may
also be the array of a pixel and those neighbours, as SciPy takes it.
Each output is a copy of one input pixel, which gets its gradient. NaN is refused.
"""

import math
from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor

from ..elements.footprints import unit_ball
from ..ops.connected import area_filter, reconstruct
from ..ops.layout import in_layout_of, in_order_of
from ..ops.masks import clear_label_border, fill_label_holes
from ..ops.pixelwise import choose, larger, smaller
from ..ops.shortcut import remembered
from ..support.advice import advise, advise_on_layout, spatial_ndim
from ..support.checks import (
    check_choice,
    check_connectivity,
    check_image,
    check_int,
    check_number,
    check_same_device,
    refuse_nan,
)
from ..support.dtypes import LIMITS, as_signed, saturating_sub
from ..support.flatness import has_touching_labels
from ..support.tracing import is_certain, is_symbolic, pinned
from .morphology import dilation, erosion
from .probing import ElementLike


def _matched(marker: Tensor, mask: Tensor, mask_name: str = "mask") -> tuple[Tensor, Tensor]:
    check_same_device("marker", check_image(marker, "marker"), mask_name, check_image(mask, mask_name))
    if marker.shape != mask.shape:
        raise ValueError(
            f"marker has shape {tuple(marker.shape)} but {mask_name} has {tuple(mask.shape)}; expand one of them"
        )
    if marker.dtype == mask.dtype:
        return marker, mask
    if not (marker.is_floating_point() and mask.is_floating_point()):
        raise TypeError(f"marker is {marker.dtype} but {mask_name} is {mask.dtype}; bring them to one dtype and scale")
    dtype = torch.promote_types(marker.dtype, mask.dtype)
    return marker.to(dtype), mask.to(dtype)


def _geodesic(
    marker: Tensor,
    mask: Tensor,
    size: int,
    bright: bool,
    connectivity: int | None,
    ndim: int | None,
    element: ElementLike,
) -> Tensor:
    (marker, mask), size = _matched(marker, mask), check_int("size", size, 0)
    if element is None:
        ndim = spatial_ndim(mask, ndim)
        element = unit_ball(check_connectivity(mask, connectivity, ndim), ndim)
        if is_certain(size >= math.prod(mask.shape[-ndim:])):
            return reconstruction(marker, mask, "dilation" if bright else "erosion", connectivity, ndim)
    elif connectivity is not None:
        raise ValueError("element and connectivity both say what a step is; give one of them")
    if not is_symbolic(marker, mask):
        refuse_nan(marker, "marker")
        refuse_nan(mask, "mask")
    grow, clip = (dilation, smaller) if bright else (erosion, larger)
    marker = clip(mask, marker)
    for _ in range(size):
        marker = clip(mask, grow(marker, element))
    return marker


def geodesic_dilation(
    marker: Tensor,
    mask: Tensor,
    size: int = 1,
    connectivity: int | None = None,
    ndim: int | None = None,
    *,
    element: ElementLike | None = None,
) -> Tensor:
    """Grow the marker by `size` steps, staying under the mask.

    A step goes to the neighbours, or is a dilation by any `element`, which may then jump over gaps in the mask.

    Args:
        marker: Where to start, and how high. It broadcasts against the mask.
        mask: The image that bounds the result, of shape `(..., *spatial)`.
        size: The number of steps.
        connectivity, ndim: As for `label`.
        element: What a step dilates by, in the place of the neighbours.

    Returns:
        A tensor of the shape that marker and mask broadcast to.

    >>> geodesic_dilation(torch.tensor([5, 0, 0, 0]), torch.tensor([9, 3, 9, 9]), 2, ndim=1)
    tensor([5, 3, 3, 0])
    """
    return _geodesic(marker, mask, size, True, connectivity, ndim, element)


def geodesic_erosion(
    marker: Tensor,
    mask: Tensor,
    size: int = 1,
    connectivity: int | None = None,
    ndim: int | None = None,
    *,
    element: ElementLike | None = None,
) -> Tensor:
    """Shrink the marker by `size` steps, staying above the mask.

    Args:
        marker, mask, size, connectivity, ndim, element: As for `geodesic_dilation`, over `(..., *spatial)`.

    Returns:
        A tensor of the shape that marker and mask broadcast to.

    >>> geodesic_erosion(torch.tensor([0, 9, 9, 9]), torch.tensor([0, 1, 2, 3]), 2, ndim=1)
    tensor([0, 1, 2, 9])
    """
    return _geodesic(marker, mask, size, False, connectivity, ndim, element)


def reconstruction(
    marker: Tensor,
    mask: Tensor,
    method: Literal["dilation", "erosion"] = "dilation",
    connectivity: int | None = None,
    ndim: int | None = None,
) -> Tensor:
    """Keep the parts of the mask that the marker touches, up to the marker's height.

    This is the limit of `geodesic_dilation`, or of `geodesic_erosion`. A marker beyond the mask is clipped to it.

    Args:
        marker: Where to start, and how high. It broadcasts against the mask.
        mask: The image that bounds the result, of shape `(..., *spatial)`.
        method: `"dilation"` grows the marker under the mask, and `"erosion"` shrinks it above.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the shape that marker and mask broadcast to.

    >>> reconstruction(torch.tensor([5, 0, 0, 0, 0]), torch.tensor([9, 3, 9, 0, 9]), ndim=1)
    tensor([5, 3, 3, 0, 0])
    """
    ndim = spatial_ndim(mask, ndim)
    check_choice("method", method, ("dilation", "erosion"))
    marker, mask = _matched(marker, mask)
    connectivity = check_connectivity(mask, connectivity, ndim)
    advise_on_layout(mask, ndim)
    result = reconstruct(marker, mask, bright=method == "dilation", connectivity=connectivity, ndim=ndim)
    return in_layout_of(mask, result)


def leveling(marker: Tensor, reference: Tensor, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Simplify the reference towards a marker, such as a blur of it, treating bright and dark alike.

    This is the limit of `g = max(min(dilation(g), reference), erosion(g))`, from the marker on.

    Args:
        marker: What to move towards. It broadcasts against the reference.
        reference: The image, of shape `(..., *spatial)`.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the shape that the two broadcast to.

    >>> leveling(torch.tensor([4, 4, 4, 4, 4]), torch.tensor([4, 9, 4, 0, 4]), ndim=1)
    tensor([4, 4, 4, 4, 4])
    """
    ndim = spatial_ndim(marker, ndim)
    marker, reference = _matched(marker, reference, "reference")
    step = unit_ball(check_connectivity(reference, connectivity, ndim), ndim)
    # After one step the rising and the falling pixels no longer affect each other, so each is a reconstruction.
    marker = larger(smaller(reference, dilation(marker, step)), erosion(marker, step))
    risen = reconstruction(marker, reference, "dilation", connectivity, ndim)
    fallen = reconstruction(marker, reference, "erosion", connectivity, ndim)
    return choose(as_signed(marker) < as_signed(reference), risen, fallen)


def _area_filter(image: Tensor, area: float, bright: bool, connectivity: int | None, ndim: int) -> Tensor:
    connectivity = check_connectivity(check_image(image), connectivity, ndim)
    advise_on_layout(image, ndim)
    area = (
        check_int("area", area, 0) if hasattr(pinned(area), "__index__") else math.ceil(check_number("area", area, 0))
    )
    area = min(max(area, 1), 2**31)
    return in_layout_of(image, area_filter(image, area, bright=bright, connectivity=connectivity, ndim=ndim))


@remembered
def area_opening(image: Tensor, area: float, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Lower every bright structure of fewer than `area` pixels, whatever its shape, to its surroundings.

    An area above the image's size flattens it to its minimum.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        area: The fewest pixels that a structure must have to stay.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> area_opening(torch.tensor([1, 9, 1, 5, 6, 1]), 2, ndim=1)
    tensor([1, 1, 1, 5, 5, 1])
    """
    ndim = spatial_ndim(image, ndim)
    return _area_filter(image, area, True, connectivity, ndim)


@remembered
def area_closing(image: Tensor, area: float, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Raise every dark structure of fewer than `area` pixels. An area above the image's size gives its maximum.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        area: The fewest pixels that a structure must have to stay.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> area_closing(torch.tensor([9, 0, 9, 2, 2, 9]), 2, ndim=1)
    tensor([9, 9, 9, 2, 2, 9])
    """
    ndim = spatial_ndim(image, ndim)
    return _area_filter(image, area, False, connectivity, ndim)


def _on_components(primitive: Callable[..., Tensor], mask: Tensor, connectivity: int | None, ndim: int) -> Tensor:
    connectivity = check_connectivity(mask, connectivity, ndim)
    advise_on_layout(mask, ndim)
    return in_layout_of(mask, primitive(mask, connectivity=connectivity, ndim=ndim))


def _from_border(image: Tensor, method: Literal["dilation", "erosion"], connectivity: int | None, ndim: int) -> Tensor:
    check_connectivity(check_image(image), connectivity, ndim)
    # Nothing is written in place, since `torch.func.linearize` loses writes to a constant.
    inside = torch.ones((), dtype=torch.bool, device=image.device)
    for n in reversed(image.shape[-ndim:]):
        position = torch.arange(n, device=image.device)
        choices = torch.stack([torch.zeros_like(inside), inside])
        inside = choices.index_select(0, ((position > 0) & (position < n - 1)).long())
    marker = choose(inside, image.new_full((), LIMITS[image.dtype][1 if method == "erosion" else 0]), image)
    return reconstruction(marker, image, method, connectivity, ndim)


@remembered
def fill_holes(image: Tensor, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Raise every dark region that cannot drain to the image's edge. `connectivity` is that of the holes.

    By default a hole drains diagonally too, and so through a circle that is one pixel thick. Pass `connectivity=1` to
    fill that, as SciPy's `binary_fill_holes` does.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> fill_holes(torch.tensor([0, 5, 1, 7, 0]), ndim=1)
    tensor([0, 5, 5, 7, 0])
    """
    ndim = spatial_ndim(image, ndim)
    if check_image(image).dtype == torch.bool:
        return _on_components(fill_label_holes, image, connectivity, ndim)
    return _from_border(image, "erosion", connectivity, ndim)


def border_cleared(image: Tensor, connectivity: int | None, ndim: int) -> Tensor:
    """`clear_border`, without its advice."""
    if check_image(image).dtype == torch.bool:
        return in_order_of(image, _on_components(clear_label_border, image, connectivity, ndim))
    return saturating_sub(image, _from_border(image, "dilation", connectivity, ndim))


def clear_border(image: Tensor, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Subtract all that is connected to the image's edge, leaving the bright regions that stand free.

    It takes values for heights. For a label map, use `labels.clear_border`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> clear_border(torch.tensor([7, 7, 0, 5, 0]), ndim=1)
    tensor([0, 0, 0, 5, 0])
    """
    ndim = spatial_ndim(image, ndim)
    cleared = border_cleared(image, connectivity, ndim)
    if not is_symbolic(image) and has_touching_labels(image, ndim):
        advise(
            "image looks like a label map, but clear_border takes values for heights, so it drops or renames the "
            "neighbours of the objects at the edge. Use torchmorph.labels.clear_border"
        )
    return cleared
