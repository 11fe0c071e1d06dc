"""An adaptive element as a probe."""

from torch import Tensor

from ..backends.members import LAST_POSITION
from ..backends.order import Order
from ..support.dtypes import LIMITS, as_signed, from_signed
from .adaptive import AdaptiveElement
from .member_values import aggregate_members, map_members
from .probe import Probe


class AdaptiveProbe(Probe):
    """Kernels find the pixel that each output is a copy of. Copying it is left to torch, and so are the derivatives."""

    def __init__(self, element: AdaptiveElement) -> None:
        self.element, self.prefers_dual_closing = element, element._prefers_dual_closing
        self.ndim = element.ndim

    def count(self) -> int:
        return self.element._count()

    def _aligned(self, image: Tensor) -> Tensor:
        return image.view(*[1] * (len(self.element.shape) - image.ndim), *image.shape)

    def _copy(self, image: Tensor, order: Order, transposed: bool = False) -> Tensor:
        if not image.numel():
            return image.clone()
        planes = as_signed(self._aligned(image).flatten(-self.element.ndim))
        sources = self.element._find(planes, order, transposed)
        if self.element._may_be_empty:
            empty, neutral = sources == LAST_POSITION, LIMITS[planes.dtype][0 if order.from_top else 1]
            copied = planes.gather(-1, sources.masked_fill(empty, 0)).masked_fill(empty, neutral)
        else:
            copied = planes.gather(-1, sources)
        return from_signed(copied, image.dtype).view(image.shape)

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        return self._copy(image, Order(-1 if maximum else 0))

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        return self._copy(image, Order(-1 if maximum else 0), transposed=True)

    def select(self, image: Tensor, order: Order) -> Tensor:
        return self._copy(image, order)

    def mean(self, image: Tensor) -> Tensor:
        sums = self.element._sum(self._aligned(image))
        return (sums / self.element._area()).to(image.dtype).view(image.shape)

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        def reduce(values: Tensor, present: Tensor, rows: Tensor) -> Tensor:
            return aggregate_members(values, present, values.new_zeros(()).expand(values.shape[:-1]), rows, kind)

        return map_members(self.element, reduce, image, parameters)
