"""Reductions and ranks over lists of members."""

from torch import Tensor

from .extension import call


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    call("member_reduce", values, members, begin, transposed, result)


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    call("member_select", keys, members, begin, rank, quantile, result)
