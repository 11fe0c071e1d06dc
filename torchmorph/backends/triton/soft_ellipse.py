"""The soft maximum over per-pixel ellipses.

A weight is the same at opposite offsets, so every pass gathers, from its own fields or from the other pixel's. There
are no atomics. Tiles are `(cells, G, pixels)`: a program makes each weight once for `G` planes that share it.
"""

from functools import partial

import triton
import triton.language as tl
from torch import Tensor

from ..window import Window
from .bank import At, Bank, locate, ordinals, reach, window_bank
from .launch import CRAMPED, Tile, bits_of, cdiv, dense, kernel, power_of_2
from .numbers import along_cells, decay, difference, from_bits, largest

_TILING = partial(Tile.streaming, block=128)
_MOST_SHARING = 4 // CRAMPED


@triton.jit
def _planes(bank: Bank, at: At, G: tl.constexpr) -> tl.tuple:
    """How far a program's planes are from the first of their group, the offsets of its pixels, and which are live."""
    plane = at.plane % bank.outputs * G + tl.arange(0, G)[None, :, None]
    shift = tl.minimum(plane, bank.inputs - 1) * at.pixels
    here = at.plane // bank.outputs * bank.inputs * at.pixels + at.pixel[:, None, :] + shift
    return shift, here, at.live[:, None, :] & (plane < bank.inputs)


@triton.jit
def _weight(
    bank: Bank, at: At, fields: tl.tensor, start: tl.tensor, OTHER_OWNS: tl.constexpr, ALIKE: tl.constexpr
) -> tl.tuple:
    """For a chunk of offsets: the other pixels of the group's first plane, their weights, and the parts of those."""
    ordinal, group, step = ordinals(bank, start), at.plane // bank.outputs, tl.cast(1 if ALIKE else at.pixels, tl.int64)
    first = group * bank.inputs * at.pixels
    other, inside, _ = reach(bank, at, ordinal)
    other = tl.where(inside, other, first + at.pixel)[:, None, :]
    dtype: tl.constexpr = fields.dtype.element_ty
    cell = bank.cells + tl.minimum(ordinal, bank.n - 1)[:, None, :]
    y, x = tl.load(cell + bank.n).to(dtype), tl.load(cell + 2 * bank.n).to(dtype)
    f = fields + 8 * group * step
    if not ALIKE:
        f += other - first if OTHER_OWNS else at.pixel[:, None, :]
    form = tl.load(f) * (x * x) + tl.load(f + step) * (x * y) + tl.load(f + 2 * step) * (y * y)
    v = tl.load(f + 3 * step) * x + tl.load(f + 4 * step) * y
    c = tl.load(f + 5 * step) * x + tl.load(f + 6 * step) * y
    k = tl.load(f + 7 * step)
    e, a, b = tl.maximum(1 - form, 0.0), tl.maximum(1 - v * v, 0.0), tl.maximum(1 - c * c, 0.0)
    return other, tl.where(inside[:, None, :], e * e + k * (a * b) * (a * b), 0.0), (x, y, k, v, c, e, a, b)


@triton.jit
def _boltzmann(f: tl.tensor, top: tl.tensor, temperature: tl.tensor) -> tl.tensor:
    return tl.where(f == top, 1.0, decay(-tl.abs(difference(f, top)) / temperature))


@kernel
def _soft_ellipse(
    first: tl.tensor,
    bank: Bank,
    fields: tl.tensor,
    bits: tl.tensor,
    values: tl.tensor,
    grads: tl.tensor,
    per_mass: tl.tensor,
    per_weight: tl.tensor,
    SCATTER: tl.constexpr,
    ALIKE: tl.constexpr,
    G: tl.constexpr,
) -> None:
    """Given `grads`, it leaves notes for the backward pass: the largest member in `values`, and two ratios."""
    at, temperature = locate(first, bank), from_bits(bits).to(values.dtype.element_ty)
    shift, here, live = _planes(bank, at, G)
    top = tl.full((1, G, bank.BLOCK), float("-inf"), temperature.dtype)
    mass, nans, weight = tl.zeros_like(top), tl.zeros_like(top), tl.zeros((1, 1, bank.BLOCK), temperature.dtype)
    for start in range(0, bank.n, bank.N):
        other, w, _ = _weight(bank, at, fields, start, SCATTER, ALIKE)
        f = tl.load(bank.image + other + shift)
        higher = tl.maximum(top, largest(tl.where((w > 0) & (f == f), f, top)))
        mass = mass * _boltzmann(top, higher, temperature) + along_cells(w * _boltzmann(f, higher, temperature))
        top, weight, nans = higher, weight + along_cells(w), nans + along_cells(tl.where((w > 0) & (f != f), f, 0.0))
    if grads is None:
        tl.store(values + here, top + temperature * tl.log(mass / weight) + nans, live)
    else:
        grad = tl.load(grads + here)
        tl.store(values + here, top, live)
        tl.store(per_mass + here, tl.where(nans == 0, grad / mass, 0.0), live)
        tl.store(per_weight + here, tl.where(nans == 0, grad / weight, 0.0), live)


@kernel
def _soft_ellipse_backward(
    first: tl.tensor,
    bank: Bank,
    fields: tl.tensor,
    bits: tl.tensor,
    tops: tl.tensor,
    per_mass: tl.tensor,
    per_weight: tl.tensor,
    to_image: tl.tensor,
    to_fields: tl.tensor,
    SCATTER: tl.constexpr,
    ALIKE: tl.constexpr,
    G: tl.constexpr,
) -> None:
    """`to_fields` has eight numbers for each pixel of each program, or if `ALIKE` for each program."""
    at, temperature = locate(first, bank), from_bits(bits).to(tops.dtype.element_ty)
    shift, here, live = _planes(bank, at, G)
    total = tl.zeros((1, G, bank.BLOCK), temperature.dtype)
    for start in range(0, bank.n, bank.N):
        output, w, _ = _weight(bank, at, fields, start, not SCATTER, ALIKE)
        output += shift
        pull = _boltzmann(tl.load(bank.image + here), tl.load(tops + output), temperature) * tl.load(per_mass + output)
        total += along_cells(tl.where(w > 0, w * pull, 0.0))
    tl.store(to_image + here, total, live)

    zero = tl.zeros((1, 1, bank.BLOCK), temperature.dtype)
    s0, s1, s2, s3, s4, s5, s6, s7 = zero, zero, zero, zero, zero, zero, zero, zero
    for start in range(0, bank.n, bank.N):
        member, w, parts = _weight(bank, at, fields, start, False, ALIKE)
        x, y, k, v, c, e, a, b = parts
        reader, read = member + shift if SCATTER else here, here if SCATTER else member + shift
        pull = _boltzmann(tl.load(bank.image + read), tl.load(tops + reader), temperature) * tl.load(per_mass + reader)
        to_weight = tl.where(live & (w > 0), temperature * (pull - tl.load(per_weight + reader)), 0.0)
        to_weight = tl.sum(to_weight, 1, keep_dims=True)
        to_form, both = -2 * e * to_weight, a * b * to_weight
        to_v, to_c = -4 * k * both * b * v, -4 * k * both * a * c
        s0, s1 = s0 + along_cells(to_form * x * x), s1 + along_cells(to_form * x * y)
        s2, s3, s4 = s2 + along_cells(to_form * y * y), s3 + along_cells(to_v * x), s4 + along_cells(to_v * y)
        s5, s6, s7 = s5 + along_cells(to_c * x), s6 + along_cells(to_c * y), s7 + along_cells(both * a * b)
    sums = s0, s1, s2, s3, s4, s5, s6, s7
    for i in tl.static_range(8):
        if ALIKE:
            tl.store(to_fields + 8 * (tl.program_id(0).to(tl.int64) + first) + i, tl.sum(sums[i]))
        else:
            tl.store(to_fields + (8 * at.plane + i) * at.pixels + at.pixel[:, None, :], sums[i], at.live[:, None, :])


def _bank(image: Tensor, fields: Tensor, window: Window) -> tuple[Bank, bool, int]:
    """With `ALIKE` and `G`. Its inputs are the planes of a group, and its outputs the parts that they come in."""
    group = image.shape[:-2].numel() // fields.shape[:-3].numel()
    sharing = min(power_of_2(group), _MOST_SHARING)
    bank = window_bank(image, None, window, _TILING)._replace(inputs=group, outputs=cdiv(group, sharing))
    return bank, fields.shape[-2:] == (1, 1), sharing


def soft_ellipse(image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window) -> Tensor:
    values, (bank, *sharing) = image.new_empty(image.shape), _bank(image, fields, window)
    bank.run(_soft_ellipse, dense(fields), bits_of(temperature), values, None, None, None, scatter, *sharing)
    return values


def soft_ellipse_backward(
    grad: Tensor, image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window
) -> tuple[Tensor, Tensor]:
    tops, per_mass, per_weight, to_image = (image.new_empty(image.shape) for _ in range(4))
    bank, alike, sharing = _bank(image, fields, window)
    parts = fields.new_empty((*fields.shape[:-3], bank.outputs * (bank.blocks() if alike else 1), *fields.shape[-3:]))
    shared, options = (dense(fields), bits_of(temperature), tops), (scatter, alike, sharing)
    bank.run(_soft_ellipse, *shared, dense(grad), per_mass, per_weight, *options)
    bank.run(_soft_ellipse_backward, *shared, per_mass, per_weight, to_image, parts, *options)
    return to_image, parts.squeeze(-4) if parts.shape[-4] == 1 else parts.sum(-4)
