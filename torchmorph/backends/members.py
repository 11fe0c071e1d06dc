"""What all backends agree on about adaptive elements.

They reduce flattened planes of two kinds: int64 *keys*, of which the largest is taken, or float64 values, which are
added. Both start from 0. Planes that share their neighbourhoods are the *lanes* of a contiguous `(..., pixels, lanes)`
tensor. A `transposed` reduction sends each value to the members of its neighbourhood, instead of collecting from them.

*Members* are a tensor `(..., pixels, width)` of int16 or int32 distances, in the flattened plane, from each pixel
of a strip to those of its neighbourhood. Unused places hold the lowest value of the dtype.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .roles import Constant

#: A key is `(level << POSITION_BITS) + LAST_POSITION - position`, so the largest is the first pixel at the top level.
#: Levels are 32-bit values plus a bias, which makes keys normal, positive doubles too, in the same order.
POSITION_BITS = 30
LAST_POSITION = 2**POSITION_BITS - 1
LEVEL_BIAS = 2**31 + 2**22
NAN_VALUE = 2**31 - 1
NAN_LEVEL = NAN_VALUE + LEVEL_BIAS

#: The cost of an amoeba's step is `floor(cost * COST_UNITS + COST_SLACK) / COST_UNITS`. Sums of such costs are exact in
#: any order, and the slack keeps a last bit that differs between CPUs from costing a round number a whole unit.
COST_UNITS, COST_SLACK = 2.0**32, 2.0**-8


@dataclass
class Pilot:
    values: Constant  # (..., channels, *spatial), contiguous, float32 or float64
    ndim: int
    connectivity: int

    @property
    def leading(self) -> torch.Size:
        return self.values.shape[: -self.ndim - 1]

    @property
    def channels(self) -> int:
        return self.values.shape[-self.ndim - 1]

    @property
    def spatial(self) -> torch.Size:
        return self.values.shape[-self.ndim :]


@dataclass
class Growth:
    """A REGSE if `size` is positive, and otherwise an amoeba."""

    size: int
    radius: float = 0.0
    penalty: float = 0.0


class Graph(NamedTuple):
    """Sets that share their parts, for one plane, on the CPU.

    Nodes below `pixels` are single pixels, and node `pixels + i` is the disjoint union of the two earlier nodes
    `children[i]`. `roots[z]` is the set of pixel `z`.
    """

    children: Tensor
    roots: Tensor


def as_members(positions: Tensor, begin: int) -> Tensor:
    """Flat positions, padded with -1, of the neighbourhoods of the pixels from `begin` on, as members."""
    pixels = torch.arange(begin, begin + positions.shape[-2], device=positions.device)[:, None]
    return (positions - pixels).int().masked_fill_(positions < 0, -(2**31)).contiguous()


def as_positions(members: Tensor, begin: int) -> Tensor:
    pixels = torch.arange(begin, begin + members.shape[-2], device=members.device)[:, None]
    return (members + pixels).masked_fill_(members == torch.iinfo(members.dtype).min, -1)
