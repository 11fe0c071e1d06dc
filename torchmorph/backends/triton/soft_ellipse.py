"""The soft maximum over per-pixel ellipses.

A weight is the same at opposite offsets, so every pass gathers, from its own fields or from the other pixel's. There
are no atomics.
"""

from functools import partial

import triton
import triton.language as tl
from torch import Tensor

from ..window import Window
from .bank import Bank, locate, ordinals, own, reach, window_bank
from .launch import Tile, bits_of, dense, kernel
from .numbers import along_cells, decay, difference, from_bits, largest

_TILING = partial(Tile.streaming, block=128)


@triton.jit
def _weight(bank: Bank, at: tl.tuple, fields: tl.tensor, start: tl.tensor, OTHER_OWNS: tl.constexpr) -> tl.tuple:
    """For a chunk of offsets: the other pixels, their weights, and what those are made of."""
    ordinal = ordinals(bank, start)
    other, inside, _ = reach(bank, at, ordinal)
    other = tl.where(inside, other, own(bank, at))
    dtype: tl.constexpr = fields.dtype.element_ty
    cell = bank.cells + tl.minimum(ordinal, bank.n - 1)
    y, x = tl.load(cell + bank.n).to(dtype), tl.load(cell + 2 * bank.n).to(dtype)
    step = tl.cast(bank.pixels, tl.int64)
    f = fields + 7 * at[0] * step + (other if OTHER_OWNS else own(bank, at))
    form = tl.load(f) * (x * x) + tl.load(f + step) * (x * y) + tl.load(f + 2 * step) * (y * y)
    v = tl.load(f + 3 * step) * x + tl.load(f + 4 * step) * y
    c = tl.load(f + 5 * step) * x + tl.load(f + 6 * step) * y
    k = tl.load(f + 7 * step)
    e, a, b = tl.maximum(1 - form, 0.0), tl.maximum(1 - v * v, 0.0), tl.maximum(1 - c * c, 0.0)
    return other, tl.where(inside, e * e + k * (a * b) * (a * b), 0.0), (x, y, k, v, c, e, a, b)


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
) -> None:
    """Given `grads`, it leaves notes for the backward pass: the largest member in `values`, and two ratios."""
    at = locate(first, bank)
    here, temperature = own(bank, at), from_bits(bits).to(values.dtype.element_ty)
    top = tl.full((1, bank.BLOCK), float("-inf"), temperature.dtype)
    mass, weight, nans = tl.zeros_like(top), tl.zeros_like(top), tl.zeros_like(top)
    for start in range(0, bank.n, bank.N):
        other, w, _ = _weight(bank, at, fields, start, SCATTER)
        f = tl.load(bank.image + other)
        higher = tl.maximum(top, largest(tl.where((w > 0) & (f == f), f, top)))
        mass = mass * _boltzmann(top, higher, temperature) + along_cells(w * _boltzmann(f, higher, temperature))
        top, weight, nans = higher, weight + along_cells(w), nans + along_cells(tl.where((w > 0) & (f != f), f, 0.0))
    if grads is None:
        tl.store(values + here, top + temperature * tl.log(mass / weight) + nans, at[2])
    else:
        grad = tl.load(grads + here)
        tl.store(values + here, top, at[2])
        tl.store(per_mass + here, tl.where(nans == 0, grad / mass, 0.0), at[2])
        tl.store(per_weight + here, tl.where(nans == 0, grad / weight, 0.0), at[2])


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
) -> None:
    at = locate(first, bank)
    here, temperature = own(bank, at), from_bits(bits).to(tops.dtype.element_ty)
    total = tl.zeros((1, bank.BLOCK), temperature.dtype)
    s0, s1, s2, s3, s4, s5, s6, s7 = total, total, total, total, total, total, total, total
    for start in range(0, bank.n, bank.N):
        output, w, _ = _weight(bank, at, fields, start, not SCATTER)
        pull = _boltzmann(tl.load(bank.image + here), tl.load(tops + output), temperature) * tl.load(per_mass + output)
        total += along_cells(tl.where(w > 0, w * pull, 0.0))
    tl.store(to_image + here, total, at[2])

    for start in range(0, bank.n, bank.N):
        member, w, parts = _weight(bank, at, fields, start, False)
        x, y, k, v, c, e, a, b = parts
        reader, read = member if SCATTER else here, here if SCATTER else member
        pull = _boltzmann(tl.load(bank.image + read), tl.load(tops + reader), temperature) * tl.load(per_mass + reader)
        to_weight = tl.where(w > 0, temperature * (pull - tl.load(per_weight + reader)), 0.0)
        to_form, both = -2 * e * to_weight, a * b * to_weight
        to_v, to_c = -4 * k * both * b * v, -4 * k * both * a * c
        s0, s1, s2 = (
            s0 + along_cells(to_form * x * x),
            s1 + along_cells(to_form * x * y),
            s2 + along_cells(to_form * y * y),
        )
        s3, s4 = s3 + along_cells(to_v * x), s4 + along_cells(to_v * y)
        s5, s6, s7 = s5 + along_cells(to_c * x), s6 + along_cells(to_c * y), s7 + along_cells(both * a * b)
    sums = s0, s1, s2, s3, s4, s5, s6, s7
    for i in tl.static_range(8):
        tl.store(to_fields + (8 * at[0] + i) * bank.pixels + at[1], sums[i], at[2])


def soft_ellipse(image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window) -> Tensor:
    values, bank = image.new_empty(image.shape), window_bank(image, None, window, _TILING)
    bank.run(_soft_ellipse, dense(fields), bits_of(temperature), values, None, None, None, scatter)
    return values


def soft_ellipse_backward(
    grad: Tensor, image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window
) -> tuple[Tensor, Tensor]:
    tops, per_mass, per_weight, to_image = (image.new_empty(image.shape) for _ in range(4))
    to_fields, bank = fields.new_empty(fields.shape), window_bank(image, None, window, _TILING)
    shared = dense(fields), bits_of(temperature), tops
    bank.run(_soft_ellipse, *shared, dense(grad), per_mass, per_weight, scatter)
    bank.run(_soft_ellipse_backward, *shared, per_mass, per_weight, to_image, to_fields, scatter)
    return to_image, to_fields
