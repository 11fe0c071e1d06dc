"""Flat extrema over a footprint of moderate size, by its chords: the runs of cells in its rows.

A thread walks down its column. It reads each row once, finds the extrema of all chords there, and joins each to the
window in which the row plays that part. It carries one unfinished result for each row of the footprint.
"""

import functools

import triton
import triton.language as tl
from torch import Tensor

from . import launch
from .borders import fill_for_extrema
from .launch import Plan, kernel, power_of_2
from .networks import Network, evaluate
from .numbers import repeated, store, widened
from .patches import Footprint, Patch, Strip, find_strip, in_row, is_interior, read_patch, run_strips, words_of

_LONGEST_SIDE, _LONGEST_IF_FILLED, _MOST_TAPS = 41, 33, 45  # for which the registers suffice
_ENOUGH_THREADS = 1 << 18  # to fill the largest devices
_MOST_ROWS = 256


@triton.jit
def _steps(
    image: tl.tensor, values: tl.tensor, strip: Strip, fill: tl.tensor, P: tl.constexpr, INTERIOR: tl.constexpr
) -> None:
    """The patch is a few rows, at the top of the footprint. What is carried into the first of them is never stored."""
    carried = repeated(widened(tl.zeros(strip.x.shape, image.dtype.element_ty)), P.height - 1)
    start, live = in_row(strip, 0)
    rows = tl.where(live, tl.minimum(strip.rows, strip.height - strip.y), 0).to(tl.uint32)
    for top in range(0, strip.rows + P.height - 1, P.rows):
        joined = evaluate(read_patch(image, strip, top, fill, P, INTERIOR)[0] + carried, P.network)
        for k in tl.static_range(P.rows):
            row = tl.cast(top, tl.int32) + (P.rows - P.height - k)
            store(
                values + start + row.to(start.dtype) * strip.width, joined[P.height - 1 + k], row.to(tl.uint32) < rows
            )
        carried = joined[: P.height - 1]


@kernel
def _walk(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    values: tl.tensor,
    fill: tl.tensor,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, 2)
    if is_interior(strip, P):
        _steps(image, values, strip, fill, P, True)
    else:
        _steps(image, values, strip, fill, P, False)


def _extrema_of(rows: list[list[range]], taps: list[int], network: Network) -> list[list[int]]:
    """For each row of chords, its extremum over one row of taps. A chord is covered by the shorter ones."""
    extrema = {range(place, place + 1): [tap] for place, tap in enumerate(taps)}
    for chord in sorted({chord for row in rows for chord in row}, key=lambda x: (len(x), x.start)):
        parts, covered = [], chord.start
        while covered < chord.stop:
            known = (x for x in extrema if chord.start <= x.start <= covered and x.stop <= chord.stop)
            parts.append(max(known, key=lambda x: x.stop))
            covered = parts[-1].stop
        extrema[chord] = network.joined([extrema[part] for part in parts])
    return [network.joined([extrema[chord] for chord in row]) for row in rows]


@functools.lru_cache(maxsize=256)
def _plan(footprint: Footprint, maximum: bool, words: int) -> Plan | None:
    """Output `y` is the window in which the last row of a step plays row `y` of the footprint, or would."""
    footprint, registers = footprint.for_flat_extrema(), max(footprint.size) * words
    if registers > (_LONGEST_IF_FILLED if footprint.border in ("ignore", "constant") else _LONGEST_SIDE):
        return None
    step = min(_MOST_TAPS // registers, 4)
    chords, columns = footprint.chords(), sorted({x for *_, x in footprint.cells()})
    top = chords[0][1]
    rows: list[list[range]] = [[] for _ in range(top, chords[-1][1] + 1)]
    for _, y, x, length in chords:
        rows[y - top].append(range(columns.index(x), columns.index(x) + length))
    patch = Patch(footprint, step, [(0, top, x) for x in columns])
    network = Network(len(patch.taps) + len(rows) - 1, maximum)
    parts = [_extrema_of(rows, taps, network) for taps in patch.windows]
    outputs = []
    for y in range(len(rows) + step - 1):
        fresh = [part[y - k] for k, part in enumerate(reversed(parts)) if 0 <= y - k < len(rows)]
        outputs += network.merged(network.joined(fresh), [len(patch.taps) + y - step] if y >= step else [])
    return patch.planned(network=network.planned(outputs), height=len(rows))


def walk_down(image: Tensor, maximum: bool, footprint: Footprint, fill: float, values: Tensor) -> bool:
    """Fill `values`, unless the window does not suit."""
    plan = _plan(footprint, maximum, words_of(image)) if footprint.ndim == 2 else None
    if plan is None:
        return False
    # A strip is at least about as tall as the footprint, since it reads that many rows before its first result.
    rows = max(power_of_2(plan.height.value * 3 // 4), min(image.numel() // _ENOUGH_THREADS, _MOST_ROWS))
    fill = fill_for_extrema(footprint.border, fill, image, maximum)
    run_strips(_walk, image, 2, 2 if launch.ENLARGED else min(rows, image.shape[-2]), values, fill, plan, block=64)
    return True
