"""Loads the compiled kernels for the best instruction set, and hands them torch's threads.

They live in the top-level package `_torchmorph_kernels`, so that they are found even when a source
checkout shadows the installed `torchmorph`.
"""

import ctypes
import importlib
import importlib.util
import warnings
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.dlpack import to_dlpack  # type: ignore[attr-defined]

from ...support.recording import launched
from ..window import Window

_PACKAGE = "_torchmorph_kernels"

# From this size on, memory comes fresh from the system, and faulting in small pages takes longer than most kernels.
_FRESH_PAGES = 16 << 20


def instruction_sets() -> list[str]:
    """Those that were built and that this CPU can run, the best first."""
    names, best = ["avx512", "avx2", "baseline"], torch.backends.cpu.get_cpu_capability().lower()
    supported = names[names.index(best) if best in names else -1 :]
    if not importlib.util.find_spec(_PACKAGE):
        raise ImportError("it was installed without them, as happens where there is no C++ compiler")
    if built := [name for name in supported if importlib.util.find_spec(f"{_PACKAGE}.{name}")]:
        return built
    raise ImportError(f"none were built for this CPU, which runs {', '.join(supported)}")


def _thread_functions() -> list[int | None]:
    """The addresses of two functions of torch's stable C interface."""
    folder = Path(torch.__file__).parent / "lib"
    path = next(folder.glob("*torch_cpu.[sd][oyl]*"), "libtorch_cpu.so")
    library = ctypes.CDLL(str(path))
    return [
        ctypes.cast(library[name], ctypes.c_void_p).value for name in ("torch_parallel_for", "torch_get_num_threads")
    ]


def _allocated(like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    if dtype is None and like.is_contiguous():  # keywords would double the time
        output = torch.empty_like(like)
    else:
        output = torch.empty_like(like, dtype=dtype, memory_format=torch.contiguous_format)
    if output.nbytes >= _FRESH_PAGES:
        kernels.advise_huge_pages(output.data_ptr(), output.nbytes)
    return output


def new_output(like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """An uninitialised, contiguous tensor of the shape of `like`."""
    return launched(_allocated, like, dtype)  # type: ignore[no-any-return]


def load(instruction_set: str) -> Any:
    module = importlib.import_module(f"{_PACKAGE}.{instruction_set}")
    module.use_torch(getattr(Tensor, "__dlpack_c_exchange_api__", None), to_dlpack, torch.empty_like, _allocated)
    try:
        module.use_threads(*_thread_functions())
    except (OSError, AttributeError) as error:
        warnings.warn(f"torchmorph runs on one thread, since torch's could not be reached: {error}", stacklevel=2)
    return module


kernels: Any = None
failure = ""
try:
    kernels = load(instruction_sets()[0])
except ImportError as error:
    failure = f"the compiled kernels did not load ({error}). Use a wheel, or `pip install .` with a compiler"
    warnings.warn(f"torchmorph falls back on plain torch, which is far slower: {failure}", RuntimeWarning, stacklevel=2)


def _cross(window: Window, module: Any) -> Any:
    mask = None if window.mask is None else window.mask.contiguous()
    return module.Window(mask, window.size, window.origin, window.border, window.fill)


def crossed(window: Window) -> Any:
    """The window as the kernels take it."""
    return window.prepared(_cross, kernels)


def call(name: str, *arguments: object) -> Any:
    """Run a kernel, passing tensors by DLPack. An empty tensor is an optional output that is not wanted."""
    return launched(getattr(kernels, name), *map(_converted, arguments))


def _converted(argument: object) -> object:
    if isinstance(argument, Tensor):
        return argument if argument.numel() else None
    return crossed(argument) if type(argument) is Window else argument
