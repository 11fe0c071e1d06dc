"""A probe that leaves some pixels out."""

from torch import Tensor

from ..backends.order import Order
from ..ops.pixelwise import choose
from ..support.dtypes import LIMITS, widened
from .probe import Probe


class ValidProbe(Probe):
    """Pixels that are not `valid` are in no neighbourhood of a flat probe, and keep their values."""

    def __init__(self, inner: Probe, valid: Tensor) -> None:
        self._inner, self._valid = inner, valid
        self.ndim, self.prefers_dual_closing = inner.ndim, inner.prefers_dual_closing

    def count(self) -> int:
        return self._inner.count()

    def restored(self, result: Tensor, image: Tensor) -> Tensor:
        return choose(self._valid, result, widened(image, result.dtype))

    def _losing(self, image: Tensor, maximum: bool) -> Tensor:
        return choose(self._valid, image, image.new_full((), LIMITS[image.dtype][not maximum]))

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        return self.restored(self._inner.gather(self._losing(image, maximum), maximum), image)

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        return self.restored(self._inner.scatter(self._losing(image, maximum), maximum), image)

    def select(self, image: Tensor, order: Order) -> Tensor:
        return self.rank_or_mode(image, order, None)

    def rank_or_mode(self, image: Tensor, order: Order | None, present: Tensor | None) -> Tensor:
        return self.restored(
            self._inner.rank_or_mode(image, order, self._valid if present is None else self._valid & present), image
        )

    def mean(self, image: Tensor) -> Tensor:
        shares = choose(self._valid, self._inner.share(self._valid.to(image.dtype)), image.new_ones(()))
        return self.restored(self._inner.mean(choose(self._valid, image, image.new_zeros(()))) / shares, image)

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        raise ValueError("soft filters take no valid mask")
