"""Components and distances."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...functional import masks
from ...functional.morphology import erosion
from ...ops.masks import distance as nearest_false
from ...support.checks import check_spacing
from ...support.dtypes import LIMITS
from .arrays import Footprint, as_array, as_mask, as_tensor, delivered, dtype_of, for_each, is_array
from .binary import connectivity_of, generate_binary_structure
from .passing import scipy_has, scipys

_METRICS = {"euclidean": "euclidean", "chessboard": "chessboard"} | dict.fromkeys(
    ("taxicab", "cityblock", "manhattan"), "taxicab"
)


def _components(mask: Tensor, footprint: Footprint) -> Tensor:
    """Numbers from 1 over the whole array, in the order of their first pixels."""
    neighbours, positions = connectivity_of(footprint), torch.arange(mask.numel(), device=mask.device).view(mask.shape)
    if neighbours:
        (axes, connectivity), ends = neighbours, list(range(-len(neighbours[0]), 0))
        labels = masks.label(mask.movedim(axes, ends), connectivity, len(axes))
        if len(axes) == mask.ndim:
            return labels
        counts = labels.flatten(-len(axes)).amax(-1)
        before = (counts.flatten().cumsum(0) - counts.flatten()).view(*counts.shape, *[1] * len(axes))
        names = ((labels + before) * (labels > 0)).movedim(ends, axes).flatten()
        firsts = names.new_zeros(mask.numel() + 1).scatter_reduce(
            0, names, positions.flatten(), "amin", include_self=False
        )
        firsts = firsts[names].view(mask.shape)
    elif mask.is_cpu and scipy_has("label"):
        return scipys("label")(mask, footprint.cells)[0]  # type: ignore[no-any-return]
    else:  # any other structure takes a step for each pixel of the longest path
        firsts = positions.where(mask, mask.numel())
        while not torch.equal(firsts, lower := footprint.apply(erosion, firsts).where(mask, mask.numel())):
            firsts = lower
    return (mask & (firsts == positions)).flatten().cumsum(0)[firsts * mask] * mask


def label(input: Any, structure: Any = None, output: Any = None) -> Any:
    """SciPy's `label`."""
    mask = as_mask(input)
    cells = generate_binary_structure(mask.ndim, 1) if structure is None else np.array(as_array(structure) != 0)
    if cells.ndim != mask.ndim:
        raise RuntimeError(f"structure has {cells.ndim} dimensions, but input has {mask.ndim}")
    if set(cells.shape) - {3} or (cells != np.flip(cells)).any():
        raise ValueError("structure must be 3 along each axis, and symmetric about its centre")
    if is_array(output) and output.shape != mask.shape:
        raise ValueError(f"output has the shape {tuple(output.shape)}, but input has {tuple(mask.shape)}")
    cells[(1,) * mask.ndim] = True
    labels = _components(mask, Footprint.of(cells, range(mask.ndim), 0)) if mask.ndim and mask.numel() else mask.int()
    count, dtype = int(labels.max()) if labels.numel() else 0, dtype_of(output, torch.int32)
    if count > (2 / torch.finfo(dtype).eps if dtype.is_floating_point else LIMITS[dtype][1]):
        raise RuntimeError(f"insufficient bit-depth in {dtype} for {count} labels")
    result = delivered(labels, input, output, dtype)
    return count if is_array(output) else (result, count)


def _coordinates(nearest: Tensor) -> Tensor:
    """Of int32 positions in a flattened array. Those of -1 are -1."""
    coordinates = nearest.new_empty(nearest.ndim, *nearest.shape)
    rest = coordinates[-1].copy_(nearest)
    for axis in range(nearest.ndim - 1):
        stride = max(nearest.shape[axis + 1 :].numel(), 1)
        torch.div(rest, stride, rounding_mode="trunc", out=coordinates[axis])
        rest.sub_(coordinates[axis], alpha=stride)
    return coordinates.fill_(-1) if nearest.numel() and nearest.view(-1)[0] < 0 else coordinates


def _lengths(coordinates: Tensor, sizes: list[float], metric: str) -> Tensor:
    """The float64 distance from each pixel to these coordinates."""
    total: Tensor | None = None
    for axis, (ends, size) in enumerate(zip(coordinates, sizes, strict=True)):
        starts = torch.arange(ends.shape[axis], dtype=torch.float64, device=ends.device)
        steps = ends.double().sub_(starts.view(-1, *[1] * (ends.ndim - axis - 1)))
        steps = steps.mul_(size).square_() if metric == "euclidean" else steps.abs_()
        total = steps if total is None else total.clamp_(min=steps) if metric == "chessboard" else total.add_(steps)
    assert total is not None
    return total.sqrt_() if metric == "euclidean" else total


def _distances_and_indices(
    mask: Tensor, sizes: list[float], metric: str, dtype: torch.dtype, wanted: tuple[bool, bool]
) -> tuple[Tensor | None, Tensor | None]:
    """The kernel's float32 counts steps exactly, up to a limit. Other distances come from the indices."""
    is_counted = metric != "euclidean" and sum(mask.shape) <= 2**24
    distances, nearest = nearest_false(mask, sizes, metric, track=wanted[1] or not is_counted)
    indices = _coordinates(nearest) if nearest.shape == mask.shape else None
    if not wanted[0]:
        return None, indices
    if mask.numel() and distances.view(-1)[0].isinf():  # there is no false pixel
        return distances if dtype.is_floating_point else torch.full_like(mask, -1, dtype=torch.int32), indices
    return distances.int() if is_counted or indices is None else _lengths(indices, sizes, metric), indices


def _transformed(
    input: Any, metric: Any, sampling: Any, dtype: torch.dtype, wanted: tuple[bool, bool], outputs: tuple[Any, Any]
) -> Any:
    """The distances and the indices that are `wanted` and have no output."""
    mask = as_mask(input)
    mask = mask.reshape(mask.shape or (1,))
    if not any(wanted):
        raise RuntimeError("at least one of return_distances/return_indices must be True")
    shapes = mask.shape, (mask.ndim, *mask.shape)
    for name, is_wanted, output, kind, shape in zip(
        ("distances", "indices"), wanted, outputs, (dtype, torch.int32), shapes, strict=True
    ):
        if is_array(output) and not (is_wanted and dtype_of(output, kind) == kind and output.shape == shape):
            raise RuntimeError(f"{name} must be {kind} of shape {tuple(shape)}, and return_{name} must be True")
    if mask.ndim > 3:
        raise NotImplementedError(f"distances are measured in up to three dimensions, but input has {mask.ndim}")
    sizes = [1.0] * mask.ndim if sampling is None else [float(x) for x in for_each(sampling, mask.ndim)]
    found = _distances_and_indices(mask, list(check_spacing(sizes, mask.ndim)), metric, dtype, wanted)
    results = [
        delivered(x, input, output if is_array(output) else None, kind)
        for x, output, kind, is_wanted in zip(found, outputs, (dtype, torch.int32), wanted, strict=True)
        if is_wanted and x is not None
    ]
    results = [x for x in results if not any(x is output for output in outputs)]
    return tuple(results) if results[1:] else results[0] if results else None


def distance_transform_edt(
    input: Any,
    sampling: Any = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
) -> Any:
    """SciPy's `distance_transform_edt`."""
    return _transformed(
        input, "euclidean", sampling, torch.float64, (return_distances, return_indices), (distances, indices)
    )


def distance_transform_cdt(
    input: Any,
    metric: Any = "chessboard",
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
) -> Any:
    """SciPy's `distance_transform_cdt`."""
    if not isinstance(metric, str):
        cells, ndim = as_array(metric) != 0, as_tensor(input).ndim
        known = {"taxicab": generate_binary_structure(ndim, 1), "chessboard": generate_binary_structure(ndim, ndim)}
        metric = next((name for name, x in known.items() if np.array_equal(x, cells)), "any other array")
    if metric not in _METRICS or metric == "euclidean":
        raise ValueError(f"invalid metric provided: {metric}; it must be taxicab or chessboard")
    return _transformed(
        input, _METRICS[metric], None, torch.int32, (return_distances, return_indices), (distances, indices)
    )


def distance_transform_bf(
    input: Any,
    metric: str = "euclidean",
    sampling: Any = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
) -> Any:
    """SciPy's `distance_transform_bf`."""
    if (name := _METRICS.get(metric.lower())) is None:
        raise RuntimeError(f"distance metric {metric!r} is not supported")
    sampling, dtype = (sampling, torch.float64) if name == "euclidean" else (None, torch.uint32)
    return _transformed(input, name, sampling, dtype, (return_distances, return_indices), (distances, indices))
