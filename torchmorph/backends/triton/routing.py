"""Moving values along recorded winners. With the table of the whole box, a winner is its cell's ordinal."""

from dataclasses import replace

import torch
import triton.language as tl
from torch import Tensor

from ...support.dtypes import working
from .. import reference
from ..window import Window, optional_output
from .bank import Bank, credit, locate, ordinals, own, read, send, window_bank
from .launch import Tile, dense, kernel, wanted
from .numbers import store, widened

_MOST_SUMMED = 64  # in a larger window, so few pixels share a cell that each can add to it on its own


@kernel
def _pick(first: tl.tensor, bank: Bank, winners: tl.tensor, values: tl.tensor) -> None:
    at = locate(first, bank)
    winner = tl.load(winners + own(bank, at)).to(tl.int32)
    value, has, place = read(bank, at, winner)
    value = tl.where(has, value, 0.0)
    if bank.heights is not None:
        value += widened(tl.load(bank.heights + place))
    store(values + own(bank, at), tl.where(winner < bank.n, value, 0.0), at[2])


@kernel
def _spread(
    first: tl.tensor, bank: Bank, winners: tl.tensor, to_image: tl.tensor, to_heights: tl.tensor, SUMS: tl.constexpr
) -> None:
    at = locate(first, bank)
    winner, value = tl.load(winners + own(bank, at)).to(tl.int32), widened(tl.load(bank.image + own(bank, at)))
    send(bank, at, winner, value, to_image)
    if to_heights is not None:
        if SUMS:
            for start in range(0, bank.n, bank.N):
                ordinal = ordinals(bank, start)
                credit(bank, at, ordinal, tl.where(ordinal == winner, value, 0.0), to_heights)
        else:
            credit(bank, at, winner, value, to_heights)


def pick(image: Tensor, heights: Tensor | None, winners: Tensor, window: Window) -> Tensor:
    values = image.new_empty(image.shape)
    bank = window_bank(image, heights, replace(window, mask=None, fill=0), Tile.streaming)
    bank.run(_pick, dense(winners), values)
    return values


def spread(values: Tensor, winners: Tensor, with_heights: bool, window: Window) -> tuple[Tensor, Tensor]:
    if torch.are_deterministic_algorithms_enabled():
        return reference.spread(values, winners, with_heights, window)
    image = values.new_zeros(values.shape, dtype=working(values.dtype))
    heights = optional_output(image, window, with_heights, window.per_cell(image)).zero_()
    bank = window_bank(values, None, replace(window, mask=None), Tile.streaming)
    bank.run(_spread, dense(winners), image, wanted(heights), window.volume <= _MOST_SUMMED)
    return image.to(values.dtype), heights.to(values.dtype)
