"""Reductions and ranks over lists of members."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from .. import reference
from ..members import NAN_LEVEL, POSITION_BITS
from .bank import Bank, chunk, locate, member_bank, ordinals, own, reach, sample
from .launch import Tile, bits_of, kernel
from .numbers import along_cells, largest
from .ranking import ordered, select, survey

_NAN_LEVEL, _POSITION_BITS = tl.constexpr(NAN_LEVEL), tl.constexpr(POSITION_BITS)


@triton.jit
def exchanged(
    total: tl.tensor, value: tl.tensor, members: tl.tensor, has: tl.tensor, TRANSPOSED: tl.constexpr
) -> tl.tensor:
    """Joins what `members` point to to `total`, or if `TRANSPOSED` joins `value` to that, atomically."""
    if TRANSPOSED:
        value = tl.broadcast_to(value, members.shape)
        if value.dtype.is_floating():
            tl.atomic_add(members, value, has, sem="relaxed")
        else:
            # Results only rise, so a stale read can cause a needless atomic, but never the loss of one.
            tl.atomic_max(members, value, has & (tl.load(members, has) < value), sem="relaxed")
    elif total.dtype.is_floating():
        total += along_cells(tl.load(members, has, 0.0))
    else:
        total = tl.maximum(total, largest(tl.load(members, has, 0)))
    return total


@kernel
def _member_reduce(first: tl.tensor, bank: Bank, result: tl.tensor, TRANSPOSED: tl.constexpr) -> None:
    at, total = locate(first, bank), tl.zeros((1, bank.BLOCK), result.dtype.element_ty)
    value = tl.load(bank.image + own(bank, at))
    for start in range(0, bank.n, bank.N):
        source, has, _ = reach(bank, at, ordinals(bank, start))
        total = exchanged(total, value, (result if TRANSPOSED else bank.image) + source, has & at.live, TRANSPOSED)
    if not TRANSPOSED:
        tl.store(result + own(bank, at), total, at.live)


@kernel
def _member_select(first: tl.tensor, bank: Bank, result: tl.tensor, rank: tl.tensor, quantile: tl.tensor) -> None:
    at, best = locate(first, bank), tl.zeros((1, bank.BLOCK), result.dtype.element_ty)
    held = sample(bank, at, 0)
    count, low, high = survey(bank, at, held)
    low = tl.where(high >> _POSITION_BITS == _NAN_LEVEL, high, low)
    value = select(bank, at, held, ordered(count, rank, quantile), low, high) >> _POSITION_BITS
    for start in range(0, bank.n, bank.N):
        key, has = chunk(bank, at, held, start)
        best = tl.maximum(best, largest(tl.where(has & (key >> _POSITION_BITS == value), key, best)))
    tl.store(result + own(bank, at), best, at.live)


def is_unordered(values: Tensor, transposed: bool) -> bool:
    """Whether a reduction would add floats in an order that may change, although torch asks for one that cannot."""
    return transposed and values.is_floating_point() and torch.are_deterministic_algorithms_enabled()


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    if is_unordered(values, transposed):
        return reference.member_reduce(values, members, begin, transposed, result)
    bank = member_bank(values, members, begin, Tile.streaming)
    return bank.run(_member_reduce, result, transposed)


def select_into(result: Tensor, bank: Bank, rank: int, quantile: float) -> None:
    bank.run(_member_select, result, rank, bits_of(quantile))


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    select_into(result, member_bank(keys, members, begin, Tile.holding), rank, quantile)
