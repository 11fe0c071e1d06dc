"""The inside of an adaptive element: it holds tensors, and hands them to the operators."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..backends.order import Order
from ..ops.adaptive.members import AnySets, Kind, member_count, member_find, member_list, member_sum
from ..ops.adaptive.sets import sum_dtype
from ..ops.adaptive.stored import Stored
from ..support.tracing import is_symbolic, require_values
from .probe import Element


class AdaptiveElement(Element):
    _prefers_dual_closing = False
    _may_be_empty = False
    #: Whether the element is the transpose of its sets.
    _is_transposed = False

    def __init__(self, sets: AnySets) -> None:
        self._sets = sets
        self.shape, self.ndim = torch.Size((*sets.leading, *sets.spatial)), len(sets.spatial)
        self.device = sets.source.device

    def _is_symbolic(self) -> bool:
        return is_symbolic(self._sets.source)

    def _sets_to_use(self) -> AnySets:
        """The sets, made ready for more than one use."""
        return self._sets

    def _sets_to_list(self) -> AnySets:
        """Sets that are not transposed."""
        return self._sets

    def _count(self) -> int:
        """No neighbourhood has more members."""
        if self._all_members() is None:
            require_values("the largest number of members depends on the element's values", self._sets.source)
        return self._sets_to_list().width() if math.prod(self.shape) else 0

    def _all_members(self) -> Tensor | None:
        """All members in one strip, if a graph can know its shape."""
        return self._sets.source if isinstance(self._sets, Stored) and not self._is_transposed else None

    def _find(self, planes: Tensor, order: Order, transposed: bool, channels_last: bool) -> Tensor:
        """The position of the member that holds the wanted value. Only an extremum may be `transposed`."""
        if self._is_transposed and not order.is_extreme:
            return member_find(
                planes, aligned(planes, self._sets_to_list()), order, transposed=False, channels_last=channels_last
            )
        sets = aligned(planes, self._sets_to_use())
        return member_find(
            planes, sets, order, transposed=transposed != self._is_transposed, channels_last=channels_last
        )

    def _sum(self, image: Tensor, transposed: bool = False) -> Tensor:
        planes = image.flatten(-self.ndim).to(sum_dtype(image))
        sums = member_sum(planes, aligned(planes, self._sets_to_use()), transposed=transposed != self._is_transposed)
        return sums.reshape(image.shape)

    def _area(self) -> Tensor:
        sets = self._sets_to_use() if self._is_transposed else self._sets
        return member_count(sets, transposed=self._is_transposed).view(self.shape)


def aligned(planes: Tensor, sets: Kind) -> Kind:
    """The sets, with as many leading dimensions as the planes."""
    missing = planes.ndim - 1 - len(sets.leading)
    return replace(sets, source=sets.source[(None,) * missing]) if missing else sets


def members_of(sets: AnySets, begin: int, end: int, width: int) -> Tensor:
    """Those of one of the sets' `runs`."""
    if isinstance(sets, Stored):
        return sets.members(begin, end)
    return member_list(sets, begin=begin, end=end, width=width)


def lasting(result: Tensor) -> Tensor:
    """A result without derivatives, that may be kept after the transform of `torch.func` that made it has ended."""
    return torch.func.debug_unwrap(result)
