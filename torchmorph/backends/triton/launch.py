"""The shapes of tiles, and the one place where kernels are launched."""

import contextlib
import struct
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
from torch import Tensor

INTERPRETED: bool = triton.knobs.runtime.interpret

#: Declares a kernel. Its first argument is the number of the first program of the launch.
kernel = triton.jit(do_not_specialize=["first"])

_MOST_PROGRAMS = 1 << 21  # ROCm allows under 2**32 threads in a launch, and CUDA under 2**31 programs
_MOST_HELD = 256
_LARGEST_TILE = 1 << 20  # Triton's limit

#: The interpreter's time goes by the number of operations and hardly by their size, so it gets larger tiles.
ENLARGED = INTERPRETED


class Tile(NamedTuple):
    cells: int
    pixels: int
    warps: int

    @staticmethod
    def streaming(cells: int, pixels: int, block: int = 256) -> "Tile":
        """For one pass over the cells, four at a time."""
        count = min(triton.next_power_of_2(cells), _MOST_HELD if ENLARGED else 4)
        return Tile(count, block, 4)._fitted(pixels)

    @staticmethod
    def holding(cells: int, pixels: int, most: int = _MOST_HELD, per_thread: int = 16) -> "Tile":
        """For many passes: whole windows in registers, and in one warp, so that no reduction needs a barrier."""
        count, per_warp = min(triton.next_power_of_2(cells), most), 32 * per_thread
        return Tile(count, min(max(per_warp // count, 1), 128), max(count // per_warp, 1))._fitted(pixels)

    def _fitted(self, pixels: int) -> "Tile":
        if not ENLARGED:
            return self
        return self._replace(pixels=min(triton.next_power_of_2(pixels), _LARGEST_TILE // self.cells))


def launch(function: Any, programs: int, like: Tensor, *arguments: Any, **options: Any) -> None:
    """Run a kernel on the current stream of the device of `like`."""
    options["num_stages"] = 1  # the loads are gathers, not the tiles that software pipelining is made for
    with torch.cuda.device(like.device) if like.is_cuda else contextlib.nullcontext(), np.errstate(all="ignore"):
        for first in range(0, programs, _MOST_PROGRAMS):
            function[(min(programs - first, _MOST_PROGRAMS),)](first, *arguments, **options)


def dense(tensor: Tensor | None) -> Any:
    """A tensor as kernels read it: contiguous, and with bool as bytes."""
    if tensor is None:
        return None
    tensor = tensor.resolve_neg().contiguous()
    return tensor.view(torch.uint8) if tensor.dtype == torch.bool else tensor


def wanted(output: Tensor) -> Tensor | None:
    """None for an output that was not asked for."""
    return output if output.numel() else None


def bits_of(number: float) -> int:
    """A float64 as a kernel's argument. Triton would round a plain float to float32."""
    bits: int = struct.unpack("q", struct.pack("d", number))[0]
    return bits


def plane_offsets(tensor: Tensor, ndim: int) -> Tensor:
    """Where each plane of a tensor starts, which saves copying one that is broadcast."""
    offsets = torch.zeros((), dtype=torch.int64, device=tensor.device)
    for size, stride in zip(tensor.shape[:-ndim], tensor.stride(), strict=False):
        offsets = offsets[..., None] + torch.arange(size, device=tensor.device) * stride
    return offsets.flatten()
