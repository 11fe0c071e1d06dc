"""Reductions and ranks over lists of members. Each updates `result` for the pixels of one strip."""

import torch
from torch import Tensor

from ..members import NAN_VALUE, NO_KEY, as_positions
from .selection import select


def _collect(values: Tensor, positions: Tensor) -> Tensor:
    collected = values.gather(-1, positions.clamp(min=0).flatten(-2)).view(positions.shape)
    return collected.masked_fill(positions < 0, 0 if values.is_floating_point() else NO_KEY)


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    positions, strip = as_positions(members, begin), slice(begin, begin + members.shape[-2])
    adds = values.is_floating_point()
    if transposed:
        sent = values[..., strip, None].masked_fill(positions < 0, 0 if adds else NO_KEY)
        result.scatter_reduce_(-1, positions.clamp(min=0).flatten(-2), sent.flatten(-2), "sum" if adds else "amax")
    else:
        collected = _collect(values, positions)
        result[..., strip] = collected.sum(-1) if adds else collected.amax(-1)


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    """The first key of each neighbourhood that has the chosen value, or its first NaN."""
    positions = as_positions(members, begin)
    collected = _collect(keys, positions)
    values = collected >> 32
    holds = select(values, positions >= 0, rank, quantile, torch.int64)[1] | (values == NAN_VALUE)
    result[..., begin : begin + members.shape[-2]] = collected.masked_fill(~holds, NO_KEY).amax(-1)
