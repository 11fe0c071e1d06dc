"""The one short cut: a cache in front of the primitives, so that a call on a small image is not mostly checks.

The second time that a public function gets the same arguments, but for the values of its tensors, it is recorded. If
it did nothing but pass its tensors through kernels, later calls run just those. Where a derivative or a GPU is
involved, they run the primitives.
"""

import ctypes
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, get_default_dtype
from torch.compiler import is_dynamo_compiling
from torch.nn import Parameter
from torch.overrides import has_torch_function_unary

from ..backends import forced_backend
from ..backends.native import extension
from ..backends.regular import regular
from ..support.internals import dispatch_state, is_only_passed_on, is_unchanged
from ..support.recording import Entry, Tape, tape
from .derivatives import is_differentiated
from .reach import recorded

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_CELLS = 2**12  # the kernel of a larger footprint outweighs any call
_MOST_CALLS, _MOST_STEPS = 1024, 16


class _Step(NamedTuple):
    function: Callable[..., Any]
    arguments: list[Any]
    #: For each tensor: its place in `arguments`, and its number among those of the call.
    sources: Sequence[tuple[int, int]]


#: The steps, and the number of the tensor that is the result. None after a first call, and False if there is no way.
_calls: dict[Hashable, tuple[Sequence[_Step], int] | bool | None] = {}


def _name_of(value: Any, tensors: list[Tensor]) -> Any:
    """What tells an argument from all others, though `3.0 == 3`. A tensor whose values are left out joins `tensors`."""
    if (kind := type(value)) is int or kind is str or value is None:
        return value
    if kind is tuple or kind is list or kind is torch.Size:
        return kind, *[x if type(x) is int else _name_of(x, tensors) for x in value]
    if kind is Tensor or kind is Parameter:
        if value.dtype is not torch.bool:
            tensors.append(value)
            return value.shape, value.stride(), value.dtype, value.device, value.requires_grad, dispatch_state(value)
        if value.is_cpu and 0 < (cells := value.numel()) <= _MOST_CELLS and is_only_passed_on((value,)):
            value = value.contiguous()
            return value.shape, ctypes.string_at(value.data_ptr(), cells)
    elif kind is bool or kind is float or kind is torch.dtype:
        return kind, repr(value)
    elif kind is np.ndarray and value.size <= _MOST_CELLS and not value.dtype.hasobject:
        return value.dtype, value.shape, value.tobytes()
    raise LookupError


def _is_same_view(a: Tensor, b: Tensor) -> bool:
    """`is_set_to`, which not every device has."""
    return a.untyped_storage() is b.untyped_storage() and (a.storage_offset(), a.stride()) == (
        b.storage_offset(),
        b.stride(),
    )


def _source_of(tensor: Tensor, known: Sequence[Any]) -> tuple[int, Sequence[int] | None]:
    """Raises a `LookupError` unless it is one of them, or an expansion of one."""
    for number, x in enumerate(known):
        if x is tensor:
            return number, None
    for number, x in enumerate(known):
        if x is not None and x.dtype == tensor.dtype and x.ndim <= tensor.ndim:
            fits = all(n in (1, size) for n, size in zip(x.shape[::-1], tensor.shape[::-1], strict=False))
            if fits and _is_same_view(x.detach().expand(tensor.shape), tensor):
                return number, None if x.shape == tensor.shape else tuple(tensor.shape)
    raise LookupError


def _repeated(entries: Sequence[Entry], given: Sequence[Tensor], result: Any) -> tuple[list[_Step], int] | None:
    """The steps, if no tensor came from anywhere else, was changed by anything else, or was left unused."""
    known, steps, views = list(given), list[_Step](), set()

    def number_of(tensor: Tensor) -> int:
        """An expansion is made once, as in the call itself, so that its gradients are added in the same order."""
        number, shape = _source_of(tensor, known)
        if shape is None:
            return number
        steps.append(_Step(Tensor.expand, [None, shape], [(0, number)]))
        views.add(len(known))
        known.append(tensor)
        return len(known) - 1

    try:
        for function, arguments, output in entries:
            sources = [(i, number_of(x)) for i, x in enumerate(arguments) if isinstance(x, Tensor)]
            steps.append(_Step(function, [None if isinstance(x, Tensor) else x for x in arguments], sources))
            known.append(output)
        last, expanded = _source_of(result, known)
    except LookupError:
        return None
    used = {last, *(number for step in steps for _, number in step.sources)}
    is_whole = all(
        x is None or (i in used and (i < len(given) or i in views or is_unchanged(x))) for i, x in enumerate(known)
    )
    return (steps, last) if is_whole and last >= len(given) and last not in views and expanded is None else None


def _record(call: Hashable, run: Callable[[], Any], tensors: Sequence[Tensor]) -> Any:
    token = tape.set(recording := Tape())
    try:
        has_grad = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(has_grad):  # so that tensors count their changes
            result = run()
    finally:
        tape.reset(token)
    plan = None
    if recording.is_repeatable and 0 < len(recording.primitives) <= _MOST_STEPS and isinstance(result, Tensor):
        plan = None if is_differentiated(*tensors) else _repeated(recording.launches, tensors, result)
        plan = plan or _repeated(recording.primitives, tensors, result)
    _calls[call] = plan or False
    return result


def remembered(function: Function) -> Function:
    """For a public function of an image. Whatever else than a kernel reads its values must `note_unrepeatable`."""

    @functools.wraps(function)
    def with_short_cut(*arguments: Any, **options: Any) -> Any:
        if is_dynamo_compiling() or not arguments or type(image := arguments[0]) is not Tensor:
            return function(*arguments, **options)
        if has_torch_function_unary(image) or recorded() is not None or tape.get() is not None:
            return function(*arguments, **options)
        tensors = [image]
        try:
            key = function, image.shape, image.stride(), image.dtype, dispatch_state(image)
            call: Any = key, forced_backend(), extension.kernels, get_default_dtype()
            for value in arguments[1:]:
                call += (value if type(value) is int else _name_of(value, tensors),)
            for name in options:
                if name == "valid" and options[name] is not None:  # not to be named by its values, as footprints are
                    raise LookupError
                call += ..., name, _name_of(options[name], tensors)
            if image.requires_grad or len(tensors) > 1:
                call += ..., image.requires_grad, is_differentiated(*tensors)
            plan = _calls.get(call, True)
        except (LookupError, RuntimeError, TypeError):  # the sizes of a nested tensor, or of a traced one, are no key
            plan = False
        if type(plan) is not tuple:
            if plan is None:
                return _record(call, lambda: function(*arguments, **options), tensors)
            if plan:
                if len(_calls) >= _MOST_CALLS:
                    _calls.clear()
                _calls[call] = None
            return function(*arguments, **options)
        tensors = [regular(image)] if len(tensors) == 1 else [*map(regular, tensors)]
        for step, constants, sources in plan[0]:
            given = constants.copy()
            for place, number in sources:
                given[place] = tensors[number]
            tensors.append(step(*given))
        return tensors[plan[1]]

    return cast(Function, with_short_cut)
