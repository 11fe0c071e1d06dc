"""The image extended by its border, and the views of it that the cells of a window see."""

import itertools
import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ...support.tracing import is_symbolic
from ..window import Window


def _sources(n: int, size: int, origin: int, border: str, device: torch.device) -> Tensor:
    """For each position of an extended axis, the pixel that stands there, or `n` where none does."""
    i = torch.arange(n + size - 1, device=device) - origin
    if border == "replicate":
        return i.clamp(0, n - 1)
    length = i.new_full((), n)  # ONNX takes no remainder by a size that is left open
    if border == "circular":
        return i % length
    if border == "symmetric":
        return torch.minimum(i % (2 * length), (-1 - i) % (2 * length))
    if border == "reflect":
        period = (2 * length - 2).clamp(min=1)
        return torch.minimum(i % period, -i % period)
    return torch.where((i >= 0) & (i < n), i, n)


def extend(image: Tensor, window: Window) -> Tensor:
    """Pad by the window's reach. An ignored border is padded like a constant one."""
    for dim, size, origin in zip(range(-window.ndim, 0), window.size, window.origin, strict=True):
        sources = _sources(image.shape[dim], size, origin, window.border, image.device)
        fill = torch.full_like(image.narrow(dim, 0, 1), window.fill)
        image = torch.cat([image, fill], dim).index_select(dim, sources)
    return image


def fold(extended: Tensor, window: Window) -> Tensor:
    """The transpose of `extend`: add each position onto the pixel that stands there."""
    for dim, size, origin in zip(range(-window.ndim, 0), window.size, window.origin, strict=True):
        shape = list(extended.shape)
        n = shape[dim] - size + 1
        shape[dim] = n + 1
        sources = _sources(n, size, origin, window.border, extended.device)
        extended = extended.new_zeros(shape).index_add(dim, sources, extended).narrow(dim, 0, n)
    return extended.contiguous()


def presence(image: Tensor, window: Window) -> Tensor:
    """Which positions of an extended plane count."""
    plane = torch.ones(image.shape[-window.ndim :], dtype=torch.bool, device=image.device)
    return extend(plane, window.filled(window.border != "ignore"))


def cells(window: Window) -> Iterator[tuple[int, tuple[int, ...]]]:
    """The number and the position of each cell of the footprint, in row-major order.

    In a graph a footprint has no values. Then these are all cells of its box, and `is_set` tells them apart.
    """
    numbered = enumerate(itertools.product(*map(range, window.size)))
    if window.mask is None or is_symbolic(window.mask):
        return numbered
    return itertools.compress(numbered, window.mask.flatten().tolist())


def is_set(window: Window, device: torch.device) -> Tensor:
    """A flag for each of `cells`."""
    if window.mask is not None and is_symbolic(window.mask):
        return window.mask.flatten().to(device)
    return torch.ones(window.cell_count, dtype=torch.bool, device=device)


def seen_by(cell: Sequence[int], extended: Tensor, window: Window) -> Tensor:
    """The view of an extended image that holds one cell of every pixel's window."""
    for dim, start, size in zip(range(-window.ndim, 0), cell, window.size, strict=True):
        extended = extended.narrow(dim, start, extended.shape[dim] - size + 1)
    return extended


def placed(cell: Sequence[int], image: Tensor, window: Window) -> Tensor:
    """The transpose of `seen_by`: an extended image that is 0 but for that view."""
    padding = [side for i, k in zip(cell[::-1], window.size[::-1], strict=True) for side in (i, k - 1 - i)]
    return torch.nn.functional.pad(image, padding)


def value_at(cell: Sequence[int], per_cell: Tensor) -> Tensor:
    """One cell of heights or weights, shaped to broadcast against the image."""
    for dim, position in enumerate(cell, -len(cell)):
        per_cell = per_cell.narrow(dim, position, 1)
    return per_cell


def flat_offsets(extended: Tensor, window: Window) -> tuple[Tensor, Tensor]:
    """Cell `c` of pixel `p`, both counted flat, is at `pixels[p] + offsets[c]` in a flattened extended plane."""
    plane = extended.shape[-window.ndim :]
    positions = torch.arange(math.prod(plane), device=extended.device).view(plane)
    pixels = seen_by([0] * window.ndim, positions, window)
    return pixels.flatten(), positions[tuple(map(slice, window.size))].flatten()
