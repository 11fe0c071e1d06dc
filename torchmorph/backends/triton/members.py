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
    bank: Bank,
    at: tl.tuple,
    total: tl.tensor,
    source: tl.tensor,
    has: tl.tensor,
    result: tl.tensor,
    TRANSPOSED: tl.constexpr,
) -> tl.tensor:
    """Joins some members to `total`, or if `TRANSPOSED` joins each pixel to its members' results, atomically."""
    if TRANSPOSED:
        value = tl.broadcast_to(tl.load(bank.image + own(bank, at)), source.shape)
        if value.dtype.is_floating():
            tl.atomic_add(result + source, value, has & at[2], sem="relaxed")
        else:
            # Results only rise, so a stale read can cause a needless atomic, but never the loss of one.
            rises = has & at[2] & (tl.load(result + source, has, 0) < value)
            tl.atomic_max(result + source, value, rises, sem="relaxed")
    elif total.dtype.is_floating():
        total += along_cells(tl.load(bank.image + source, has, 0.0))
    else:
        total = tl.maximum(total, largest(tl.where(has, tl.load(bank.image + source, has), total)))
    return total


@kernel
def _member_reduce(first: tl.tensor, bank: Bank, result: tl.tensor, TRANSPOSED: tl.constexpr) -> None:
    at, total = locate(first, bank), tl.zeros((1, bank.BLOCK), result.dtype.element_ty)
    for start in range(0, bank.n, bank.N):
        source, has, _ = reach(bank, at, ordinals(bank, start))
        total = exchanged(bank, at, total, source, has, result, TRANSPOSED)
    if not TRANSPOSED:
        tl.store(result + own(bank, at), total, at[2])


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
    tl.store(result + own(bank, at), best, at[2])


def is_unordered(values: Tensor, transposed: bool) -> bool:
    """Whether a reduction would add floats in an order that may change, although torch asks for one that cannot."""
    return transposed and values.is_floating_point() and torch.are_deterministic_algorithms_enabled()


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    if is_unordered(values, transposed):
        return reference.member_reduce(values, members, begin, transposed, result)
    bank = member_bank(values, members, begin, Tile.streaming)
    return bank.run(_member_reduce, result, transposed)


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    bank = member_bank(keys, members, begin, Tile.holding)
    bank.run(_member_select, result, rank, bits_of(quantile))
