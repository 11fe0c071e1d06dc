"""Implementations of the primitives, and the choice among them.

Every backend has the functions of `reference`, and trusts its arguments. Triton lacks the sequential ones.
"""

import contextlib
import contextvars
import functools
import importlib
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any, cast

from torch import Tensor

from ..support.checks import check_choice
from . import native, reference
from .interface import Backend
from .native import extension

REFERENCE, _NATIVE = cast(Backend, reference), cast(Backend, native)
_forced: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)


@contextlib.contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Run the operators inside a `with` block on one backend, in this thread, and their backward passes too.

    `"native"` is the C++ kernels, the default on the CPU. `"triton"` is the default for CUDA and ROCm tensors, and
    takes CPU ones under `TRITON_INTERPRET=1`. `"reference"` is plain torch, the default elsewhere. A backend that
    cannot run raises a `RuntimeError` that says why.

    Args:
        name: `"native"`, `"triton"` or `"reference"`.

    Returns:
        A context manager.

    >>> with tm.use_backend("reference"):
    ...     tm.dilation(torch.tensor([0, 1, 0, 0]), (3,))
    tensor([1, 1, 1, 0])
    """
    check_choice("backend", name, ("reference", "native", "triton"))
    if name == "triton" and isinstance(failure := _triton(), str):
        raise RuntimeError(f"the triton backend cannot run: {failure}")
    if name == "native" and extension.failure:
        raise RuntimeError(f"the native backend cannot run: {extension.failure}")
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


forced_backend = _forced.get


@functools.cache
def _triton() -> ModuleType | str:
    """The backend, or why there is none. It is imported on first use, since that takes a while."""
    try:
        return importlib.import_module(".triton", __name__)
    except (ImportError, AttributeError, OSError, TypeError) as error:
        return f"Triton did not load ({error}). Install it, or the torch build that comes with it"


@functools.cache
def _plain_torch(reason: str) -> Backend:
    warnings.warn(
        f"torchmorph runs on the GPU in plain torch, which is far slower: {reason}", RuntimeWarning, stacklevel=2
    )
    return REFERENCE


@functools.cache
def _for_gpus() -> Any:
    return _plain_torch(found) if isinstance(found := _triton(), str) else found


def backend_for(tensor: Tensor) -> Backend:
    forced = _forced.get()
    if forced == "triton":
        backend = _for_gpus()
        if tensor.is_cuda and (failure := backend.failure_on(tensor.device)):
            raise RuntimeError(f"the triton backend cannot run on {tensor.device}: {failure}")
        if not (tensor.is_cuda or (tensor.is_cpu and backend.INTERPRETED)):
            raise RuntimeError(
                f"the triton backend cannot run on {tensor.device}: it takes CUDA and ROCm tensors, "
                "or CPU ones if TRITON_INTERPRET=1 is set before Triton is imported"
            )
        return cast(Backend, backend)
    if forced == "native" and not tensor.is_cpu:
        raise RuntimeError(f"the native backend cannot run on {tensor.device}: it takes CPU tensors only")
    if tensor.is_cpu:
        return sequential_backend()
    if forced or not tensor.is_cuda or (backend := _for_gpus()) is REFERENCE:
        return REFERENCE
    return _plain_torch(failure) if (failure := backend.failure_on(tensor.device)) else cast(Backend, backend)


def is_on_device(tensor: Tensor) -> bool:
    """Whether it is a GPU's, or stands in for one in Triton's interpreter."""
    return not tensor.is_cpu or _forced.get() == "triton"


def sequential_backend() -> Backend:
    """For the algorithms that do not suit a GPU, whose callers bring the tensors to the CPU."""
    return REFERENCE if _forced.get() == "reference" or extension.failure else _NATIVE
