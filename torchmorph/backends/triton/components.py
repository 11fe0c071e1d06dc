"""Connected components, by a union-find in which all pixels work at once.

A pixel's parent is an earlier pixel of its plane, at first the start of its run in the row. Parents only ever fall, by
atomic minima, so a stale read still leads to an ancestor. This follows Playne and Hawick, "A New Algorithm for Parallel
Connected-Component Labelling on GPUs".
"""

import functools
import itertools

import torch
import triton
import triton.language as tl
from torch import Tensor

from .. import reference
from ..reference import components
from .launch import Plan, kernel
from .patches import find_strip, in_row, run_strips
from .selection import extremum


@triton.jit
def _root(parents: tl.tensor, pixel: tl.tensor, live: tl.tensor) -> tl.tensor:
    """It halves the path on the way."""
    parent = tl.where(live, tl.load(parents + pixel, live), pixel)
    while tl.max((parent != pixel).to(tl.int32)) > 0:
        beyond = tl.where(parent != pixel, tl.load(parents + parent, parent != pixel), pixel)
        tl.atomic_min(parents + pixel, beyond, beyond != parent, sem="relaxed")
        pixel, parent = parent, beyond
    return pixel


@kernel
def _unite(
    first: tl.tensor, sizes: tl.tuple, GRID: tl.constexpr, image: tl.tensor, parents: tl.tensor, P: tl.constexpr
) -> None:
    strip = find_strip(first, sizes, GRID, 3)
    here, live = in_row(strip, 0)
    pixel, value = (strip.z * strip.height + strip.y) * strip.width + strip.x, tl.load(image + here, live, 0)
    continues = (strip.x > 0) & (tl.load(image + here - 1, live & (strip.x > 0), 0) == value)
    parents += here - pixel
    for k in tl.static_range(P.count):
        z, y, x = strip.z + P.steps[k][0], strip.y + P.steps[k][1], strip.x + P.steps[k][2]
        other = (z * strip.height + y) * strip.width + x
        joins = live & (value != 0) & (z >= 0) & (y >= 0) & (y < strip.height) & (x >= 0) & (x < strip.width)
        joins &= tl.load(image + (here - pixel + other), joins, 0) == value
        # The pixel to the left may have joined the same two runs.
        joins &= tl.load(image + (here - pixel + other - 1), joins & continues & (x > 0), 0) != value
        a, b = pixel.to(tl.int32), other.to(tl.int32)
        while tl.max(joins.to(tl.int32)) > 0:
            a, b = _root(parents, a, joins), _root(parents, b, joins)
            a, b, joins = tl.maximum(a, b), tl.minimum(a, b), joins & (a != b)
            before = tl.atomic_min(parents + a, b, joins, sem="relaxed")
            a, joins = tl.where(joins, before, a), joins & (before != a)


@kernel
def _roots(first: tl.tensor, sizes: tl.tuple, GRID: tl.constexpr, parents: tl.tensor, roots: tl.tensor) -> None:
    strip = find_strip(first, sizes, GRID, 1)
    here, live = in_row(strip, 0)
    tl.store(roots + here, _root(parents + (here - strip.x), strip.x.to(tl.int32), live), live)


@functools.cache
def _plan(connectivity: int, ndim: int) -> Plan:
    """The steps to the neighbours in earlier rows."""
    moves = itertools.product(*[(-1, 0, 1) if ndim > axis else (0,) for axis in (2, 1, 0)])
    steps = [move for move in moves if move[:2] < (0, 0) and sum(map(abs, move)) <= connectivity]
    return Plan(steps=steps, count=len(steps))


def _first_pixels(image: Tensor, connectivity: int, ndim: int) -> Tensor:
    positions = torch.arange(image.shape[-ndim:].numel(), dtype=torch.int32, device=image.device).view(
        image.shape[-ndim:]
    )
    starts = torch.where(image != image.roll(1, -1), positions, positions[..., :1])
    parents, roots = starts.cummax(-1).values.contiguous(), starts.new_empty(starts.shape)
    run_strips(_unite, image, ndim, 1, parents, _plan(connectivity, ndim))
    run_strips(_roots, parents.flatten(-ndim), 1, 1, roots)
    return roots


label = functools.partial(reference.label, first_pixels=_first_pixels)
keep_components = functools.partial(reference.keep_components, first_pixels=_first_pixels)
seeded = functools.partial(components.seeded, first_pixels=_first_pixels)
fill_label_holes = functools.partial(reference.fill_label_holes, first_pixels=_first_pixels, extremum=extremum)
clear_label_border = functools.partial(reference.clear_label_border, first_pixels=_first_pixels)
label_dilation = functools.partial(reference.label_dilation, extremum=extremum)
spread_out = functools.partial(reference.spread_out, extremum=extremum)
