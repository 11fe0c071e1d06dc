"""The soft maximum over per-pixel ellipses: `temperature * log` of the weighted mean of `exp(image / temperature)`.

A pixel *owns* eight fields, `(..., 8, H, W)`, which give the weight of its member at the offset `(x, y)`:

    w = E² + f7 (A B)²,   E = 1 - (f0 x² + f1 x y + f2 y²),   A = 1 - (f3 x + f4 y)²,   B = 1 - (f5 x + f6 y)²,

with E, A and B at least 0. An output reads its own members, or with `scatter` the owners whose member it is.
The fields broadcast against the image: over its last leading dimension, or else over both spatial ones.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..window import Window
from .borders import cells, extend, fold, placed, presence, seen_by


class _Weight(NamedTuple):
    x: int
    y: int
    k: Tensor
    v: Tensor
    c: Tensor
    e: Tensor
    a: Tensor
    b: Tensor

    def slopes(self) -> Tensor:
        x, y, k, v, c, e, a, b = self
        to_v, to_c = -4 * k * a * b * b * v, -4 * k * a * a * b * c
        terms = -2 * e * x * x, -2 * e * x * y, -2 * e * y * y, to_v * x, to_v * y, to_c * x, to_c * y, (a * b) ** 2
        return torch.stack(terms, -3)


def _pairs(
    image: Tensor, fields: Tensor, scatter: bool, window: Window
) -> Iterator[tuple[tuple[int, ...], Tensor, Tensor, _Weight]]:
    """For each cell of the outputs' windows: the pixels there, their weights, and what those are made of."""
    fields = fields.expand(*fields.shape[:-2], *image.shape[-2:])
    pixels, inside, owners = extend(image, window), presence(image, window), extend(fields, window)
    for _, cell in cells(window):
        y, x = cell[0] - window.origin[0], cell[1] - window.origin[1]
        f = (seen_by(cell, owners, window) if scatter else fields).unbind(-3)
        v, c = f[3] * x + f[4] * y, f[5] * x + f[6] * y
        e, a, b = ((1 - form).relu() for form in (f[0] * (x * x) + f[1] * (x * y) + f[2] * (y * y), v * v, c * c))
        w = (e * e + f[7] * (a * b) ** 2) * seen_by(cell, inside, window)
        yield cell, seen_by(cell, pixels, window), w, _Weight(x, y, f[7], v, c, e, a, b)


def _boltzmann(f: Tensor, w: Tensor, top: Tensor, temperature: float) -> Tensor:
    exponent = torch.where((f == top) & top.isinf(), 0, f - top) / max(temperature, torch.finfo(f.dtype).tiny)
    near = (w > 0) & (exponent > -41)
    return near * exponent.where(near, 0).exp()


def _sums(image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window) -> tuple[Tensor, ...]:
    """The largest member, the sum of `w exp((f - top) / temperature)`, and the sum of `w`."""
    top, mass, weight = torch.full_like(image, -math.inf), torch.zeros_like(image), torch.zeros_like(image)
    for _, f, w, _ in _pairs(image, fields, scatter, window):
        top, weight = top.maximum(f.detach().where(w > 0, -math.inf)), weight + w
    for _, f, w, _ in _pairs(image, fields, scatter, window):
        mass = mass + w * _boltzmann(f, w, top, temperature)
    return top, mass, weight


def soft_ellipse(image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window) -> Tensor:
    top, mass, weight = _sums(image, fields, temperature, scatter, window)
    return (top + temperature * (mass / weight).log()).contiguous()


def soft_ellipse_backward(
    grad: Tensor, image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """The gradients in the image and in the fields. An output that is NaN passes none."""
    top, mass, weight = _sums(image, fields, temperature, scatter, window)
    grad, mass = grad.where(~top.isnan(), 0), mass.where(~top.isnan(), 1)
    to_image = torch.zeros_like(extend(image, window))
    to_fields = to_image.unsqueeze(-3)
    for cell, f, w, parts in _pairs(image, fields, scatter, window):
        pull = grad * _boltzmann(f, w, top, temperature) / mass
        to_image = to_image + placed(cell, w * pull, window)
        to_weight = (temperature * (pull - grad / weight)).where(w > 0, 0)
        to_fields = to_fields + placed(
            cell if scatter else window.origin, parts.slopes() * to_weight.unsqueeze(-3), window
        )
    return fold(to_image, window), fold(to_fields, window).sum_to_size(fields.shape)
