"""A footprint, with its heights and border, as a probe."""

from collections.abc import Sequence

from torch import Tensor

from ..backends.order import Order
from ..backends.window import Window, cropped
from ..ops import selection
from ..ops.aggregate import aggregate
from ..ops.chain import Step, chain
from ..ops.derivatives import is_differentiated
from ..ops.layout import in_order_of, planewise
from ..ops.sums import window_mean, window_sum
from ..support.dtypes import LIMITS, WITHOUT_KERNELS, as_signed, from_signed, saturating_sub
from ..support.layout import is_channels_last
from ..support.tracing import is_for_onnx, is_symbolic, updated
from .probe import Probe

# Up to so many passes, gradients keep each one's winners, and a channels-last image keeps its layout.
_MOST_TRACKED_PASSES, _MOST_INTERLEAVED_PASSES = 16, 4


def _signed(window: Window, image: Tensor) -> Window:
    """The window for `as_signed(image)`."""
    return window.filled(window.fill - (LIMITS[image.dtype][1] + 1) // 2)


class FixedProbe(Probe):
    """Maxima add the heights and minima subtract them, whether they gather or scatter."""

    def __init__(self, window: Window, heights: Tensor | None) -> None:
        self.window, self.heights, self.is_flat = window, heights, heights is None
        self.ndim = window.ndim

    def count(self) -> int:
        return self.window.cell_count

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        return self._extremum(image, self.window, maximum, False)

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        return self._extremum(image, self.window.reflected(), maximum, True)

    def _extremum(self, image: Tensor, window: Window, maximum: bool, reflects: bool) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            return from_signed(self._extremum(as_signed(image), _signed(window, image), maximum, reflects), image.dtype)
        window = cropped(window, image.shape) if self.is_flat else window
        flags = {"maximum": maximum, "reflects": reflects, "track": is_differentiated(image, self.heights)}
        if not (last := is_channels_last(image)) or image.ndim == self.ndim + 2:
            return selection.extremum(image, self.heights, window, channels_last=last, **flags)[0]
        return planewise(lambda x: selection.extremum(x, self.heights, window, **flags)[0], image)

    def chain(self, image: Tensor, first: Sequence[Step], second: Sequence[Step] | None = None) -> Tensor:
        passes = sum([step.times for step in (*first, *(second or ()))])
        most_unfused = 0 if second is not None else _MOST_INTERLEAVED_PASSES if is_channels_last(image) else 1
        if (
            not self.is_flat
            or is_for_onnx()
            or passes <= (_MOST_TRACKED_PASSES if is_differentiated(image) else most_unfused)
        ):
            return super().chain(image, first, second)
        if image.dtype not in WITHOUT_KERNELS:
            result = planewise(lambda x: chain(x, self.window, first, second), image)
            return in_order_of(image, result) if not first and self._keeps_order(image, passes) else result
        if second is not None:
            return saturating_sub(self.chain(image, first), self.chain(image, second))
        return from_signed(FixedProbe(_signed(self.window, image), None).chain(as_signed(image), first), image.dtype)

    def _keeps_order(self, image: Tensor, passes: int) -> bool:
        """Whether the image less a filter is stored in the image's order. Programs may rely on where that holds."""
        if is_symbolic(image) or is_channels_last(image) or self.window.fill or passes > 4:
            return False
        is_centred = list(self.window.origin) == [k // 2 for k in self.window.size]
        return is_centred and self.window.volume <= 2**12 and (image.nbytes <= 2**22 or not image.is_cpu)

    def select(self, image: Tensor, order: Order) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            probe = FixedProbe(_signed(self.window, image), self.heights)
            return from_signed(probe.select(as_signed(image), order), image.dtype)
        track = is_differentiated(image, self.heights)
        return planewise(lambda x: selection.rank(x, self.heights, self.window, order, track=track)[0], image)

    def rank_or_mode(self, image: Tensor, order: Order | None, present: Tensor | None) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            probe = FixedProbe(_signed(self.window, image), None)
            return from_signed(probe.rank_or_mode(as_signed(image), order, present), image.dtype)
        options, track = (
            (self.window, present, Order() if order is None else order, order is None),
            is_differentiated(image),
        )
        return planewise(lambda x: selection.rank_or_mode(x, None, *options, track=track)[0], image)

    def share(self, present: Tensor) -> Tensor:
        return FixedProbe(self.window.filled(1), None).mean(present)

    def mean(self, image: Tensor) -> Tensor:
        window = self.window
        if window.border != "ignore":
            return planewise(lambda x: window_mean(x, window), image)
        sums = planewise(lambda x: window_sum(x, window), image)
        return updated(sums, "div", window_sum(image.new_ones(image.shape[-window.ndim :]), window))

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        dim = -self.ndim - 1
        heights = image.new_zeros(()).expand(self.window.per_cell(image)) if self.heights is None else self.heights
        bank = heights.unsqueeze(dim).unsqueeze(dim), parameters.unsqueeze(-2)
        return planewise(lambda x: aggregate(x.unsqueeze(dim), *bank, None, kind, self.window).squeeze(dim), image)
