"""Sums over a fixed window."""

import triton.language as tl
from torch import Tensor

from ..window import Window
from .bank import Bank, locate, ordinals, own, read, window_bank
from .launch import Tile, kernel
from .numbers import along_cells
from .selection import lines_of


@kernel
def _sum(first: tl.tensor, bank: Bank, sums: tl.tensor, MINIMA: tl.constexpr) -> None:
    """The bank's heights, if it has any, are weights, or with `MINIMA` a pattern."""
    at = locate(first, bank)
    total = tl.zeros((1, bank.BLOCK), sums.dtype.element_ty)
    for start in range(0, bank.n, bank.N):
        term, has, place = read(bank, at, ordinals(bank, start))
        if MINIMA:
            pattern = tl.load(bank.heights + place)
            term = tl.where((term <= pattern) | (term != term), term, pattern)
        elif bank.heights is not None:
            term *= tl.load(bank.heights + place)
        total += along_cells(tl.where(has, term, 0))
    tl.store(sums + own(bank, at), total, at[2])


def _summed(image: Tensor, bank: Bank, minima: bool = False) -> Tensor:
    sums = image.new_empty(image.shape)
    bank.run(_sum, sums, minima)
    return sums


def window_sum(image: Tensor, window: Window) -> Tensor:
    fill = window.fill
    for line in lines_of(window):
        image = _summed(image, window_bank(image, None, line.filled(fill), Tile.streaming))
        fill *= line.volume
    return image


def correlate(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    return _summed(image, window_bank(image, weights, window, Tile.streaming)._replace(volume=0))


def min_correlate(image: Tensor, pattern: Tensor, window: Window) -> Tensor:
    return _summed(image, window_bank(image, pattern, window, Tile.streaming), minima=True)
