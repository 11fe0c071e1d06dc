"""Times two functions in turns, after checking that they agree."""

import ctypes
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data
import torch

from trainers.tables import header, row

THREADS = 2


def camera(dtype: str, side: int = 1024) -> torch.Tensor:
    """scikit-image's `camera`, tiled or cropped to a square, as uint8 or as floats in [0, 1]."""
    image = torch.from_numpy(np.tile(skimage.data.camera(), (-(-side // 512),) * 2)[:side, :side].copy())
    return image if dtype == "uint8" else image.to(getattr(torch, dtype)) / 255


def equal(ours: Any, theirs: Any) -> None:
    np.testing.assert_array_equal(np.asarray(ours), np.asarray(theirs))


def close_to_array(ours: torch.Tensor, theirs: Any) -> None:
    close(ours, torch.from_numpy(np.asarray(theirs)))


def close(ours: Any, theirs: Any) -> None:
    torch.testing.assert_close(ours, theirs, rtol=1e-3, atol=1e-3)


@dataclass
class Case:
    name: str
    ours: Callable[[], Any]
    peer: str
    theirs: Callable[[], Any]
    target: float | None = None  # the least wanted ratio of the peer's time to ours
    agree: Callable[[Any, Any], None] | None = equal  # None where the peer is our own code on another input
    copied: torch.Tensor | None = None  # for a cheap operator: its input, whose plain copy is the limit


def median_times(functions: Sequence[Callable[[], Any]], seconds: float) -> list[float]:
    """The median time of each function. They take turns, in bursts, so that a noisy machine slows all alike."""
    times: list[list[float]] = [[] for _ in functions]
    deadline, turns = time.perf_counter() + seconds, 0
    while turns < 3 or time.perf_counter() < deadline:
        turns += 1
        for function, samples in zip(functions, times, strict=True):
            time.sleep(0.01)  # lets the other library's spinning threads go to sleep
            burst_end = time.perf_counter() + 0.04
            while (start := time.perf_counter()) < burst_end:
                function()
                samples.append(time.perf_counter() - start)
    return [statistics.median(samples) for samples in times]


def peak_memory(function: Callable[[], Any]) -> float:
    """How far one call raises the resident memory, in MB, its result included. NaN outside Linux with glibc."""

    def status(field: str) -> int:
        return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])

    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return float("nan")
    before = status("VmRSS")
    result = function()
    peak = status("VmHWM")
    del result
    return max(peak - before, 0) * 1024 / 1e6


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def compare(cases: Sequence[Case], seconds: float, unit: str = "ms") -> None:
    """Prints a row for each case. Columns that would be empty are left out, and so is the memory of small calls."""
    rows, scale = [], {"ms": 1e3, "µs": 1e6}[unit]
    for case in cases:
        if case.agree:
            case.agree(case.ours(), case.theirs())
        functions = [case.ours, case.theirs, *([] if case.copied is None else [case.copied.clone])]
        ours, theirs, *copy = median_times(functions, seconds)
        ratio = theirs / ours
        memory = [figure(peak_memory(function)) if unit == "ms" else "" for function in functions[:2]]
        target = "" if case.target is None else f"{case.target:g}" + (" **missed**" if ratio < case.target else "")
        rows.append(
            {
                "case": case.name,
                unit: figure(ours * scale),
                f"copy {unit}": figure(copy[0] * scale) if copy else "",
                "MB": memory[0],
                "peer": case.peer,
                f"peer {unit}": figure(theirs * scale),
                "peer MB": memory[1],
                "speed-up": figure(ratio),
                "target": target,
            }
        )
    if rows:
        columns = [name for name in rows[0] if any(cells[name] for cells in rows)]
        header(*columns)
        for cells in rows:
            row(*(cells[name] for name in columns))
