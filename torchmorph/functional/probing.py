"""The first step of every operator that takes an element."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, cast

import torch
from torch import Tensor

from ..elements.arguments import advise_on_element, as_footprint, as_parameter, for_each_plane, make_window
from ..elements.fixed import FixedProbe
from ..elements.probe import Element, Probe
from ..elements.valid import ValidProbe
from ..support.checks import check_image, check_int, check_valid
from ..support.dtypes import converted, widened

#: An int, a tuple of ints, a tensor, array or nested list of 0s and 1s, or an adaptive element.
ElementLike: TypeAlias = int | tuple[int, ...] | Tensor | Element | Any
Border: TypeAlias = Literal["ignore", "constant", "replicate", "reflect", "symmetric", "circular"]
Origin: TypeAlias = int | Sequence[int]


def border_or(default: Border, border: Border | None, fill: float | None) -> Border:
    if border is None and fill is not None:
        raise ValueError(f"fill={fill} has no effect on the default border; pass border='constant' with it")
    return default if border is None else border


def valued_border(default: Border, border: Border | None, fill: float | None) -> Border:
    """The border of an operator that needs a value in every cell."""
    if border == "ignore":
        raise ValueError(f"border='ignore' leaves cells without a value; use {default!r} or another border")
    return border_or(default, border, fill)


def prepare(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None,
    border: Border | None,
    fill: float | None,
    origin: Origin | None,
    default_border: Border = "ignore",
    valid: Tensor | None = None,
) -> tuple[Tensor, Probe]:
    """Check the arguments, and return the image, promoted by float heights, with the element ready for it."""
    if valid is not None:
        if heights is not None:
            raise ValueError("valid is for flat elements; with heights, set the missing pixels to an infinity instead")
        image, inner = prepare(image, element, None, border, fill, origin, default_border)
        return image, ValidProbe(inner, cast(Tensor, check_valid(valid, image)))
    check_image(image)
    if isinstance(element, Element):
        for name, value in (("heights", heights), ("border", border), ("fill", fill), ("origin", origin)):
            if value is not None and not (name == "border" and value == "ignore"):
                raise ValueError(f"{name} applies to footprints only; leave it out for {type(element).__name__}")
        return element._probe(image)

    mask, size = as_footprint(element)
    if image.ndim > 2 and (heights is None or getattr(heights, "ndim", 0) <= len(size)):
        advise_on_element(image, element, len(size))
    if heights is not None:
        heights = as_parameter("heights", heights, image)
        if heights.is_floating_point():
            image = converted(image, torch.promote_types(image.dtype, heights.dtype))
        heights = widened(heights, image.dtype if image.is_floating_point() else torch.int64)
    window = make_window(image, mask, size, border_or(default_border, border, fill), fill, origin)
    if heights is not None:
        heights = for_each_plane("heights", heights, size, image, len(size))
    return image, FixedProbe(window, heights)


def repeat(step: Callable[[Tensor, Any], Tensor], image: Tensor, option: Any, iterations: int) -> Tensor:
    """Apply `step(image, option)` to its own result, `iterations` times."""
    for _ in range(check_int("iterations", iterations, 0)):
        image = step(image, option)
    return image if iterations else image.clone()
