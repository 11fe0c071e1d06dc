"""Banks of filters. One kernel serves both passes, since the backward one makes the results again."""

from functools import partial

import torch
import triton.language as tl
from torch import Tensor

from .. import reference
from ..window import Window, bank_shape, unwanted
from .bank import Bank, locate, own, placed, sample, window_bank
from .launch import Tile, dense, kernel, wanted
from .numbers import top_of
from .ranking import survey
from .reducers import Sinks, reduced
from .small_aggregate import aggregate_in_registers, suits

_RANKING = ("soft_rank", "sorted_sum", "gaussian_rank", "sech2_rank")


@kernel
def _aggregate(
    first: tl.tensor, bank: Bank, parameters: tl.tensor, values: tl.tensor, sinks: Sinks, KIND: tl.constexpr
) -> None:
    at = locate(first, bank)
    held = sample(bank, at, 0)
    count, low, high = survey(bank, at, held)
    has_nan = high == top_of(high)
    alive = placed(bank, at.plane, at.pixel, at.live & (count > 0) & ~has_nan, at.lane, at.sizes)
    if parameters is not None:
        parameters += at.plane * sinks.width
    value, from_top = reduced(bank, alive, held, (count, low, high), parameters, sinks, KIND)
    if values is not None:
        value = tl.where(count > 0, value, tl.where(from_top, float("-inf"), float("inf")))
        tl.store(values + own(bank, at), tl.where(has_nan, float("nan"), value), at.live)


def _bank(image: Tensor, heights: Tensor, present: Tensor | None, kind: str, window: Window) -> Bank:
    mixing = heights.shape[-window.ndim - 1], heights.shape[-window.ndim - 2]
    # With 16 values a thread, the backward pass of a 7 x 7 soft rank spills registers.
    tiling = partial(Tile.holding, per_thread=8) if kind in _RANKING else partial(Tile.streaming, block=128)
    return window_bank(image, heights, window, tiling, mixing=mixing, present=present)


def aggregate(
    image: Tensor, heights: Tensor, parameters: Tensor, present: Tensor | None, kind: str, window: Window
) -> Tensor:
    values = image.new_empty(bank_shape(image, heights, window))
    if present is None and suits(image, heights, kind, window):
        aggregate_in_registers(image, heights, parameters, kind, window, values, *[None] * 4)
    else:
        sinks = Sinks(None, None, None, None, parameters.shape[-1])
        _bank(image, heights, present, kind, window).run(_aggregate, dense(wanted(parameters)), values, sinks, kind)
    return values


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
    if torch.are_deterministic_algorithms_enabled():
        return reference.aggregate_backward(grad, image, heights, parameters, present, kind, with_image, window)
    to_image = image.new_zeros(image.shape) if with_image else unwanted(image, window)
    to_heights, to_parameters = image.new_zeros(heights.shape), image.new_zeros(parameters.shape)
    sinks = Sinks(dense(grad), wanted(to_image), to_heights, wanted(to_parameters), parameters.shape[-1])
    if present is None and suits(image, heights, kind, window):
        aggregate_in_registers(image, heights, parameters, kind, window, None, *sinks[:4])
    else:
        _bank(image, heights, present, kind, window).run(_aggregate, dense(wanted(parameters)), None, sinks, kind)
    return to_image, to_heights, to_parameters
