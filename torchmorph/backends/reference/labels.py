"""Between the pixels of a label map and tables, in which row k is label k. They are torch's scatters, and never wait.

Labels are of any integer dtype, and lie within their table. Values have the labels' shape.
"""

import itertools
import math

import torch
from torch import Tensor

from ...support.dtypes import as_signed, widest_float, working
from ..window import neighbourhood
from .borders import extend, seen_by


def _flat(labels: Tensor, ndim: int) -> Tensor:
    return labels.flatten(-ndim).long()


def _reduced(index: Tensor, values: Tensor, rows: int, reduction: str) -> Tensor:
    """0 for an absent label."""
    table, values = values.new_zeros((*index.shape[:-1], rows)), values.expand(index.shape)
    if reduction == "sum":
        return table.scatter_add(-1, index, values)
    return table.scatter_reduce(-1, index, values, reduction, include_self=False)


def _euler_shares(labels: Tensor, ndim: int) -> Tensor:
    """A pixel is a closed cube. Each of its corners, edges and faces counts for the first pixel that has it."""
    box, shares = neighbourhood(ndim, ndim).filled(-1), torch.zeros_like(labels)
    framed, moves = extend(labels, box), list(itertools.product((-1, 0, 1), repeat=ndim))
    alike = {move: seen_by([k + 1 for k in move], framed, box) == labels for move in moves[: len(moves) // 2]}
    for part in moves:
        is_taken = torch.zeros_like(labels, dtype=torch.bool)
        for move in itertools.product(*({0, side} for side in part)):
            is_taken = is_taken | alike.get(move, False)
        shares = shares + (-1) ** part.count(0) * ~is_taken
    return shares


def label_moments(labels: Tensor, rows: int, scatter: bool, euler: bool, ndim: int) -> tuple[Tensor, Tensor]:
    """The int64 counts of each label, and with `scatter` its second moments about the centroid, `(ndim, ndim)`.

    The counts are the area and, with `euler`, the Euler number. Then come, each for all axes, the first coordinate, the
    one after the last, and the sum of the coordinates.
    """
    index, spatial = _flat(labels, ndim), labels.shape[-ndim:]
    positions = torch.arange(index.shape[-1], device=labels.device)
    axes = [positions // math.prod(spatial[axis + 1 :]) % n for axis, n in enumerate(spatial)]
    area, sums = _reduced(index, index.new_ones(()), rows, "sum"), [_reduced(index, x, rows, "sum") for x in axes]
    columns = [
        area,
        _reduced(index, _euler_shares(index.view(labels.shape), ndim).flatten(-ndim), rows, "sum")
        if euler
        else 0 * area,
        *(_reduced(index, x, rows, "amin") for x in axes),
        *(_reduced(index, x + 1, rows, "amax") for x in axes),
        *sums,
    ]
    real = widest_float(labels)
    scatters = labels.new_empty((*area.shape, ndim * scatter, ndim * scatter), dtype=real)
    offsets = [x - (total.to(real) / area).gather(-1, index) for x, total in zip(axes, sums, strict=True) if scatter]
    for i, j in itertools.combinations_with_replacement(range(len(offsets)), 2):
        scatters[..., i, j] = scatters[..., j, i] = _reduced(index, offsets[i] * offsets[j], rows, "sum")
    return torch.stack(columns, -1), scatters


def label_sum(labels: Tensor, values: Tensor, rows: int, ndim: int) -> Tensor:
    """Floats are float32 or float64, and are added up in float64. Integers give int64."""
    exact = values.flatten(-ndim).to(widest_float(values) if values.is_floating_point() else torch.int64)
    return _reduced(_flat(labels, ndim), exact, rows, "sum").to(working(values.dtype))


def label_winners(labels: Tensor, values: Tensor, rows: int, maximum: bool, ndim: int) -> Tensor:
    """One more than the position of the first pixel that holds each label's extremum, or a NaN. Or else 0."""
    index, values = _flat(labels, ndim), as_signed(values).flatten(-ndim).to(working(values.dtype))
    best = _reduced(index, values, rows, "amax" if maximum else "amin").gather(-1, index)
    positions = torch.arange(1, index.shape[-1] + 1, device=labels.device)
    return _reduced(index, positions.where((values == best) | (values != values), positions[-1] + 1), rows, "amin")


def label_lookup(labels: Tensor, table: Tensor, ndim: int) -> Tensor:
    """Each pixel's entry in the table of its plane."""
    return table.gather(-1, _flat(labels, ndim)).view(labels.shape).clone(memory_format=torch.contiguous_format)


def label_overlap(first: Tensor, second: Tensor, rows: int, columns: int, ndim: int) -> Tensor:
    """How many pixels each pair of labels has, as int64 of shape `(..., rows, columns)`."""
    pairs = _flat(first, ndim) * columns + _flat(second, ndim)
    return _reduced(pairs, pairs.new_ones(()), rows * columns, "sum").view(*pairs.shape[:-1], rows, columns).detach()


def renumber(labels: Tensor, ndim: int) -> Tensor:
    """Each plane's labels, of any size, numbered from 1 in their order. They are ordered as unsigned integers."""
    lowest = -(2**63)
    keys, order = (_flat(labels, ndim) ^ lowest).sort(-1)
    numbers = (keys != torch.nn.functional.pad(keys[..., :-1], (1, 0), value=lowest)).cumsum(-1)
    return (
        numbers.scatter(-1, order, numbers)
        .to(labels.dtype)
        .view(labels.shape)
        .clone(memory_format=torch.contiguous_format)
    )
