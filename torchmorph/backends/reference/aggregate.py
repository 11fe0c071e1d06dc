"""Banks of filters that make one value of the sums `image + heights` under a window, across several planes.

The image is `(..., inputs, *spatial)`, the heights `(..., outputs, inputs, *size)`, the parameters
`(..., outputs, P)` and the result `(..., outputs, *spatial)`. `present` may mark the pixels of the image that count.
A window that is empty or holds NaN passes no gradient.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from ...support.tracing import is_for_onnx
from ..window import Window, bank_shape, unwanted
from .borders import cells, extend, fold, is_set, placed, presence, seen_by
from .reducers import REDUCERS, Reduced, of_nothing

_MOST_ONNX_TURNS = 8  # each takes half a second to export, and fewer take more memory to run


def _unfolded(extended: Tensor, window: Window) -> Tensor:
    """The windows of `(..., inputs, *extended)` as `(..., pixels, inputs * cells)`."""
    if len(list(cells(window))) < window.volume:
        stacked = torch.stack([seen_by(cell, extended, window) for _, cell in cells(window)], -1)
    else:  # a box goes axis by axis, which keeps an ONNX graph small
        stacked = extended
        for dim, size in enumerate(window.size, extended.ndim - window.ndim):
            stacked = torch.stack([stacked.narrow(dim, i, extended.shape[dim] - size + 1) for i in range(size)], -1)
        stacked = stacked.flatten(-window.ndim)
    return stacked.flatten(-window.ndim - 1, -2).transpose(-3, -2).flatten(-2)


def _reduced(
    image: Tensor, heights: Tensor, parameters: Tensor, present: Tensor | None, kind: str, window: Window
) -> Iterator[tuple[Reduced, Tensor]]:
    """For each output: what its reducer returns, and which windows are alive."""
    pixels = _unfolded(extend(image, window), window)
    counted = torch.ones_like(image, dtype=torch.bool) if present is None else present
    has = _unfolded(extend(counted, window.filled(1)) & presence(image, window), window)
    has = has & is_set(window, image.device).repeat(image.shape[-window.ndim - 1])
    is_empty = ~has.any(-1, keepdim=True)
    in_footprint = heights.flatten(-window.ndim)[..., [number for number, _ in cells(window)]].flatten(-2)
    for added, row in zip(in_footprint.split(1, -2), parameters.split(1, -2), strict=True):
        t = (pixels + added).where(has, 0)
        has_nan = t.isnan().any(-1, keepdim=True)
        alive = ~(has_nan | is_empty)
        value, slopes = REDUCERS[kind](t.where(alive, 0), has | ~alive, row)
        yield (torch.where(is_empty, of_nothing(kind, row), value).masked_fill(has_nan, math.nan), slopes), alive


def aggregate(
    image: Tensor, heights: Tensor, parameters: Tensor, present: Tensor | None, kind: str, window: Window
) -> Tensor:
    shape, dim = bank_shape(image, heights, window), -window.ndim - 2
    if is_for_onnx() and (outputs := heights.shape[dim]) > _MOST_ONNX_TURNS:  # the outputs of a turn become a batch
        turns = max(n for n in range(1, _MOST_ONNX_TURNS + 1) if outputs % n == 0)
        image, present = image.unsqueeze(dim), None if present is None else present.unsqueeze(dim)
        heights, parameters = heights.unflatten(dim, (-1, turns)), parameters.unflatten(-2, (outputs // turns, turns))
    values = [value[..., 0] for (value, _), _ in _reduced(image, heights, parameters, present, kind, window)]
    return torch.stack(values, -2).view(shape)


def aggregate_backward(
    grad: Tensor,
    image: Tensor,
    heights: Tensor,
    parameters: Tensor,
    present: Tensor | None,
    kind: str,
    with_image: bool,
    window: Window,
    values: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The gradients in the image, the heights and the parameters. A backend may use the result, `values`."""
    to_windows, to_cells, to_parameters = image.new_zeros(()), [], []
    reduced = _reduced(image, heights, parameters, present, kind, window)
    for ((_, slopes), alive), row in zip(reduced, grad.flatten(-window.ndim).unbind(-2), strict=True):
        to_t, to_row = (slope * row[..., None].where(alive, 0) for slope in slopes())
        to_t = to_t.unflatten(-1, (image.shape[-window.ndim - 1], -1))
        to_windows = to_windows + to_t
        to_cells.append(to_t.sum(-3))
        to_parameters.append(to_row.sum(-2))

    numbers = torch.tensor([number for number, _ in cells(window)], device=image.device)
    to_heights = torch.stack(to_cells, -3)
    to_heights = to_heights.new_zeros((*to_heights.shape[:-1], window.volume)).index_add(-1, numbers, to_heights)
    to_image = unwanted(image, window)
    if with_image:
        layers = zip(cells(window), to_windows.transpose(-3, -2).unbind(-1), strict=True)
        to_extended = torch.zeros_like(extend(image, window))
        for (_, cell), layer in layers:
            to_extended = to_extended + placed(cell, layer.reshape(image.shape), window)
        to_image = fold(to_extended, window)
    return to_image, to_heights.view(heights.shape), torch.stack(to_parameters, -2)
