"""Binary morphology."""

import operator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...functional.connected import reconstruction
from ...functional.morphology import dilation, erosion
from .arrays import Footprint, as_array, as_mask, as_tensor, checked_axes, delivered, for_each, is_array
from .passing import scipy_has, scipys


def generate_binary_structure(rank: int, connectivity: int) -> np.ndarray:
    """SciPy's `generate_binary_structure`."""
    return np.asarray(np.abs(np.indices([3] * max(rank, 0)) - 1).sum(0) <= max(connectivity, 1))


def iterate_structure(structure: Any, iterations: int, origin: Any = None) -> Any:
    """SciPy's `iterate_structure`."""
    cells = as_array(structure)
    if iterations < 2:
        return delivered(as_tensor(cells.copy()), structure)
    reaches = [((iterations - 1) * (k // 2), (iterations - 1) * (k - 1 - k // 2)) for k in cells.shape]
    grown = delivered(as_tensor(binary_dilation(np.pad(cells != 0, reaches), cells, iterations - 1)), structure)
    return grown if origin is None else (grown, [iterations * x for x in for_each(origin, cells.ndim)])


def connectivity_of(footprint: Footprint) -> tuple[list[int], int] | None:
    """The axes and the connectivity, if the footprint is a pixel and its neighbours along up to three of them."""
    moves = (np.argwhere(footprint.cells) - np.array(footprint.origin, int)).T
    wide = [i for i in range(footprint.cells.ndim) if moves[i].any()]
    if not 1 <= len(wide) <= 3 or np.abs(moves).max() > 1:
        return None
    connectivity = int(np.abs(moves).sum(0).max())
    is_whole = moves.shape[1] == generate_binary_structure(len(wide), connectivity).sum()
    return (sorted(footprint.axes[i] for i in wide), connectivity) if is_whole else None


def _footprint(image: Tensor, structure: Any, origin: Any, axes: Any) -> Footprint:
    along = checked_axes(axes, image.ndim)
    cells = generate_binary_structure(len(along), 1) if structure is None else as_array(structure) != 0
    return Footprint.of(np.asarray(cells), along, origin)


def _step(image: Tensor, footprint: Footprint, grows: bool, border_value: Any, iterations: int = 1) -> Tensor:
    if not footprint.cells.any():
        return torch.full_like(image, not grows)
    return footprint.apply(
        dilation if grows else erosion,
        image,
        border="constant",
        fill=1 if border_value else None,
        iterations=iterations,
    )


def _suits_scipy(image: Tensor, footprint: Footprint) -> bool:
    """With other footprints its iterations may cycle for ever, or write out of bounds."""
    cells, centre = footprint.cells, tuple(k // 2 for k in footprint.cells.shape)
    is_plain = cells.ndim == image.ndim and tuple(footprint.origin) == centre and bool(cells[centre])
    fits = is_plain and all(k % 2 and k <= n for k, n in zip(cells.shape, image.shape, strict=True))
    return fits and image.is_cpu


def _iterated(
    image: Tensor, footprint: Footprint, grows: bool, iterations: int, mask: Tensor | None, border_value: Any
) -> Tensor:
    """Pixels outside the mask never change. Fewer than one iteration means until none does."""
    if mask is None and 1 <= iterations <= max(image.shape, default=1):  # for more, it pays to notice the end
        return _step(image, footprint, grows, border_value, iterations)
    earlier, neighbours = image, connectivity_of(footprint) if iterations < 1 else None
    name = "binary_dilation" if grows else "binary_erosion"
    # SciPy follows only the pixels that change.
    if iterations < 1 and not neighbours and _suits_scipy(image, footprint) and scipy_has(name):
        options = {"mask": mask, "border_value": int(bool(border_value))}
        return scipys(name)(image, footprint.cells, -1, **options)  # type: ignore[no-any-return]
    count = 0
    while True:
        following, count = _step(image, footprint, grows, border_value), count + 1
        following = following if mask is None else torch.where(mask, following, image)
        if count == iterations or torch.equal(following, image):
            return following
        if neighbours:  # the rest is a reconstruction
            (axes, connectivity), room = neighbours, torch.ones_like(image) if mask is None else mask
            ends, grown = list(range(-len(axes), 0)), following if grows else ~following
            marker, room = grown.movedim(axes, ends), room.movedim(axes, ends)
            grown = grown | reconstruction(marker, room, "dilation", connectivity, len(axes)).movedim(ends, axes)
            return (grown if grows else ~grown).contiguous()
        if iterations < 1 and torch.equal(following, earlier):
            raise ValueError("with this structure the iterations cycle for ever; give their number")
        image = following
        earlier = image if count.bit_count() == 1 else earlier


def _filtered(
    input: Any,
    structure: Any,
    steps: tuple[bool, ...],
    iterations: Any,
    mask: Any,
    output: Any,
    border_value: Any,
    origin: Any,
    axes: Any,
) -> Any:
    """Each step is whether to dilate."""
    if not hasattr(iterations, "__index__"):
        raise TypeError(f"iterations must be an integer, got {iterations!r}")
    image = as_mask(input)
    footprint, allowed = (
        _footprint(image, structure, origin, axes),
        None if mask is None else as_mask(mask, image),
    )
    if allowed is not None and allowed.shape != image.shape:
        raise RuntimeError(f"mask has the shape {tuple(allowed.shape)}, but input has {tuple(image.shape)}")
    for grows in steps:
        image = _iterated(image, footprint, grows, operator.index(iterations), allowed, border_value)
    return delivered(image, input, output if is_array(output) else None)


def binary_erosion(
    input: Any,
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_erosion`."""
    return _filtered(input, structure, (False,), iterations, mask, output, border_value, origin, axes)


def binary_dilation(
    input: Any,
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_dilation`."""
    return _filtered(input, structure, (True,), iterations, mask, output, border_value, origin, axes)


def binary_opening(
    input: Any,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_opening`."""
    return _filtered(input, structure, (False, True), iterations, mask, output, border_value, origin, axes)


def binary_closing(
    input: Any,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_closing`."""
    return _filtered(input, structure, (True, False), iterations, mask, output, border_value, origin, axes)


def binary_propagation(
    input: Any,
    structure: Any = None,
    mask: Any = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_propagation`."""
    return _filtered(input, structure, (True,), -1, mask, output, border_value, origin, axes)


def binary_fill_holes(
    input: Any, structure: Any = None, output: Any = None, origin: Any = 0, *, axes: Any = None
) -> Any:
    """SciPy's `binary_fill_holes`."""
    empty = ~as_mask(input)
    outside = _iterated(torch.zeros_like(empty), _footprint(empty, structure, origin, axes), True, -1, empty, True)
    return delivered(~outside, input, output if is_array(output) else None)


def binary_hit_or_miss(
    input: Any,
    structure1: Any = None,
    structure2: Any = None,
    output: Any = None,
    origin1: Any = 0,
    origin2: Any = None,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `binary_hit_or_miss`."""
    image = as_mask(input)
    hit = _footprint(image, structure1, origin1, axes)
    miss = _footprint(
        image, ~hit.cells if structure2 is None else structure2, origin1 if origin2 is None else origin2, axes
    )
    found = _step(image, hit, False, False) & _step(~image, miss, False, True)
    return delivered(found, input, output if is_array(output) else None)
