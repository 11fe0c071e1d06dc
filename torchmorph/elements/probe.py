"""The interface between operators and elements.

An element gives each pixel `x` a neighbourhood `A(x)`. A `Probe` is an element made ready for one image,
and every operator is written against it, so a new kind of element needs no change to any operator.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import Tensor

from ..backends.order import Order
from ..ops.chain import Step
from ..support.dtypes import saturating_sub


class Probe(ABC):
    """Its methods take the image that it was made for, or any other of that shape and device."""

    #: The number of spatial dimensions.
    ndim: int
    #: Whether `closing` is the dual of `opening` unless the caller says otherwise.
    prefers_dual_closing = False
    #: Whether every result is a copy of a pixel, with no height added.
    is_flat = True

    @abstractmethod
    def count(self) -> int:
        """No neighbourhood has more cells."""

    @abstractmethod
    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        """At `x`, the extremum over `A(x)`. The minimum is the erosion."""

    @abstractmethod
    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        """At `y`, the extremum over all `x` with `y` in `A(x)`. The maximum is the dilation."""

    def chain(self, image: Tensor, first: Sequence[Step], second: Sequence[Step] | None = None) -> Tensor:
        """The steps of `first`, one after another, less those of `second`. Integers saturate."""
        if second is not None:
            return saturating_sub(Probe.chain(self, image, first), Probe.chain(self, image, second))
        for maximum, scatters, times in first:
            for _ in range(times):
                image = self.scatter(image, maximum) if scatters else self.gather(image, maximum)
        return image

    @abstractmethod
    def select(self, image: Tensor, order: Order) -> Tensor:
        """At `x`, one of the sorted values of `A(x)`."""

    @abstractmethod
    def rank_or_mode(self, image: Tensor, order: Order | None, present: Tensor | None) -> Tensor:
        """`select` among the `present` pixels of `A(x)`, or without an order the smallest of their commonest values."""

    def share(self, present: Tensor) -> Tensor:
        """At `x`, the `mean` of floats that are 1 where a pixel is present. A constant border is."""
        return self.mean(present)

    def restored(self, result: Tensor, image: Tensor) -> Tensor:
        """For an operator that does arithmetic on the others' results: the image again at pixels that it must keep."""
        return result

    @abstractmethod
    def mean(self, image: Tensor) -> Tensor:
        """At `x`, the mean of a float32 or float64 image over `A(x)`."""

    @abstractmethod
    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        """At `x`, what a reducer makes of a float32 or float64 image over `A(x)`. A plane has a row of parameters."""


class Element(ABC):
    """The base of the elements that are not plain footprints."""

    @abstractmethod
    def _probe(self, image: Tensor) -> tuple[Tensor, Probe]:
        """Check that the element suits `image`, and return the image, broadcast against it, with its probe."""
