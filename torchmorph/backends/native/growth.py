"""Growing REGSEs and amoebas."""

import torch
from torch import Tensor

from ..members import Growth, Pilot
from .extension import call, new_output


def _grow(pilot: Pilot, growth: Growth, begin: int, end: int, members: Tensor | None, measures: Tensor | None) -> None:
    layout, rule = (pilot.ndim, pilot.channels, pilot.connectivity), (growth.size, growth.radius, growth.penalty)
    call("grow", pilot.values, *layout, *rule, begin, end, members, measures)


def grow_members(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    members = new_output(pilot.values.new_empty(()).expand(*pilot.leading, end - begin, width), torch.int32)
    _grow(pilot, growth, begin, end, members, None)
    return members


def grow_measures(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    measures = pilot.values.new_empty((*pilot.leading, end - begin, 3), dtype=torch.float64)
    _grow(pilot, growth, begin, end, None, measures)
    return measures
