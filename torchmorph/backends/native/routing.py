"""Moving values along recorded winners."""

from torch import Tensor

from ...support.dtypes import converted, working
from ..window import Window, optional_output
from .extension import call, new_output


def pick(image: Tensor, heights: Tensor | None, winners: Tensor, window: Window) -> Tensor:
    dtype = working(image.dtype)
    values = new_output(image, dtype)
    heights = None if heights is None else heights.to(dtype).contiguous()
    call("pick", image.to(dtype).contiguous(), heights, winners, window, values)
    return values.to(image.dtype)


def spread(values: Tensor, winners: Tensor, with_heights: bool, window: Window) -> tuple[Tensor, Tensor]:
    dtype = working(values.dtype)
    image = new_output(values, dtype).zero_()
    heights = optional_output(image, window, with_heights, window.per_cell(image))
    call("spread", converted(values, dtype), winners, window, image, heights)
    return converted(image, values.dtype), converted(heights, values.dtype)
