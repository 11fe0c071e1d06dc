"""An adaptive element as a probe."""

from functools import partial

from torch import Tensor

from ..backends.members import LAST_POSITION
from ..backends.order import Order
from ..ops.adaptive.routing import member_pick
from ..ops.layout import in_layout_of, planewise
from ..support.dtypes import LIMITS, as_signed, from_signed
from ..support.layout import is_channels_last
from .adaptive import AdaptiveElement
from .member_values import aggregate_members, map_members
from .probe import Probe


class AdaptiveProbe(Probe):
    """One kernel finds the pixel that each output is a copy of, and another copies it and has the derivatives."""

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
        channels_last = is_channels_last(image) and image.ndim == self.ndim + 2
        sources = self.element._find(planes, order, transposed, channels_last)
        copied = member_pick(planes, sources, channels_last=channels_last)
        if self.element._may_be_empty:
            copied = copied.masked_fill(sources == LAST_POSITION, LIMITS[planes.dtype][0 if order.from_top else 1])
        return in_layout_of(image, from_signed(copied, image.dtype).view(image.shape))

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        return self._copy(image, Order(-1 if maximum else 0))

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        return self._copy(image, Order(-1 if maximum else 0), transposed=True)

    def select(self, image: Tensor, order: Order) -> Tensor:
        return self._copy(image, order)

    def mean(self, image: Tensor) -> Tensor:
        sums = self.element._sum(self._aligned(image))
        return in_layout_of(image, (sums / self.element._area()).to(image.dtype).view(image.shape))

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        reduce = partial(aggregate_members, kind)
        return planewise(lambda x: map_members(self.element, reduce, x, parameters), image)
