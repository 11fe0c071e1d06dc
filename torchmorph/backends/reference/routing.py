"""Moving values along recorded winners: the derivative of every selection, and its transpose."""

import torch
from torch import Tensor

from ...support.dtypes import working
from ..window import Window, optional_output
from .borders import extend, flat_offsets, fold


def _follow(winners: Tensor, extended: Tensor, window: Window) -> tuple[Tensor, Tensor, Tensor]:
    """For each pixel of a flattened plane: whether it has a winner, its cell, and its flat extended position."""
    pixels, offsets = flat_offsets(extended, window)
    cell = winners.flatten(-window.ndim).long()
    found = cell < window.volume
    cell = cell * found
    return found, cell, pixels + offsets[cell]


def pick(image: Tensor, heights: Tensor | None, winners: Tensor, window: Window) -> Tensor:
    """`image + heights` at each pixel's winner, where the border's fill counts as 0."""
    extended = extend(image, window.filled(0))
    found, cell, position = _follow(winners, extended, window)
    values = extended.flatten(-window.ndim).gather(-1, position)
    if heights is not None:
        values = values + heights.flatten(-window.ndim).gather(-1, cell)
    return torch.where(found, values, 0).reshape(image.shape).contiguous()


def spread(values: Tensor, winners: Tensor, with_heights: bool, window: Window) -> tuple[Tensor, Tensor]:
    """The transpose of `pick`: the sums of `values` that each pixel won, and those that each cell won."""
    extended = torch.zeros_like(extend(values, window), dtype=working(values.dtype))
    found, cell, position = _follow(winners, extended, window)
    flat = torch.where(found, values.flatten(-window.ndim), 0).to(extended.dtype)
    image = fold(extended.flatten(-window.ndim).scatter_add(-1, position, flat).view(extended.shape), window)
    heights = optional_output(values, window, with_heights, window.per_cell(values))
    if with_heights:
        heights.copy_(flat.new_zeros(*flat.shape[:-1], window.volume).scatter_add(-1, cell, flat).view(heights.shape))
    return image.to(values.dtype), heights
