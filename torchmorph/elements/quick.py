"""Remembers the probes of footprints, so that a call on a small image is not mostly checks and dispatch."""

import ctypes
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.compiler import is_compiling
from torch.nn import Parameter
from torch.overrides import has_torch_function_unary

from ..backends import REFERENCE, backend_for, forced_backend, native_kernels
from ..backends.native import extension
from ..backends.order import Order
from ..backends.regular import regular
from ..backends.window import Window
from ..ops.chain import Step, passes_of
from ..ops.derivatives import is_differentiated
from ..ops.reach import recorded
from ..ops.registration import is_plain
from ..ops.selection import check_rank
from ..ops.window import LEAST_CHECKED_PIXELS
from ..support.checks import check_image
from ..support.dtypes import WITHOUT_KERNELS
from ..support.internals import dispatch_state, is_in_forward_mode, is_only_passed_on
from ..support.layout import is_channels_last
from .arguments import advise_on_element, as_footprint, make_window
from .fixed import FixedProbe
from .probe import Probe
from .quick_heights import QuickHeightsProbe, suits_heights

_MOST_CELLS = 2**12  # a larger window may need cropping to the image, and its kernel outweighs any call
_MOST_REMEMBERED = 256
_MOST_QUICK_PASSES, _MOST_QUICK_BYTES = 4, 2**22  # beyond either, one operator for all passes makes up for its call

#: By all that a probe depends on, and for the CPU also by all that allowed it in a call.
_probes: dict[Hashable, "_QuickProbe"] = {}
_calls: dict[Hashable, "_QuickProbe"] = {}
_plans: dict[Hashable, Callable[[Tensor], Tensor]] = {}


class _QuickProbe(FixedProbe):
    """Goes straight to the kernels, unless a result is differentiated. It must not be traced or tiled."""

    def __init__(self, window: Window, ready: Callable[[Window], Any]) -> None:
        with torch.inference_mode(False):  # the copy outlives the call, and the user may change the original
            window = replace(window, mask=None if window.mask is None else regular(window.mask).clone())
            reflected = window.reflected()
        super().__init__(window, None)
        self._cells, self._ready = self.count(), ready
        self._gathering, self._scattering = ready(window), ready(reflected)
        self.sides = (window, self._gathering), (reflected, self._scattering)

    def gather(self, image: Tensor, maximum: bool) -> Tensor:
        if image.requires_grad and is_differentiated(image):
            return super().gather(image, maximum)
        return self._gathering.extremum(image, maximum)  # type: ignore[no-any-return]

    def scatter(self, image: Tensor, maximum: bool) -> Tensor:
        if image.requires_grad and is_differentiated(image):
            return super().scatter(image, maximum)
        return self._scattering.extremum(image, maximum)  # type: ignore[no-any-return]

    def chain(self, image: Tensor, first: Sequence[Step], second: Sequence[Step] | None = None) -> Tensor:
        passes = sum([step.times for step in (*first, *(second or ()))])
        if passes <= (_MOST_QUICK_PASSES if image.nbytes <= _MOST_QUICK_BYTES or not image.is_cpu else 0):
            return Probe.chain(self, image, first, second)
        if is_differentiated(image):
            return super().chain(image, first, second)
        key = self, tuple(first), second is None or tuple(second), image.shape
        if (run := _plans.get(key)) is None:
            _remember(_plans, key, run := self._plan(image, first, second))
        return run(image)

    def _plan(self, image: Tensor, first: Sequence[Step], second: Sequence[Step] | None) -> Callable[[Tensor], Tensor]:
        passes = passes_of(image, self.window, first)
        subtracted = None if second is None else passes_of(image, self.window, second)
        if subtracted is None and len(passes) == 1:
            ready, maximum = self._ready(passes[0].window), passes[0].maximum
            return lambda values: ready.extremum(values, maximum)
        return lambda values: backend_for(values).chain(values, passes, subtracted)

    def select(self, image: Tensor, order: Order) -> Tensor:
        if image.requires_grad and is_differentiated(image):
            return super().select(image, order)
        check_rank(order.rank, self._cells)
        return self._gathering.rank(image, order.rank, order.quantile)  # type: ignore[no-any-return]


def _name_of(element: Any) -> Hashable:
    """What tells a footprint other than an int from all others, or None. Types must be exact, since `3.0 == 3`."""
    if type(element) is tuple or type(element) is torch.Size:
        return element if {*map(type, element)} == {int} else None
    if not (type(element) is Tensor and element.dtype is torch.bool and element.is_cpu):
        return None
    if not (is_only_passed_on((element,)) and 0 < (cells := element.numel()) <= _MOST_CELLS):
        return None
    element = element.contiguous()
    return element.shape, ctypes.string_at(element.data_ptr(), cells)


def _remember(memory: dict[Hashable, Any], key: Hashable, value: object) -> None:
    if len(memory) >= _MOST_REMEMBERED:
        memory.clear()
    memory[key] = value


def _allowed(image: Tensor, element: Any, name: Hashable, border: str) -> _QuickProbe | None:
    if not is_plain((image,)) or is_in_forward_mode():
        return None
    native = native_kernels() if image.is_cpu else None
    kernels: Any = native or backend_for(image)
    if kernels is REFERENCE or not 0 < image.numel() <= LEAST_CHECKED_PIXELS:
        return None
    if not image.is_contiguous() and is_channels_last(image):
        return None
    key = name, border, image.dtype, image.ndim, id(kernels)
    if (probe := _probes.get(key)) is None:
        window = make_window(check_image(image), *as_footprint(element), border, None, None)
        if window.volume > _MOST_CELLS or not window.cell_count or image.dtype in WITHOUT_KERNELS:
            return None
        _remember(_probes, key, probe := _QuickProbe(window, extension.convert if native else kernels.ReadyWindow))
    return probe


def _first_call(
    image: Tensor, element: Any, name: Hashable, border: str, heights: Any, call: Hashable
) -> _QuickProbe | None:
    is_native = image.is_cpu and native_kernels() is not None
    if (heights is not None and not is_native) or (probe := _allowed(image, element, name, border)) is None:
        return None
    may_earn_advice = image.ndim > 4 or image.shape[-1] <= 4
    if heights is not None and (may_earn_advice or not suits_heights(probe.window, image, heights)):
        return None
    if may_earn_advice:
        advise_on_element(image, element, probe.ndim)
    elif is_native and (image.ndim < 4 or image.shape[1] == 1):  # the next one cannot be channels-last
        _remember(_calls, call, probe)
    return probe


def quick_probe(image: Any, element: Any, border: Any, heights: Any) -> FixedProbe | None:
    """The probe, unless the call needs the general way. It raises the same errors as that would."""
    if is_compiling() or type(image) is not Tensor or type(border) is not str or has_torch_function_unary(image):
        return None
    if recorded() is not None or (name := element if type(element) is int else _name_of(element)) is None:
        return None
    try:
        call: Hashable = (
            name,
            border,
            image.shape,
            image.dtype,
            dispatch_state(image),
            forced_backend(),
            extension.kernels,
        )
        if heights is not None:
            if type(heights) is not Parameter and type(heights) is not Tensor:
                return None
            call = call, heights.shape, heights.dtype, dispatch_state(heights)
    except RuntimeError:  # a nested tensor has no shape
        return None
    probe = _calls.get(call) or _first_call(image, element, name, border, heights, call)
    return probe if heights is None or probe is None else QuickHeightsProbe(probe.sides, image, regular(heights))
