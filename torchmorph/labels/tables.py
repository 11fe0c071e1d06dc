"""Sums, extrema and counts over the pixels of each label."""

import math
from typing import Literal, TypeAlias

import torch
from torch import Tensor

from ..elements.arguments import as_fill
from ..ops import labels as primitives
from ..ops.pixelwise import choose
from ..support.checks import check_choice, check_int
from ..support.dtypes import LIMITS, as_signed, from_signed, widest_float, working
from ..support.tracing import require_values
from .checks import broadcast, check_table, checked_ndim, rows_for

Reduction: TypeAlias = Literal["sum", "mean", "min", "max"]

_BYTES_PER_ROW = 48  # with the tables that are made on the way


def _extremum(labels: Tensor, values: Tensor, rows: int, maximum: bool, fill: float | None, ndim: int) -> Tensor:
    exact = values.to(working(values.dtype)) if values.is_floating_point() else values
    winners = primitives.label_winners(labels, exact, rows, maximum=maximum, ndim=ndim)
    absent = values.new_full((), LIMITS[values.dtype][not maximum] if fill is None else as_fill(fill, values.dtype))
    if not labels.numel():
        return absent.expand(winners.shape).clone()
    found = as_signed(exact).flatten(-ndim).gather(-1, (winners - 1).clamp(min=0))
    return choose(winners > 0, from_signed(found, exact.dtype).to(values.dtype), absent)


def reduced(
    labels: Tensor, name: str, values: Tensor, reduction: str, rows: int, fill: float | None, ndim: int
) -> Tensor:
    """`reduce`, for labels that are known to lie within so many rows."""
    shared, values = broadcast(labels, name, values, ndim)
    check_table(shared, [rows], _BYTES_PER_ROW, ndim)
    if reduction in ("min", "max"):
        return _extremum(shared, values, rows, reduction == "max", fill, ndim)
    is_real = values.is_floating_point()
    if is_real:
        terms = values.to(working(values.dtype))
    else:  # a mean of 64-bit integers must not wrap around
        terms = values.to(widest_float(values)) if reduction == "mean" and values.element_size() == 8 else values
    result, dtype = primitives.label_sum(shared, terms, rows, ndim), values.dtype if is_real else torch.int64
    if reduction == "sum" and fill is None:
        return result.to(dtype)
    area = primitives.label_moments(labels, rows, scatter=False, euler=False, ndim=ndim)[0][..., 0]
    area = area.reshape(*area.shape[:-1], *[1] * (result.ndim - area.ndim), rows)
    if reduction == "mean":
        dtype = dtype if is_real else widest_float(values)
        result = result.to(working(dtype)) / area.clamp(min=1)
    return result.masked_fill(area == 0, math.nan if fill is None else as_fill(fill, dtype)).to(dtype)


def reduce(
    labels: Tensor,
    values: Tensor,
    reduction: Reduction,
    *,
    count: int | None = None,
    fill: float | None = None,
    ndim: int | None = None,
) -> Tensor:
    """The sum, mean, minimum or maximum of the values under each label. It can pool a network's features over objects.

    It is differentiable in the values. The gradient of an extremum goes to the first pixel that holds it. A NaN among a
    label's values makes its result NaN.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        values: A tensor of shape `(..., *spatial)`. Leading dimensions are matched from the first on, so labels of
            shape `(N, H, W)` or `(N, 1, H, W)` serve every channel of `(N, C, H, W)`.
        reduction: `"sum"`, `"mean"`, `"min"` or `"max"`.
        count: The highest label that there may be. With it nothing waits for a GPU, and the call can be compiled. By
            default it is the highest that there is.
        fill: What an absent label gets. By default that is 0 for a sum, NaN for a mean, the dtype's highest value for a
            minimum and its lowest for a maximum. Pass 0 if the rows go on into a network.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A table of shape `(..., count + 1)` in the values' dtype. Sums of integers are int64, and their means float64.

    >>> reduce(torch.tensor([1, 1, 0, 3]), torch.tensor([2.0, 4.0, 9.0, 5.0]), "mean", ndim=1)
    tensor([9., 3., nan, 5.])
    """
    ndim = checked_ndim(labels, ndim)
    check_choice("reduction", reduction, ("sum", "mean", "min", "max"))
    return reduced(labels, "values", values, reduction, rows_for(labels, count), fill, ndim)


def _sparse_overlap(a: Tensor, b: Tensor, rows: int, columns: int, ndim: int) -> Tensor:
    require_values("a sparse table has an entry for each pair that there is", a, b)
    shape = (*a.shape[:-ndim], rows, columns)
    if math.prod(shape) >= 2**63:
        raise ValueError(f"torch cannot index a table of shape {shape}; use torchmorph.labels.renumber")
    planes = torch.arange(math.prod(shape[:-2]), device=a.device).view(*shape[:-2], *[1] * ndim)
    runs, lengths = ((planes * rows + a.long()) * columns + b.long()).unique_consecutive(return_counts=True)
    cells, places = runs.unique(return_inverse=True)
    indices = torch.stack([cells // math.prod(shape[axis + 1 :]) % max(n, 1) for axis, n in enumerate(shape)])
    counts = torch.zeros_like(cells).index_add(0, places, lengths)
    return torch.sparse_coo_tensor(indices, counts, shape, is_coalesced=True, check_invariants=False)


def overlap(
    a: Tensor, b: Tensor, *, count: int | tuple[int, int] | None = None, sparse: bool = False, ndim: int | None = None
) -> Tensor:
    """Count the pixels that each label of one map shares with each of another, to match objects or score them.

    The sums of a row and of a column are the two areas, so the intersection over union (IoU) of all pairs is
    `table / (table.sum(-1, keepdim=True) + table.sum(-2, keepdim=True) - table)`.

    Args:
        a, b: Integers of shape `(..., *spatial)`, where 0 is the background.
        count: As for `reduce`, for both maps or for each.
        sparse: Whether to return a sparse COO tensor, which holds only the pairs that overlap. Use it for many
            thousands of objects.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        int64 of shape `(..., rows, columns)`, with a row for each label of `a` and a column for each of `b`.

    >>> overlap(torch.tensor([1, 1, 1, 0]), torch.tensor([0, 2, 2, 2]), ndim=1)
    tensor([[0, 0, 1],
            [1, 0, 2]])
    """
    ndim = checked_ndim(b, checked_ndim(a, ndim, "a"), "b")
    counts = (
        tuple(count)
        if isinstance(count, (tuple, list))
        else (None if count is None else check_int("count", count),) * 2
    )
    if len(counts) != 2:
        raise ValueError(f"count must be an int, or one for each of the two maps, got {count}")
    rows, columns = rows_for(a, counts[0], "a"), rows_for(b, counts[1], "b")
    a, b = broadcast(a, "b", b, ndim)
    if sparse:
        return _sparse_overlap(a, b, rows, columns, ndim)
    check_table(a, [rows, columns], 8, ndim, ", or pass sparse=True")
    return primitives.label_overlap(a, b, rows, columns, ndim)
