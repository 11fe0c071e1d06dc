"""Filters defined on thresholds: Boolean and stack filters.

A truth table has `2**n` entries, flat or of shape `(2,) * n`, for the `n` cells of a footprint in row-major order.
The first cell is the most significant bit. The border is replicated unless told otherwise.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..elements.arguments import advise_on_box, as_footprint, as_parameter
from ..ops.pixelwise import choose, larger, smaller
from ..support.checks import check_binary, check_image, check_memory
from ..support.dtypes import LIMITS, as_signed, comparable
from ..support.tracing import require_values
from .morphology import erosion
from .probing import Border, ElementLike, Origin, prepare, valued_border

_MOST_CELLS = 27


def _table_and_cells(image: Tensor, element: ElementLike, table: Any) -> tuple[Tensor, list[Tensor]]:
    """The flat table, and for each cell a footprint that holds it alone."""
    mask, size = as_footprint(element)
    table = check_binary(as_parameter("table", table, check_image(image)), "table").flatten()
    advise_on_box(image, element)
    require_values("a filter with a truth table must read the table and its footprint", table)
    count = torch.Size(size).numel() if mask is None else int(mask.sum())
    if not 1 <= count <= _MOST_CELLS or len(table) != 2**count:
        raise ValueError(
            f"table has {len(table)} entries, but needs 2**{count} for the element's {count} cells, "
            f"of which there may be 1 to {_MOST_CELLS}"
        )
    numbers = torch.arange(torch.Size(size).numel(), device="cpu").view(tuple(size))
    return table, [numbers == number for number in (numbers.flatten() if mask is None else numbers[mask])]


def _look_up(table: Tensor, bits: Iterable[Tensor]) -> Tensor:
    return table[functools.reduce(lambda code, bit: 2 * code + bit, bits, table.new_zeros((), dtype=torch.int64))]


def boolean_filter(
    image: Tensor,
    element: ElementLike,
    table: Tensor | Sequence[Any],
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """Apply any Boolean function, given by its truth table, to the pixels of a binary image under a footprint.

    Args:
        image: A binary tensor of shape `(..., *spatial)`.
        element: A footprint of `n` cells.
        table: The result for each of the `2**n` patterns, flat or of shape `(2,) * n`. The first cell is the most
            significant bit.
        border, fill, origin: As for `erosion`, but the border is replicated by default.

    Returns:
        A bool tensor of the image's shape.

    >>> boolean_filter(torch.tensor([0, 0, 1, 1, 0]), (2,), [0, 1, 1, 0]).int()  # exclusive or
    tensor([0, 0, 1, 0, 1], dtype=torch.int32)
    """
    image, border = check_binary(image), valued_border("replicate", border, fill)
    table, cells = _table_and_cells(image, element, table)
    return _look_up(table, (erosion(image, cell, border=border, fill=fill, origin=origin) for cell in cells))


def stack_filter(
    image: Tensor,
    basis: Tensor | Sequence[ElementLike] | None = None,
    *,
    element: ElementLike | None = None,
    table: Tensor | Sequence[Any] | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    dual: bool = False,
) -> Tensor:
    """Apply an increasing Boolean function to every threshold of a grey image at once.

    Give the function as a `basis` of footprints, for the maximum of the erosions by them, or as the truth `table`
    over an `element`. With `dual=True` the basis is a product of sums instead: the result is the minimum, over its
    footprints, of the maximum under each.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        basis: A list of footprints.
        element, table: In its place, as for `boolean_filter`.
        border, fill, origin: As for `erosion`, but the border is replicated by default.
        dual: Whether the basis is a product of sums.

    Returns:
        A tensor of the image's shape and dtype.

    >>> stack_filter(torch.tensor([1, 9, 2, 3]), [[1, 1, 0], [1, 0, 1], [0, 1, 1]])  # the median of three
    tensor([1, 2, 3, 3])
    """
    if (basis is None) == (table is None) or (element is None) != (table is None):
        raise ValueError("give either a basis, or both an element and a table")
    if dual and basis is None:
        raise ValueError("dual applies to a basis; the dual of a truth table is the negation of the reversed table")
    if basis is not None:
        if not len(basis):
            raise ValueError("basis is empty; it needs at least one footprint")
        border = "replicate" if border is None and fill is None else border
        terms = (prepare(image, term, None, border, fill, origin) for term in basis)
        return functools.reduce(smaller if dual else larger, (probe.gather(x, bool(dual)) for x, probe in terms))

    table, cells = _table_and_cells(image, element, table)
    for position in range(len(cells)):
        off, on = table.view(2**position, 2, -1).unbind(1)
        if (off & ~on).any():
            raise ValueError(
                f"table is not increasing: turning cell {position} on can turn the result off; "
                "boolean_filter applies such a table to binary images"
            )
    border = valued_border("replicate", border, fill)
    values = [erosion(image, cell, border=border, fill=fill, origin=origin) for cell in cells]
    # The result is the largest value in the window at whose threshold the function is still true.
    result = lowest = torch.full_like(image, LIMITS[image.dtype][1 if table[0] else 0])
    for value in values:
        holds = _look_up(table, (as_signed(other) >= as_signed(value) for other in values))
        result = larger(result, choose(holds | value.isnan(), value, lowest))
    return result


def threshold_decomposition(image: Tensor, levels: Tensor | Sequence[float] | None = None) -> Tensor:
    """The binary images `image >= level`, stacked along a new first dimension.

    For bool and non-negative integers the levels default to 1, 2, ... up to the maximum, and the stack
    then sums to the image.

    Args:
        image: A tensor of any shape.
        levels: The thresholds.

    Returns:
        A bool tensor of shape `(levels, *image.shape)`.

    >>> threshold_decomposition(torch.tensor([0, 2, 1])).int()
    tensor([[0, 1, 1],
            [0, 1, 0]], dtype=torch.int32)
    """
    values = comparable(check_image(image))
    if levels is None:
        require_values("without levels, threshold_decomposition must find the image's maximum", image)
        if image.is_floating_point() or (values < 0).any():
            raise ValueError("levels must be given for an image with floats or negative values, such as image.unique()")
        count = int(values.max()) if image.numel() else 0
        check_memory(count * (image.numel() + 8), f"a stack of {count:,} thresholds")
        levels = torch.arange(1, count + 1, device=image.device)
    levels = comparable(as_parameter("levels", levels, image))
    if levels.ndim != 1:
        raise ValueError(f"levels must be one list of numbers, got shape {tuple(levels.shape)}")
    check_memory(len(levels) * image.numel(), f"a stack of {len(levels):,} thresholds")
    return values[None] >= levels.view(-1, *[1] * image.ndim)
