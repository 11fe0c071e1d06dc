"""Reductions and ranks over lists of members, and their routing."""

from torch import Tensor

from ...support.dtypes import converted, working
from ...support.layout import is_interleaved
from .extension import call, new_output
from .layout import as_bits, dense, interleaved


def member_reduce(values: Tensor, members: Tensor, begin: int, transposed: bool, result: Tensor) -> None:
    call("member_reduce", values, members, begin, transposed, result)


def member_select(keys: Tensor, members: Tensor, begin: int, rank: int, quantile: float, result: Tensor) -> None:
    call("member_select", keys, members, begin, rank, quantile, result)


def _routed(kernel: str, planes: Tensor, positions: Tensor) -> Tensor:
    """Runs in the layout of the positions."""
    if is_interleaved(positions, 1):
        result = new_output(planes.mT)
        call(kernel, interleaved(planes, 1).mT, positions.mT, result)
        return result.mT
    result = new_output(planes)
    call(kernel, dense(planes)[..., None], positions.contiguous()[..., None], result[..., None])
    return result


def member_pick(planes: Tensor, positions: Tensor) -> Tensor:
    return _routed("member_pick", as_bits(planes), positions).view(planes.dtype)


def member_spread(values: Tensor, positions: Tensor) -> Tensor:
    return converted(_routed("member_spread", converted(values, working(values.dtype)), positions), values.dtype)
