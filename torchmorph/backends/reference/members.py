"""Reductions and ranks over lists of members, which update `result` for the pixels of one strip, and their routing."""

import torch
from torch import Tensor

from ...support.dtypes import working
from ..members import NAN_LEVEL, POSITION_BITS, as_positions
from .selection import select


def _index(positions: Tensor, lanes: int) -> Tensor:
    """For gathering from `(..., pixels, lanes)`, or scattering into it."""
    flat = positions.clamp(min=0).flatten(-2)
    return flat[..., None].expand(*flat.shape, lanes)


def collect(values: Tensor, positions: Tensor) -> Tensor:
    """The values of the members, as `(..., strip, width, lanes)`, and 0 for the padding."""
    collected: Tensor = values.gather(-2, _index(positions, values.shape[-1])).unflatten(-2, positions.shape[-2:])
    return collected.masked_fill(positions[..., None] < 0, 0)


def returned(slopes: Tensor, positions: Tensor, like: Tensor) -> Tensor:
    """The transpose of `collect`, where there is no padding."""
    return torch.zeros_like(like).scatter_add(-2, _index(positions, like.shape[-1]), slopes.flatten(-3, -2))


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    positions, strip = as_positions(members, begin), slice(begin, begin + members.shape[-2])
    adds = values.is_floating_point()
    if transposed:
        sent = values[..., strip, None, :].masked_fill(positions[..., None] < 0, 0)
        result.scatter_reduce_(-2, _index(positions, values.shape[-1]), sent.flatten(-3, -2), "sum" if adds else "amax")
    else:
        collected = collect(values, positions)
        result[..., strip, :] = collected.sum(-2) if adds else collected.amax(-2)


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    """The first key of each neighbourhood that has the chosen value, or its first NaN."""
    collected = collect(keys, as_positions(members, begin)).mT
    levels = collected >> POSITION_BITS
    holds = select(levels, collected > 0, rank, quantile, torch.int64)[1] | (levels == NAN_LEVEL)
    result[..., begin : begin + members.shape[-2], :] = collected.masked_fill(~holds, 0).amax(-1)


def member_pick(planes: Tensor, positions: Tensor) -> Tensor:
    """The pixels of `(..., pixels)` at the positions, and 0 for a position beyond them."""
    is_beyond = positions >= planes.shape[-1]
    return planes.gather(-1, positions.masked_fill(is_beyond, 0).long()).masked_fill_(is_beyond, 0)


def member_spread(values: Tensor, positions: Tensor) -> Tensor:
    """The transpose of `member_pick`."""
    is_beyond, dtype = positions >= values.shape[-1], working(values.dtype)
    sent = values.to(dtype).masked_fill(is_beyond, 0)
    sums = sent.new_zeros(sent.shape).scatter_add_(-1, positions.masked_fill(is_beyond, 0).long(), sent)
    return sums.to(values.dtype)
