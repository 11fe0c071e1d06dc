"""Implementations of the primitives, and the choice among them.

Every backend has the same files and functions, and trusts its arguments.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from types import ModuleType

from torch import Tensor

from .._checks import check_choice
from . import native, reference
from .native import extension

_forced: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)


@contextlib.contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Run the operators inside a `with` block on one backend, in this thread.

    `"native"` is the C++ kernels, the default on the CPU. `"reference"` is plain torch, the default
    elsewhere. A backend that cannot run raises a `RuntimeError` that says why.

    >>> with tm.use_backend("reference"):
    ...     tm.dilation(torch.tensor([0, 1, 0, 0]), (3,))
    tensor([1, 1, 1, 0])
    """
    check_choice("backend", name, ("reference", "native", "triton"))
    if name == "triton":
        raise RuntimeError("the triton backend cannot run: this version has no Triton kernels; use 'reference' on GPUs")
    if name == "native" and extension.failure:
        raise RuntimeError(f"the native backend cannot run: {extension.failure}")
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


def backend_for(tensor: Tensor) -> ModuleType:
    forced = _forced.get()
    if forced == "native" and not tensor.is_cpu:
        raise RuntimeError(f"the native backend cannot run on {tensor.device}: it takes CPU tensors only")
    return native if tensor.is_cpu and forced != "reference" and not extension.failure else reference
