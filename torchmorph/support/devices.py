"""What keeps a GPU busy: work that does not wait for it."""

import contextlib
import functools
from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from .tracing import is_symbolic

_captured: dict[int, Tensor] = {}  # tensors that a CUDA graph points to, which must outlive the cache


def is_captured(tensor: Tensor) -> bool:
    """Whether work on it is being recorded in a CUDA graph, so that its values cannot be read."""
    return tensor.is_cuda and torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


def autocast_dtype(device: torch.device) -> torch.dtype | None:
    """None where autocast is off."""
    is_on = device.type != "meta" and torch.is_autocast_enabled(device.type)
    return torch.get_autocast_dtype(device.type) if is_on else None


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[object]:
    return torch.autocast(device.type, enabled=False) if autocast_dtype(device) else contextlib.nullcontext()


def may_round_to_tf32(tensor: Tensor) -> bool:
    """Whether torch's convolutions or matrix products may have kept only 11 bits. It may have left the GPU since."""
    settings = torch.backends.cudnn.conv, torch.backends.cuda.matmul  # type: ignore[attr-defined]
    has_gpu = tensor.is_cuda or torch.cuda.is_initialized()
    return has_gpu and tensor.dtype == torch.float32 and any(x.fp32_precision == "tf32" for x in settings)


@functools.lru_cache(maxsize=256)
def _uploaded(device: torch.device, make: Callable[..., Tensor], *arguments: Hashable) -> Tensor:
    with torch.inference_mode(False):
        return torch.func.debug_unwrap(make(*arguments).to(device))


def kept_beside(like: Tensor, make: Callable[..., Tensor], *arguments: Hashable) -> Tensor:
    """The CPU tensor `make(*arguments)` on the device of `like`. It is copied once, so do not change it."""
    if is_symbolic(like):
        return make(*arguments).to(like.device)
    tensor = _uploaded(like.device, make, *arguments)
    if is_captured(tensor):
        _captured[id(tensor)] = tensor
    elif tensor.is_cuda:
        tensor.record_stream(torch.cuda.current_stream(like.device))
    return tensor
