"""Finding ranks in windows without sorting them."""

import triton
import triton.language as tl

from .bank import At, Bank, chunk, ordinals
from .numbers import along_cells, from_bits, largest, smallest, to_key, top_of


@triton.jit
def survey(bank: Bank, at: At, held: tl.tuple) -> tl.tuple:
    """The number of values in each window, and the smallest and the largest key."""
    top = top_of(held[0])
    count = tl.zeros((1, bank.BLOCK), tl.int32)
    low, high = count + top, count + ~top
    for start in range(0, bank.n, bank.N):
        t, has = chunk(bank, at, held, start)
        key = to_key(t)
        count += along_cells(has.to(tl.int32))
        low, high = (
            tl.minimum(low, smallest(tl.where(has, key, top))),
            tl.maximum(high, largest(tl.where(has, key, ~top))),
        )
    return count, low, high


@triton.jit
def split(bank: Bank, at: At, held: tl.tuple, pivot: tl.tensor) -> tl.tuple:
    """How many keys are at most `pivot`, the largest of those, and the smallest of the others."""
    top = top_of(pivot)
    count = tl.zeros((1, bank.BLOCK), tl.int32)
    below, above = count + ~top, count + top
    for start in range(0, bank.n, bank.N):
        t, has = chunk(bank, at, held, start)
        key = to_key(t)
        is_low = has & (key <= pivot)
        count += along_cells(is_low.to(tl.int32))
        below = tl.maximum(below, largest(tl.where(is_low, key, ~top)))
        above = tl.minimum(above, smallest(tl.where(has & ~is_low, key, top)))
    return count, below, above


@triton.jit
def select(bank: Bank, at: At, held: tl.tuple, rank: tl.tensor, low: tl.tensor, high: tl.tensor) -> tl.tensor:
    """The key of a rank, by bisection between two bounds that snap to keys of the window.

    That takes about log2(n) rounds, and never more than there are cells or bits.
    """
    while tl.max((low < high).to(tl.int32)) > 0:
        count, below, above = split(bank, at, held, (low >> 1) + (high >> 1) + (low & high & 1))
        is_open = low < high
        low, high = tl.where(is_open & (count <= rank), above, low), tl.where(is_open & (count > rank), below, high)
    return high


@triton.jit
def following(bank: Bank, at: At, held: tl.tuple, key: tl.tensor, rank: tl.tensor) -> tl.tensor:
    """The key of `rank`, given that of the rank before, or of this one."""
    count, _, above = split(bank, at, held, key)
    return tl.where(count > rank, key, above)


@triton.jit
def first_holder(bank: Bank, at: At, held: tl.tuple, key: tl.tensor) -> tl.tensor:
    """The ordinal of the first cell that holds `key`, or the number of cells if none does."""
    first = tl.zeros((1, bank.BLOCK), tl.int32) + bank.n
    for start in range(0, bank.n, bank.N):
        t, has = chunk(bank, at, held, start)
        first = tl.minimum(first, smallest(tl.where(has & (to_key(t) == key), ordinals(bank, start), bank.n)))
    return first


@triton.jit
def ordered(count: tl.tensor, rank: tl.tensor, quantile: tl.tensor) -> tl.tensor:
    """The rank that an `Order` asks for among `count` values. The quantile comes as bits."""
    share = from_bits(quantile)
    by_quantile = (share * count.to(tl.float64) + tl.full((), 1e-9, tl.float64)).to(tl.int32)
    wanted = tl.where(share >= 0, by_quantile, tl.where(rank < 0, count + rank, rank))
    return tl.maximum(tl.minimum(wanted, count - 1), 0)


@triton.jit
def rank_of(rho: tl.tensor, count: tl.tensor) -> tl.tensor:
    """The rank that an MRL filter's `rho` stands for."""
    n, rho = tl.cast(count, tl.float64), tl.where(rho != rho, 0.0, rho).to(tl.float64)
    return (n - tl.floor(n - (n - 1) / (1 + tl.exp(-rho)) + 0.5)).to(tl.int32)
