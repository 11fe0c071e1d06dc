"""The closing of a label map, by its definition. Its work grows with the square of the footprint's cells."""

import functools
import itertools
import operator

import torch
from torch import Tensor

from ..window import Window
from .borders import cells, extend, is_set, seen_by

Move = tuple[int, ...]


def _by_distance(move: Move) -> tuple[int, Move]:
    return sum(k * k for k in move), move


def label_closing(labels: Tensor, valid: Tensor | None, window: Window) -> Tensor:
    """Gives each background pixel its nearest label, if every copy of the footprint that covers it meets that label.

    The nearest label is the first among those that a dilation brings. Where it brings none, which matters only if the
    footprint lacks its origin, it is the first among all. A copy counts only if its origin is a valid pixel.
    """
    wide = Window(None, [2 * k - 1 for k in window.size], [k - 1 for k in window.size], "constant", 0)
    valid = torch.ones_like(labels, dtype=torch.bool) if valid is None else valid
    all_labels, all_valid = extend(labels, wide), extend(valid, wide)
    flags = dict(zip((cell for _, cell in cells(window)), is_set(window, labels.device), strict=True))
    footprint = {tuple(map(operator.sub, cell, window.origin)): flag for cell, flag in flags.items()}

    def moved(extended: Tensor, move: Move) -> Tensor:
        return seen_by([k + o for k, o in zip(move, wide.origin, strict=True)], extended, wide)

    nearest = torch.zeros_like(labels)
    backwards = {tuple(-k for k in move): flag for move, flag in footprint.items()}
    for move in sorted(backwards, key=_by_distance):
        nearest = torch.where((nearest == 0) & backwards[move], moved(all_labels, move), nearest)
    for move in sorted(itertools.product(*(range(1 - k, k) for k in window.size)), key=_by_distance):
        nearest = torch.where(nearest == 0, moved(all_labels, move), nearest)

    has_it = functools.cache(lambda move: moved(all_labels, move) == nearest)
    is_closed, is_met = valid & (labels == 0), torch.zeros_like(valid)
    for there, is_cell in footprint.items():
        meets = torch.zeros_like(valid)
        for back, flag in backwards.items():
            meets = meets | (has_it(tuple(map(operator.add, there, back))) & flag)
        is_closed = is_closed & (meets | ~(moved(all_valid, there) & is_cell))
        is_met = is_met | (meets & is_cell)
    return torch.where(is_closed & is_met, nearest, labels).contiguous()
