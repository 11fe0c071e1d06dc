"""Moving values along recorded winners."""

from torch import Tensor

from ...support.dtypes import converted, working
from ...support.layout import is_interleaved
from ..window import Window, optional_output
from .extension import call, new_output
from .layout import as_rows, dense, has_small_planes, interleaved, new_interleaved, planar

_MOST_ASKED = 25  # cells; in a larger window it is quicker to follow the winners one by one


def pick(image: Tensor, heights: Tensor | None, winners: Tensor, window: Window) -> Tensor:
    dtype = working(image.dtype)
    values = new_output(image, dtype)
    heights = None if heights is None else heights.to(dtype).contiguous()
    call("pick", dense(image.to(dtype)), heights, winners, window, values)
    return values.to(image.dtype)


def spread(values: Tensor, winners: Tensor, with_heights: bool, window: Window) -> tuple[Tensor, Tensor]:
    ndim, sent = window.ndim, converted(values, working(values.dtype))
    heights = optional_output(sent, window, with_heights, window.per_cell(sent))
    if window.border != "ignore" or window.volume > _MOST_ASKED:
        image = new_output(sent).zero_()
        call("spread", planar(sent), planar(winners), window, image, heights)
    elif is_interleaved(winners, ndim) or has_small_planes(sent, ndim):
        image = new_interleaved(sent, ndim)
        rows = as_rows(interleaved(sent, ndim), ndim), as_rows(interleaved(winners, ndim), ndim)
        call("spread_by_cells", *rows, window, sent.shape[-ndim - 1], as_rows(image, ndim), heights)
    else:
        image = new_output(sent)
        call("spread_by_cells", planar(sent), winners, window, 1, image, heights)
    return converted(image, values.dtype), converted(heights, values.dtype)
