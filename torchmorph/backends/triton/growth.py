"""Growing REGSEs and amoebas. Those that are too large for a thread's scratch memory grow on the CPU."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from .. import sequential_backend
from ..members import Growth, Pilot
from . import amoebas, regse
from .seeds import FARTHEST

_MOST_CELLS = 8192  # of the box around an amoeba


def _fits(pilot: Pilot, growth: Growth) -> bool:
    if growth.size:
        return growth.size <= regse.LARGEST
    box = amoebas.box_of(pilot, growth)
    return math.prod(box) <= _MOST_CELLS and max(box) // 2 <= FARTHEST


def _launch(
    pilot: Pilot, growth: Growth, begin: int, end: int, width: int, members: Tensor | None, measures: Tensor | None
) -> None:
    if growth.size:
        regse.grow(pilot, growth.size, begin, end, members, measures)
    else:
        amoebas.grow(pilot, growth, begin, end, width, members, measures)


def _on_host(name: str, pilot: Pilot, *arguments: object) -> Tensor:
    result: Tensor = getattr(sequential_backend(), name)(replace(pilot, values=pilot.values.cpu()), *arguments)
    return result.to(pilot.values.device)


def grow_members(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    if not _fits(pilot, growth):
        return _on_host("grow_members", pilot, growth, begin, end, width)
    members = pilot.values.new_full((*pilot.leading, end - begin, width), -(2**31), dtype=torch.int32)
    _launch(pilot, growth, begin, end, width, members, None)
    return members


def grow_measures(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    if not _fits(pilot, growth):
        return _on_host("grow_measures", pilot, growth, begin, end, width)
    measures = pilot.values.new_empty((*pilot.leading, end - begin, 3), dtype=torch.float64)
    _launch(pilot, growth, begin, end, width, None, measures)
    return measures
