"""Pixels as the keys of adaptive elements, and copying the pixels that those choose."""

import torch
import triton.language as tl
from torch import Tensor

from ...support.dtypes import working
from ...support.layout import is_interleaved, new_like
from .. import reference
from ..members import LAST_POSITION, LEVEL_BIAS, NAN_VALUE, POSITION_BITS
from .launch import dense, kernel, run_flat, slots
from .numbers import store, to_key, widened

_FIRST = tl.constexpr((LEVEL_BIAS << POSITION_BITS) + LAST_POSITION)
_NAN, _BITS, _LAST = tl.constexpr(NAN_VALUE), tl.constexpr(POSITION_BITS), tl.constexpr(LAST_POSITION)


@kernel
def _to_keys(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    pixels: tl.tensor,
    keys: tl.tensor,
    length: tl.tensor,
    lanes: tl.tensor,
    MAXIMUM: tl.constexpr,
) -> None:
    here, live = slots(first, count, FLAT)
    level = to_key(widened(tl.load(pixels + here, live)))
    level = level if MAXIMUM else tl.where(level == _NAN, level, -level)
    tl.store(keys + here, (level.to(tl.int64) << _BITS) + _FIRST - here // lanes % length, live)


@kernel
def _to_positions(
    first: tl.tensor, count: tl.tensor, FLAT: tl.constexpr, keys: tl.tensor, positions: tl.tensor
) -> None:
    here, live = slots(first, count, FLAT)
    tl.store(positions + here, ~tl.load(keys + here, live).to(tl.int32) & _LAST, live)


@kernel
def _route(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    values: tl.tensor,
    positions: tl.tensor,
    results: tl.tensor,
    length: tl.tensor,
    lanes: tl.tensor,
    TRANSPOSED: tl.constexpr,
) -> None:
    here, live = slots(first, count, FLAT)
    position = tl.load(positions + here, live)
    there, has = here + (position - here // lanes % length) * lanes, live & (position < length)
    if TRANSPOSED:
        tl.atomic_add(results + there, widened(tl.load(values + here, live)), has, sem="relaxed")
    else:
        store(results + here, tl.where(has, widened(tl.load(values + there, has)), 0), live)


def to_keys(planes: Tensor, maximum: bool) -> Tensor:
    if planes.element_size() >= 4 and planes.dtype != torch.float32:  # their levels are ranks
        return reference.to_keys(planes, maximum)
    keys = planes.new_empty(planes.mT.shape, dtype=torch.int64)
    run_flat(_to_keys, keys, dense(planes.mT), keys, *keys.shape[-2:], maximum)
    return keys


def to_positions(keys: Tensor, channels_last: bool) -> Tensor:
    positions = keys.new_empty(keys.shape, dtype=torch.int32)
    run_flat(_to_positions, keys, dense(keys), positions)
    return positions.mT


def _routed(values: Tensor, positions: Tensor, transposed: bool) -> Tensor:
    """In the layout of the positions."""
    lanes = positions.shape[-2] if is_interleaved(positions, 1) else 1
    results = new_like(values, 1, lanes > 1, working(values.dtype) if transposed else values.dtype)
    tensors = (dense(x.mT if lanes > 1 else x) for x in (values, positions, results.zero_() if transposed else results))
    run_flat(_route, values, *tensors, values.shape[-1], lanes, transposed)
    return results.to(values.dtype)


def member_pick(planes: Tensor, positions: Tensor) -> Tensor:
    return _routed(planes, positions, False)


def member_spread(values: Tensor, positions: Tensor) -> Tensor:
    if torch.are_deterministic_algorithms_enabled():
        return reference.member_spread(values, positions)
    return _routed(values, positions, True)
