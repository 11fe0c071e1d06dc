"""Filters of floats in few nodes, for ONNX. The time of an export grows with their number."""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

from ..window import Window
from .borders import extend


def _pooled(values: Tensor, window: Window, padding: list[int]) -> Tensor:
    return getattr(functional, f"max_pool{window.ndim}d")(values, list(window.size), 1, padding)  # type: ignore[no-any-return]


def _padded(image: Tensor, window: Window, maximum: bool) -> Tensor:
    return extend(image, window.filled(-math.inf if maximum else math.inf) if window.border == "ignore" else window)


def _box(image: Tensor, maximum: bool, window: Window) -> Tensor:
    """`MaxPool` may pass over NaN, and makes -inf finite. So a second one finds a divisor that restores both."""
    if window.ndim == 1:  # torch's pooling of signals would fix their length
        row = Window(None, [1, *window.size], [0, *window.origin], window.border, window.fill)
        return _box(image.unsqueeze(-2), maximum, row).squeeze(-2)
    is_centred = all(k == 2 * o + 1 for k, o in zip(window.size, window.origin, strict=True))
    pads_itself = window.border == "ignore" and is_centred
    values, padding = (
        (image, list(window.origin)) if pads_itself else (_padded(image, window, maximum), [0] * window.ndim)
    )
    values = values if maximum else -values
    if image.ndim != window.ndim + 2:
        values = values.reshape(-1, 1, *values.shape[-window.ndim :])
    is_nan = values.isnan()
    divisors = (values > -math.inf).to(values.dtype).masked_fill(is_nan, math.inf)
    result = _pooled(values.masked_fill(is_nan, math.inf), window, padding) / _pooled(divisors, window, padding)
    result = result if image.ndim == window.ndim + 2 else result.reshape(image.shape)
    return result if maximum else -result


def _rows(extended: Tensor, window: Window) -> Iterator[tuple[int, Tensor]]:
    """The number of each row of the window, and what its cells see, as `(..., cells, *spatial)`."""
    *outer, width = window.size
    stacked = torch.stack([extended[..., x : x + 1 - width or None] for x in range(width)], -window.ndim - 1)
    for number, row in enumerate(itertools.product(*map(range, outer))):
        yield (
            number,
            stacked[(..., *(slice(i, i + 1 - k or None) for i, k in zip(row, outer, strict=True)), slice(None))],
        )


def _by_rows(per_cell: Tensor, window: Window) -> tuple[Tensor, ...]:
    """Heights or the like, shaped to broadcast against each of `_rows`."""
    rows = per_cell.reshape(*per_cell.shape[: -window.ndim], -1, window.size[-1], *[1] * window.ndim)
    return rows.unbind(-window.ndim - 2)


def extremum(image: Tensor, heights: Tensor | None, maximum: bool, window: Window) -> Tensor:
    if window.mask is None and heights is None:
        return _box(image, maximum, window)
    better, neutral = (torch.maximum, -math.inf) if maximum else (torch.minimum, math.inf)
    added = None if heights is None else _by_rows(heights if maximum else -heights, window)
    counts = None if window.mask is None else _by_rows(window.mask.to(image.device), window)
    best = None
    for number, values in _rows(_padded(image, window, maximum), window):
        values = values if added is None else values + added[number]
        values = values if counts is None else values.where(counts[number], neutral)
        best = values if best is None else better(best, values)
    assert best is not None
    dim = -window.ndim - 1
    while (count := best.shape[dim]) > 1:  # `ReduceMax` may pass over NaN
        best = better(best.narrow(dim, 0, count - count // 2), best.narrow(dim, count // 2, count - count // 2))
    return best.squeeze(dim)


def weighted_sum(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    factors = _by_rows(weights, window)
    first, *others = (values * factors[number] for number, values in _rows(extend(image, window), window))
    return sum(others, first).sum(-window.ndim - 1)
