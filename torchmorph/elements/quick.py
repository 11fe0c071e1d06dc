"""Remembers the probes of flat footprints, so that a call on a small image is not mostly checks and dispatch.

On 32 x 32 pixels and a CPU that takes a dilation from 41 µs to 9, or by a footprint tensor from 69 to 16.
"""

import ctypes
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..backends import REFERENCE, backend_for, native_kernels
from ..backends.native.selection import ReadyWindow
from ..backends.order import Order
from ..backends.window import Window
from ..ops.chain import Step
from ..ops.derivatives import is_differentiated
from ..ops.reach import is_recording
from ..ops.registration import is_plain
from ..ops.selection import check_rank
from ..ops.window import LEAST_CHECKED_PIXELS
from ..support.dtypes import WITHOUT_KERNELS
from ..support.layout import is_channels_last
from .fixed import FixedProbe
from .probe import Probe

_MOST_CELLS = 2**12  # a larger window may need cropping to the image, and its kernel outweighs any call
_MOST_REMEMBERED = 256
_MOST_QUICK_PASSES, _MOST_QUICK_BYTES = 4, 2**22  # beyond either, one operator for all passes makes up for its call

_probes: dict[Hashable, FixedProbe] = {}


class _QuickProbe(FixedProbe):
    """Goes straight to the kernels, unless a result is differentiated. It must not be traced or tiled."""

    def __init__(self, window: Window, ready: Callable[[Window], ReadyWindow]) -> None:
        with torch.inference_mode(False):  # the copy outlives the call, and the user may change the original
            window = replace(window, mask=None if window.mask is None else window.mask.clone())
        super().__init__(window, None)
        self._cells = self.count()
        self._gathering, self._scattering = ready(window), ready(window.reflected())

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        if is_differentiated(image):
            return super().gather(image, maximum)
        return self._gathering.extremum(image, maximum)

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        if is_differentiated(image):
            return super().scatter(image, maximum)
        return self._scattering.extremum(image, maximum)

    def chain(self, image: Tensor, first: Sequence[Step], second: Sequence[Step] | None = None) -> Tensor:
        is_short = sum([step.times for step in (*first, *(second or ()))]) <= _MOST_QUICK_PASSES
        if is_short and (image.nbytes <= _MOST_QUICK_BYTES or not image.is_cpu):
            return Probe.chain(self, image, first, second)
        return super().chain(image, first, second)

    def select(self, image: Tensor, order: Order) -> Tensor:
        if is_differentiated(image):
            return super().select(image, order)
        check_rank(order.rank, self._cells)
        return self._gathering.rank(image, order.rank, order.quantile)


def _name_of(element: Any) -> Hashable:
    """What tells a footprint from all others, or None. Types are compared exactly, since `3.0 == 3`."""
    if type(element) is int:
        return element
    if type(element) is tuple:
        return element if all(type(size) is int for size in element) else None
    if not (type(element) is Tensor and element.dtype is torch.bool and element.is_cpu and is_plain((element,))):
        return None
    if not 0 < (cells := element.numel()) <= _MOST_CELLS:
        return None
    element = element.contiguous()
    return element.shape, ctypes.string_at(element.data_ptr(), cells)


def quick_probe(image: Any, element: Any, border: Any, check: Callable[[Any, Any, Any], Window]) -> FixedProbe | None:
    """The probe, unless the call needs the general way. `check` gives the window of the arguments, or raises."""
    if not (type(image) is Tensor and is_plain((image,)) and type(border) is str):
        return None
    native, name = native_kernels() if image.is_cpu else None, _name_of(element)
    kernels: Any = native or backend_for(image)
    if kernels is REFERENCE or name is None or is_recording():
        return None
    if not 0 < image.numel() <= LEAST_CHECKED_PIXELS or (not image.is_contiguous() and is_channels_last(image)):
        return None
    key = name, border, image.dtype, image.ndim, id(kernels)
    if (probe := _probes.get(key)) is None:
        window = check(image, element, border)
        if window.volume > _MOST_CELLS or not window.cell_count or image.dtype in WITHOUT_KERNELS:
            return None
        if len(_probes) >= _MOST_REMEMBERED:
            _probes.clear()
        probe = _probes[key] = _QuickProbe(window, ReadyWindow if native else kernels.ReadyWindow)
    return probe
