"""Pixels of any dtype as int64 keys that order them by value, and then by position."""

import math

import torch
from torch import Tensor

from ..members import LAST_POSITION, LEVEL_BIAS, NAN_VALUE, POSITION_BITS


def _values(planes: Tensor) -> Tensor:
    """int32 or int64 values within 32 bits, in the order of the pixels along the last dimension."""
    if planes.is_floating_point() and planes.dtype != torch.float64:
        bits = planes.float().view(torch.int32)
        sign = bits >> 31
        return (bits & 0x7FFFFFFF).bitwise_xor_(sign).sub_(sign)  # both zeros give 0
    if planes.element_size() < 4:
        return planes.int()
    ordered, order = planes.sort(-1)
    rises = torch.zeros_like(order)
    rises[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    return torch.empty_like(order).scatter_(-1, order, rises.cumsum(-1))


def to_keys(planes: Tensor, maximum: bool) -> Tensor:
    """From `(..., lanes, pixels)` to `(..., pixels, lanes)`.

    The largest key of any set of pixels belongs to the first that holds its maximum, or its minimum, or a NaN.
    """
    values = _values(planes)
    values = values if maximum else values.neg_()
    if planes.is_floating_point() and (not planes.is_cpu or math.isnan(planes.max())):
        values.masked_fill_(planes.isnan(), NAN_VALUE)
    first = (LEVEL_BIAS << POSITION_BITS) + LAST_POSITION
    positions = first - torch.arange(planes.shape[-1], device=planes.device)
    return torch.add(positions, values, alpha=2**POSITION_BITS).mT.contiguous()


def to_positions(keys: Tensor, channels_last: bool) -> Tensor:
    """The int32 positions of their pixels, as `(..., lanes, pixels)`. The lack of a key becomes `LAST_POSITION`.

    It may overwrite the keys, and take `channels_last` as a hint of the layout that is wanted.
    """
    return keys.bitwise_not_().bitwise_and_(LAST_POSITION).int().mT
