"""A footprint, with its heights and border, as a probe."""

from torch import Tensor

from ..backends.order import Order
from ..backends.window import Window
from ..ops import selection
from ..ops.aggregate import aggregate
from ..ops.derivatives import is_differentiated
from ..ops.layout import planewise
from ..ops.sums import window_sum
from ..support.dtypes import LIMITS, WITHOUT_KERNELS, as_signed, from_signed
from ..support.layout import is_channels_last
from ..support.tracing import updated
from .probe import Probe


def _cropped(window: Window, image: Tensor) -> Window:
    """A box with the same extrema, and the same first pixels to hold them, that is not much larger than the image."""
    size, origin = [], []
    for n, k, before in zip(image.shape[-window.ndim :], window.size, window.origin, strict=True):
        period = {"circular": n, "symmetric": 2 * n, "reflect": 2 * n - 2}.get(window.border)
        if k > n and period is None:
            k, before = min(before, n) + 1 + min(k - 1 - before, n), min(before, n)
        elif period is not None and k > period:
            k, before = max(period, 1), before % max(period, 1)
        size.append(k)
        origin.append(before)
    return Window(None, size, origin, window.border, window.fill)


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
        return self._extremum(image, self.heights, self.window, maximum)

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        heights = None if self.heights is None else self.heights.flip(tuple(range(-self.window.ndim, 0)))
        return self._extremum(image, heights, self.window.reflected(), maximum)

    def _extremum(self, image: Tensor, heights: Tensor | None, window: Window, maximum: bool) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            return from_signed(self._extremum(as_signed(image), heights, _signed(window, image), maximum), image.dtype)
        if window.mask is None and heights is None and max(window.size) > min(image.shape[-window.ndim :]):
            window = _cropped(window, image)
        track = is_differentiated(image, heights)
        if not (last := is_channels_last(image)) or image.ndim == self.ndim + 2:
            return selection.extremum(image, heights, window, maximum=maximum, track=track, channels_last=last)[0]
        return planewise(lambda x: selection.extremum(x, heights, window, maximum=maximum, track=track)[0], image)

    def select(self, image: Tensor, order: Order) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            probe = FixedProbe(_signed(self.window, image), self.heights)
            return from_signed(probe.select(as_signed(image), order), image.dtype)
        track = is_differentiated(image, self.heights)
        return planewise(lambda x: selection.rank(x, self.heights, self.window, order, track=track)[0], image)

    def tally(self, image: Tensor, order: Order | None, present: Tensor | None) -> Tensor:
        if image.dtype in WITHOUT_KERNELS:
            probe = FixedProbe(_signed(self.window, image), None)
            return from_signed(probe.tally(as_signed(image), order, present), image.dtype)
        options, track = (
            (self.window, present, Order() if order is None else order, order is None),
            is_differentiated(image),
        )
        return planewise(lambda x: selection.tally(x, None, *options, track=track)[0], image)

    def share(self, present: Tensor) -> Tensor:
        return FixedProbe(self.window.filled(1), None).mean(present)

    def mean(self, image: Tensor) -> Tensor:
        window = self.window
        sums = planewise(lambda x: window_sum(x, window), image)
        if window.border == "ignore":
            return updated(sums, "div", window_sum(image.new_ones(image.shape[-window.ndim :]), window))
        return updated(sums, "div", window.volume if window.mask is None else window.mask.sum())

    def aggregate(self, image: Tensor, kind: str, parameters: Tensor) -> Tensor:
        dim = -self.ndim - 1
        heights = image.new_zeros(()).expand(self.window.per_cell(image)) if self.heights is None else self.heights
        bank = heights.unsqueeze(dim).unsqueeze(dim), parameters.unsqueeze(-2)
        return planewise(lambda x: aggregate(x.unsqueeze(dim), *bank, None, kind, self.window).squeeze(dim), image)
