"""The shapes of tiles, and the one place where kernels are launched."""

import functools
import hashlib
import inspect
import itertools
import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

INTERPRETED: bool = triton.knobs.runtime.interpret

_MOST_PROGRAMS = 1 << 21  # ROCm allows under 2**32 threads in a launch, and CUDA under 2**31 programs
_MOST_HELD = 256
_LARGEST_TILE = 1 << 20  # Triton's limit

#: Triton 3.6 lays out tiles so that they take more registers, and gets some that are this many times smaller.
CRAMPED = 2 if triton.__version__.startswith("3.6.") else 1

#: The interpreter's time goes by the number of operations and hardly by their size, so it gets larger tiles.
ENLARGED = INTERPRETED


def kernel(function: Callable[..., None]) -> Any:
    """Declares a kernel. Its first argument is the number of the first program of the launch.

    Triton would compile it anew for each number that is 1 or a multiple of 16, and so for most new sizes of an image.
    """
    parameters = inspect.signature(function).parameters.values()
    return triton.jit(function, do_not_specialize=[x.name for x in parameters if x.annotation is not tl.constexpr])


class Plan(str):
    """Facts that are compiled into a kernel, as one argument. To Triton's caches and hooks it is their digest."""

    def __new__(cls, **facts: Any) -> "Plan":
        plan = super().__new__(cls, hashlib.sha256(repr(facts).encode()).hexdigest()[:32])
        kinds = (bool, int, str) if INTERPRETED else (bool, int, str, Plan)  # the interpreter sees through no constexpr
        vars(plan).update({name: tl.constexpr(x) if type(x) in kinds else x for name, x in facts.items()})
        return plan

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def hidden(sizes: Sequence[int]) -> tuple[int, ...]:
    """Inside a tuple, Triton cannot be kept from compiling anew for a 1 or a multiple of 16. These are neither."""
    return tuple([2 * size + 3 for size in sizes])


@triton.jit
def revealed(sizes: tl.tuple) -> tl.tuple:
    return [(size >> 1) - 1 for size in sizes]


# Triton's own two take several microseconds each.
def cdiv(a: int, b: int) -> int:
    return -(-a // b)


def power_of_2(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


class Tile(NamedTuple):
    cells: int
    pixels: int
    warps: int

    @staticmethod
    def streaming(cells: int, pixels: int, block: int = 256) -> "Tile":
        """For one pass over the cells, four at a time."""
        return Tile(min(power_of_2(cells), _MOST_HELD if ENLARGED else 4), block, 4).fitted(pixels)

    @staticmethod
    def holding(cells: int, pixels: int, most: int = _MOST_HELD, per_thread: int = 16) -> "Tile":
        """For many passes: whole windows in registers, and in one warp, so that no reduction needs a barrier."""
        count, per_warp = min(power_of_2(cells), most), 32 * per_thread // CRAMPED
        return Tile(count, min(max(per_warp // count, 1), 128), max(count // per_warp, 1)).fitted(pixels)

    def fitted(self, pixels: int) -> "Tile":
        return self._replace(pixels=min(power_of_2(pixels), _LARGEST_TILE // self.cells)) if ENLARGED else self


def block_for(lanes: int, block: int) -> int:
    """The lanes of a program in which each thread has one."""
    return min(power_of_2(max(lanes, 32)), _LARGEST_TILE) if ENLARGED else block


def index_type(reach: int) -> tl.dtype:
    """For offsets up to `reach`, with room to double them."""
    return tl.int32 if reach < 2**29 else tl.int64


@functools.cache
def _options(driver: Any, device: torch.device, warps: int, threads: int, fuses: bool) -> dict[str, Any]:
    target = driver.get_current_target()
    warps = warps or max(threads // target.warp_size, 1)
    # The loads are gathers, not the tiles that software pipelining is made for.
    options = {"num_warps": warps, "num_stages": 1, "enable_fp_fusion": fuses}
    # Unless it is told how many registers there are, NVIDIA's assembler spills a few to make room for more threads.
    return options | {"maxnreg": min(2048 // warps, 255)} if target.backend == "cuda" else options


def launch(
    function: Any, programs: int, like: Tensor, *arguments: Any, warps: int = 0, threads: int = 0, fuses: bool = True
) -> None:
    """Run a kernel on the current stream of the device of `like`, with so many `warps` or `threads` in a program.

    `fuses` lets a multiplication and an addition round once.
    """
    if like.is_cuda and like.get_device() != torch.cuda.current_device():
        with torch.cuda.device(like.device):
            launch(function, programs, like, *arguments, warps=warps, threads=threads, fuses=fuses)
        return
    if INTERPRETED:
        run, options = np.errstate(all="ignore")(function.run), {}
    else:
        run, options = function.run, _options(triton.runtime.driver.active, like.device, warps, threads, fuses)
    for first in range(0, programs, _MOST_PROGRAMS):
        run(first, *arguments, grid=(min(programs - first, _MOST_PROGRAMS),), warmup=False, **options)


@functools.cache
def grid_of(block: int, index: tl.dtype) -> Plan:
    return Plan(block=block, index=index)


def run_flat(function: Any, like: Tensor, *arguments: Any) -> None:
    """Launch a kernel that starts as `slots` does, with a thread for each value of `like`."""
    count = like.numel()
    block = block_for(count, 256)
    launch(function, cdiv(count, block), like, count, grid_of(block, index_type(count)), *arguments, threads=block)


@triton.jit
def slots(first: tl.tensor, count: tl.tensor, FLAT: tl.constexpr) -> tl.tuple:
    """The offsets of a program's values, and which of them exist."""
    here = (tl.program_id(0) + first).to(FLAT.index) * FLAT.block + tl.arange(0, FLAT.block)
    return here, here < count


def dense(tensor: Tensor | None) -> Any:
    """A tensor as kernels read it: contiguous, and with bool as bytes."""
    if tensor is None:
        return None
    tensor = (tensor.resolve_neg() if tensor.is_neg() else tensor).contiguous()
    return tensor.view(torch.uint8) if tensor.dtype == torch.bool else tensor


def wanted(output: Tensor) -> Tensor | None:
    """None for an output that was not asked for."""
    return output if output.numel() else None


def bits_of(number: float) -> int:
    """A float64 as a kernel's argument. Triton would round a plain float to float32."""
    bits: int = struct.unpack("q", struct.pack("d", number))[0]
    return bits


def plane_starts(tensor: Tensor, ndim: int) -> tuple[Tensor | None, int]:
    """Where each plane of a tensor starts, or else the step between them. It saves copying one that is broadcast."""
    steps = [(size, stride) for size, stride in zip(tensor.shape[:-ndim], tensor.stride(), strict=False) if size > 1]
    if all(outer == size * inner for (_, outer), (size, inner) in itertools.pairwise(steps)):
        return None, steps[-1][1] if steps else 0
    starts = torch.zeros((), dtype=torch.int64, device=tensor.device)
    for size, stride in steps:
        starts = starts[..., None] + torch.arange(size, device=tensor.device) * stride
    return starts.flatten(), 0


@triton.jit
def plane_start(starts: tl.tensor, step: tl.tensor, plane: tl.tensor) -> tl.tensor:
    return plane * step if starts is None else tl.load(starts + plane)
