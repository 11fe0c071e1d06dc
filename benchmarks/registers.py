"""Compiles every Triton kernel for GPUs that need not be present, and prints the registers that each takes.

The launchers run as they would on a GPU, on meta tensors, so signatures and launch settings are the real ones.
"""

import argparse
import math
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

import torchmorph as tm
from torchmorph.backends import triton as backend
from torchmorph.backends.cascade import stage_shapes
from torchmorph.backends.members import Growth, Pilot
from torchmorph.backends.order import Order
from torchmorph.backends.window import Window

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


class Usage(NamedTuple):
    kernel: str
    registers: int
    spilled: int  # bytes


class StandIn:
    """Stands in for a device, as far as compiling needs one."""

    def __init__(self, name: str) -> None:
        self.get_current_device = lambda: name
        self.get_current_stream = lambda _: None
        self.get_current_target = lambda: TARGETS[name]


def _usage(compiled: Any) -> Usage:
    if "amdgcn" in compiled.asm:
        text, fields = compiled.asm["amdgcn"], (r"\.vgpr_count:\s*", r"\.private_segment_fixed_size:\s*")
    else:
        with tempfile.NamedTemporaryFile() as file:
            file.write(compiled.asm["cubin"])
            file.flush()
            command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name]
            text, fields = subprocess.check_output(command, text=True), ("REG:", "STACK:", "LOCAL:")
    registers, *spills = (int(re.search(field + r"(\d+)", text)[1]) for field in fields)
    return Usage(compiled.name, registers, sum(spills))


def compiled_by(call: Callable[[], object], target: str) -> list[Usage]:
    """Run a launcher, and compile its kernels instead of launching them."""
    kernels, run = [], triton.JITFunction.run
    triton.runtime.driver.set_active(StandIn(target))
    triton.JITFunction.run = lambda *arguments, **options: kernels.append(run(*arguments, **options | {"warmup": True}))
    try:
        with mock.patch.object(torch.Tensor, "item", return_value=0):  # ends the sweeps of a reconstruction
            call()
    finally:
        triton.JITFunction.run = run
    return [_usage(kernel) for kernel in dict.fromkeys(kernels)]


def _new(*shape: int, dtype: torch.dtype = torch.float32) -> torch.Tensor:
    return torch.empty(shape, dtype=dtype, device="meta")


def _window(k: int, border: str, ndim: int = 2, mask: torch.Tensor | None = None) -> Window:
    return Window(mask, [k] * ndim, [k // 2] * ndim, border, 0.5 if border == "constant" else 0)


def _mrl(x: torch.Tensor, k: int) -> Iterator[tuple[str, Callable[[], object]]]:
    h, plane, window = x.new_empty(len(x), k, k), x.new_empty(len(x)), _window(k, "replicate")
    yield f"MRL {k}x{k}", partial(backend.mrl, x, h, h, plane, plane, True, window)
    yield f"MRL {k}x{k}, backward", partial(backend.mrl_backward, x, x, x, h, h, plane, 1e-3, "gaussian", True, window)


def _soft(name: str, x: torch.Tensor, kind: str, k: int, count: int) -> Iterator[tuple[str, Callable[[], object]]]:
    bank = x, x.new_empty(*x.shape[:2], x.shape[1], k, k), x.new_empty(*x.shape[:2], count), None, kind
    window = _window(k, "replicate" if "rank" in kind or "sorted" in kind else "ignore")
    yield f"{name}, {k}x{k}", partial(backend.aggregate, *bank, window)
    yield f"{name}, {k}x{k}, backward", partial(backend.aggregate_backward, x, *bank, True, window)


def usual_cases() -> Iterator[tuple[str, Callable[[], object]]]:
    """Every kernel, at usual sizes, in float32."""
    x, h = _new(4, 512, 512), _new(4, 7, 7)
    ignoring, replicating = _window(7, "ignore"), _window(7, "replicate")
    winners = _new(*x.shape, dtype=torch.uint8)
    yield "dilation 3x3", partial(backend.extremum, x, None, True, False, _window(3, "ignore"))
    yield "dilation 7x7, heights, winners", partial(backend.extremum, x, h, True, True, ignoring)
    yield "their backward pass", partial(backend.spread, x, winners, True, ignoring)
    yield "their forward derivative", partial(backend.pick, x, h, winners, ignoring)
    yield "dilation, disc 20", partial(backend.extremum, x, None, True, False, _window(41, "ignore", 2, tm.disk(20)))
    yield "erosion, long box, winners", partial(backend.extremum, x, None, False, True, _window(101, "ignore"))
    large = _window(101, "ignore", 2, tm.disk(50))
    yield "erosion, large footprint, winners", partial(backend.extremum, x, None, False, True, large)
    yield "dilation 15x15, heights", partial(backend.extremum, x, _new(4, 15, 15), True, False, _window(15, "ignore"))
    yield "median 7x7", partial(backend.rank, x, None, 0, 0.5, False, replicating)
    yield "median 15x15, winners", partial(backend.rank, x, None, 0, 0.5, True, _window(15, "replicate"))
    yield (
        "median 5x5, missing pixels",
        partial(backend.rank_or_mode, x, x.bool(), Order(0, 0.5), False, _window(5, "ignore")),
    )
    yield "median 15x15, heights", partial(backend.rank, x, _new(4, 15, 15), 0, 0.5, False, _window(15, "replicate"))
    yield "Gaussian of 9 taps", partial(backend.correlate, x, _new(9), _window(9, "replicate", 1))
    yield "Gaussian of 99 taps", partial(backend.correlate, x, _new(99), _window(99, "replicate", 1))
    yield from _mrl(x, 3)
    for name, kind, inputs, count in [
        ("max-plus, 4 to 4 channels", "max", 4, 0),
        ("soft rank", "soft_rank", 1, 2),
        ("L-filter", "sorted_sum", 1, 49),
        ("MRL bank, 4 to 4 channels", "gaussian_rank", 4, 2),
        ("log-sum-exp", "logsumexp", 1, 1),
        ("SMorph", "smorph", 1, 1),
        ("LMorph", "lmorph", 1, 1),
        ("PConv", "pconv", 1, 50),
    ]:
        image = _new(4, inputs, 512, 512)
        yield from _soft(name, image, kind, 7, count)
    yield from _soft("soft rank", x[:, None], "soft_rank", 3, 2)

    pilot, pixels = Pilot(_new(4, 1, 512, 512), 2, 2), 512 * 512
    keys, members = _new(4, pixels, 1, dtype=torch.int64), _new(4, pixels, 150, dtype=torch.int16)
    yield "REGSE 25, members", partial(backend.grow_members, pilot, Growth(25), 0, pixels, 25)
    yield "REGSE 150, measures", partial(backend.grow_measures, pilot, Growth(150), 0, pixels, 150)
    volume = Pilot(_new(1, 64, 64, 64), 3, 3)
    yield "REGSE 25 in a volume", partial(backend.grow_members, volume, Growth(25), 0, 64**3, 25)
    yield "amoebas of radius 5", partial(backend.grow_members, pilot, Growth(0, 5.0, 0.1), 0, pixels, 121)
    planes, positions = _new(4, 1, pixels), _new(4, 1, pixels, dtype=torch.int32)
    yield "pixels to keys", partial(backend.to_keys, planes, True)
    yield "keys to positions", partial(backend.to_positions, keys, False)
    yield "copying the chosen pixels", partial(backend.member_pick, planes, positions)
    yield "gather over 150 members", partial(backend.member_reduce, keys, members, 0, False, keys)
    yield "scatter over 150 members", partial(backend.member_reduce, keys, members, 0, True, keys)
    yield "rank over 150 members", partial(backend.member_select, keys, members, 0, 0, 0.5, keys)
    lanes, cells, each = _new(4, pixels, 32, dtype=torch.int64), _new(4, 32, 9), _new(4, 32)
    yield "scatter over 150 members, 32 channels", partial(backend.member_reduce, lanes, members, 0, True, lanes)
    features, listed = lanes.float(), (_new(4, pixels, 9, dtype=torch.int16), 0, cells, cells, each)
    yield "MRL over 9 members, 32 channels", partial(backend.member_mrl, features, *listed, each)
    yield (
        "MRL over 9 members, 32 channels, backward",
        partial(backend.member_mrl_backward, features, features, features, *listed, 1e-3, "gaussian"),
    )
    table = _new(*x.shape, dtype=torch.int32), _new(999, 33, 2, dtype=torch.int32)
    yield "structure tensor to ellipses", partial(backend.ellipse_shapes, x, x, x)
    yield "gather over ellipses to 16", partial(backend.ellipse_reduce, keys, *table, False)
    yield "scatter over ellipses to 16", partial(backend.ellipse_reduce, keys, *table, True)
    yield "rank over ellipses to 16", partial(backend.ellipse_select, keys, *table, 16, 0, 0.5)
    soft = x, _new(4, 8, 512, 512), 0.1, True, _window(33, "ignore")
    yield "soft ellipses to 16", partial(backend.soft_ellipse, *soft)
    yield "soft ellipses to 16, backward", partial(backend.soft_ellipse_backward, x, *soft)
    shared = _new(4, 32, 512, 512), _new(4, 1, 8, 512, 512), *soft[2:]
    yield "soft ellipses to 16, 32 channels, backward", partial(backend.soft_ellipse_backward, shared[0], *shared)
    yield "reconstruction", partial(backend.reconstruct, x, x, True, 2, 2)
    yield "distance transform, later axes", partial(backend.distance, x.bool(), [1.0, 1.0], "euclidean", True)
    yield "label", partial(backend.label, x.bool(), 2, 2)
    colours, weights = _new(1, 3, 512, 512), _new(1, sum(map(math.prod, stage_shapes(3, 16))))
    stage = *[colours] * 3, colours[:, :0], weights, _new(1, 1, 16)
    yield "a stage of a colour MRLNet", partial(backend.mrl_cascade, *stage)
    yield "a stage of a colour MRLNet, backward", partial(backend.mrl_cascade_backward, colours, *stage)
    yield "its first estimate", partial(backend.first_estimate, colours)


def largest_cases() -> Iterator[tuple[str, Callable[[], object]]]:
    """The most that each kernel with a compiled window takes on, which is slow to compile."""
    for x, sides in (
        (_new(4, 512, 512), (9, 7, 7, 5)),
        (_new(4, 512, 512, dtype=torch.float64), (6, 5, 4, 3)),
    ):
        flat, raised, *mrl = sides
        kind, window = str(x.dtype).removeprefix("torch."), partial(_window, border="constant")
        for k in (flat, flat - 2):
            yield f"{kind} median {k}", partial(backend.rank, x, None, 0, 0.5, True, window(k))
        heights = x.new_empty(4, raised, raised)
        yield f"{kind} rank {raised}, heights", partial(backend.rank, x, heights, 0, 0.5, True, window(raised))
        yield (
            f"{kind} erosion {raised}, heights",
            partial(backend.extremum, x, heights, False, True, _window(raised, "ignore")),
        )
        yield f"{kind} erosion {flat}", partial(backend.extremum, x, None, False, True, _window(flat, "ignore"))
        yield f"{kind} sum {flat}", partial(backend.window_sum, x, window(flat))
        yield f"{kind} backward {flat}", partial(backend.spread, x, x.byte(), True, window(flat))
        yield (
            f"{kind} median {raised}, gaps",
            partial(backend.rank_or_mode, x, x.bool(), Order(0, 0.5), True, window(raised)),
        )
        k = mrl[-1]
        for reducer, count in (("soft_rank", 2), ("sorted_sum", k * k), ("lmorph", 1), ("pconv", k * k + 1)):
            yield from _soft(f"{kind} {reducer}", x[:, None], reducer, k, count)
        for k in mrl:
            yield from ((f"{kind} {name}", call) for name, call in _mrl(x, k))


def other_cases() -> Iterator[tuple[str, Callable[[], object]]]:
    """The branches that the usual cases leave out: other dtypes, borders, dimensions and sizes."""
    volume, signal = _new(2, 9, 40, 40, dtype=torch.bfloat16), _new(3, 2**31 + 5, dtype=torch.uint8)
    ball, wide = _window(5, "symmetric", 3, tm.ball(2)), _new(2, 64, 64, dtype=torch.float64)
    heights, plane = _new(2, 3, 3, dtype=torch.float64), _new(2, dtype=torch.float64)
    yield "bfloat16 volume", partial(backend.extremum, volume, None, False, True, ball)
    yield (
        "long uint8 signal",
        partial(backend.extremum, signal, _new(3, 5, dtype=torch.int64), False, False, _window(5, "constant", 1)),
    )
    yield "bool pixel", partial(backend.extremum, _new(1, 1, dtype=torch.bool), None, True, False, _window(1, "ignore"))
    yield (
        "uint16 median 101",
        partial(backend.rank, wide.to(torch.uint16), None, 0, 0.5, False, _window(101, "reflect")),
    )
    yield "int64 rank 1", partial(backend.rank, wide.long(), None, 1, -1.0, False, _window(3, "circular"))
    yield "half backward 15", partial(backend.spread, wide.half(), wide.byte(), True, _window(15, "constant"))
    yield "int64 correlation", partial(backend.min_correlate, wide.long(), heights.long(), _window(3, "constant"))
    yield (
        "float64 MRL",
        partial(
            backend.mrl_backward, wide, wide, wide, heights, heights, plane, 0.0, "sech2", False, _window(3, "constant")
        ),
    )
    listed = _new(2, 9, 99, dtype=torch.float64)
    bank = listed, _new(2, 1, 9, 1, dtype=torch.float64), _new(2, 1, 2, dtype=torch.float64), listed.bool(), "soft_rank"
    yield (
        "float64 soft rank of members",
        partial(backend.aggregate_backward, listed[:, :1], *bank, False, _window(1, "replicate", 1)),
    )
    colour = Pilot(_new(3, 9, 40, 40, dtype=torch.float64), 3, 1)
    yield "colour amoebas in a volume", partial(backend.grow_measures, colour, Growth(0, 5.0, 0.1), 1, 99, 1089)
    sums = wide.view(2, -1, 4)
    yield "sums over members", partial(backend.member_reduce, sums, _new(2, 1, 1, dtype=torch.int32), 1, True, sums)
    yield "float64 ellipses", partial(backend.ellipse_shapes, wide, wide, wide)
    yield (
        "float64 soft erosion",
        partial(backend.soft_ellipse_backward, wide, wide, _new(2, 8, 1, 1).double(), 1.0, False, _window(3, "ignore")),
    )
    yield "zones of a volume", partial(backend.zone_minimum, volume, volume.long(), 1, 3)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.registers", description=__doc__)
    parser.add_argument(
        "targets", nargs="*", default=list(TARGETS), help=f"any of {', '.join(TARGETS)}; all by default"
    )
    parser.add_argument("--all", action="store_true", help="add other dtypes, borders and sizes")
    parser.add_argument("--largest", action="store_true", help="add the largest windows that are compiled in")
    parser.add_argument("-k", default="", metavar="PATTERN", help="only the cases whose name matches")
    parser.add_argument(
        "--part", nargs=2, type=int, default=(0, 1), metavar=("I", "N"), help="only every Nth case, from the Ith on"
    )
    options = parser.parse_args()
    if backend.INTERPRETED or set(options.targets) - set(TARGETS):
        parser.error(f"unset TRITON_INTERPRET, and choose targets from {', '.join(TARGETS)}")
    print("| case | kernels |", " | ".join(options.targets), "| seconds | bytes spilled |")
    print("|---" * (len(options.targets) + 4) + "|")
    cases = chain(usual_cases(), other_cases() if options.all else (), largest_cases() if options.largest else ())
    for name, call in islice(cases, options.part[0], None, options.part[1]):
        if re.search(options.k, name):
            start = time.perf_counter()
            found = [compiled_by(call, target) for target in options.targets]
            seconds = (time.perf_counter() - start) / len(found)
            kernels = ", ".join(dict.fromkeys(usage.kernel for usage in found[0]))
            registers = (str(max(usage.registers for usage in usages)) for usages in found)
            spilled = max(usage.spilled for usages in found for usage in usages)
            print("|", " | ".join([name, kernels, *registers, f"{seconds:.1f}", str(spilled)]), "|", flush=True)


if __name__ == "__main__":
    main()
