"""An adaptive element as a probe."""

import torch
from torch import Tensor

from ..backends.members import LAST_POSITION
from ..backends.order import Order
from ..backends.reference.selection import commonest
from ..ops.adaptive.routing import member_pick
from ..ops.layout import in_layout_of, planewise
from ..ops.pixelwise import choose
from ..support.dtypes import LIMITS, as_signed, from_signed, working
from ..support.layout import is_channels_last
from ..support.tracing import is_symbolic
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

    def rank_or_mode(self, image: Tensor, order: Order | None, present: Tensor | None) -> Tensor:
        if order is None:
            return self._mode(image, present)
        if present is None:
            return self.select(image, order)
        # Absent pixels go last. Then each rank that some pixel needs is one selection.
        counts, most = self.element._sum(self._aligned(present)).long().view(image.shape), self.count()
        ranks = torch.tensor([-1, *map(order.among, range(1, most + 1))], device=image.device)[counts]
        last = choose(present, image, image.new_full((), LIMITS[image.dtype][1]))
        result = torch.full_like(image, LIMITS[image.dtype][not order.from_top])
        for rank in range(most) if is_symbolic(image) else ranks[ranks >= 0].unique().tolist():
            result = choose(ranks == rank, self.select(last, Order(rank)), result)
        return result

    def _mode(self, image: Tensor, present: Tensor | None) -> Tensor:
        planes, flags = as_signed(image), None if present is None else present.flatten(-self.ndim)

        def reduce(values: Tensor, has: Tensor, positions: Tensor) -> Tensor:
            has = has if flags is None else has & flags.gather(-1, positions).view(has.shape)
            found, holds = commonest(values.detach().mT.to(working(planes.dtype)), has.mT, planes.dtype)
            first = values.gather(-2, holds.byte().argmax(-1).unsqueeze(-2)).squeeze(-2)
            return first.where(holds.any(-1), found.to(planes.dtype))

        return in_layout_of(image, from_signed(map_members(self.element, reduce, planes), image.dtype))

    def mean(self, image: Tensor) -> Tensor:
        sums = self.element._sum(self._aligned(image))
        return in_layout_of(image, (sums / self.element._area()).to(image.dtype).view(image.shape))

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        def reduce(values: Tensor, present: Tensor, _: Tensor, rows: Tensor) -> Tensor:
            return aggregate_members(kind, values, present, rows)

        return planewise(lambda x: map_members(self.element, reduce, x, parameters), image)
