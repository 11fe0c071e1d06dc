"""Connected operators."""

from dataclasses import replace

import torch
from torch import Tensor

from ...support.dtypes import comparable
from ..two_levels import side_of, two_levels
from ..window import Window
from .extension import call, new_output
from .layout import dense, planar
from .pixelwise import choose
from .selection import extremum


def _readable(image: Tensor) -> Tensor:
    """The kernels for masks read whole runs."""
    return dense(image) if image.dtype == torch.bool else planar(image)


def _in_levels(mask: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return choose(mask, high.expand(mask.shape), low.expand(mask.shape))


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    if levels := two_levels(mask):
        values, low, high = map(comparable, (marker, *levels[1:]))
        is_high, axes = side_of(values, low, high), tuple(range(-ndim, 0))
        reaches = values.amax(axes) >= low if bright else values.amin(axes) <= high
        if is_high is not None and reaches.all():  # so the result has the two levels too
            return _in_levels(reconstruct(is_high, levels[0], bright, connectivity, ndim), *levels[1:])
    result = new_output(marker)
    call("reconstruct", _readable(marker), _readable(mask), bright, connectivity, ndim, result)
    return result


def area_filter(image: Tensor, area: int, bright: bool, connectivity: int, ndim: int) -> Tensor:
    if levels := two_levels(image):
        return _in_levels(area_filter(levels[0], area, bright, connectivity, ndim), *levels[1:])
    result = new_output(image)
    call("area_filter", _readable(image), area, bright, connectivity, ndim, result)
    return result


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    result = new_output(codes)
    call("zone_minimum", image, dense(codes), connectivity, ndim, result)
    return result


def persistence(image: Tensor, flooded: Tensor | None, connectivity: int, ndim: int) -> Tensor:
    saddles = new_output(image, torch.int32)
    call("persistence", image, None if flooded is None else dense(flooded), connectivity, ndim, saddles)
    return saddles


def wrong_merges(image: Tensor, truth: Tensor, window: Window, connectivity: int) -> Tensor:
    """One less, and with the highest bit flipped, labels keep their order, but 0 comes last."""
    saddles, bottom = new_output(image, torch.int32), torch.iinfo(torch.int32).min
    highest = extremum(truth, None, True, False, window)[0]
    lowest = extremum((truth - 1) ^ bottom, None, False, False, replace(window, border="ignore"))[0]
    near = highest | ((lowest ^ bottom) + 1 - highest).bitwise_right_shift_(31)  # -1 where they differ
    call("wrong_merges", image, truth, near, window, connectivity, saddles)
    return saddles
