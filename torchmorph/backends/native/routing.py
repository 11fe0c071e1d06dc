"""Moving values along recorded winners."""

from torch import Tensor

from ..._dtypes import working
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
    call("spread", values.to(dtype), winners, window, image, heights)
    return image.to(values.dtype), heights.to(values.dtype)
