"""Components and distances."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...functional import masks
from ...functional.morphology import erosion
from ...support.dtypes import LIMITS
from .arrays import Footprint, as_array, as_tensor, delivered, dtype_of, for_each, is_array
from .binary import connectivity_of, generate_binary_structure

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
    else:  # any other structure takes a step for each pixel of the longest path
        firsts = positions.where(mask, mask.numel())
        while not torch.equal(firsts, lower := footprint.apply(erosion, firsts).where(mask, mask.numel())):
            firsts = lower
    return (mask & (firsts == positions)).flatten().cumsum(0)[firsts * mask] * mask


def label(input: Any, structure: Any = None, output: Any = None) -> Any:
    """SciPy's `label`."""
    mask = as_tensor(input).bool()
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


def _transformed(
    input: Any, metric: Any, sampling: Any, dtype: torch.dtype, wanted: tuple[bool, bool], outputs: tuple[Any, Any]
) -> Any:
    """The distances and the indices that are `wanted` and have no output."""
    mask = as_tensor(input).bool()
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
    found, indices = masks.distance_transform(mask, spacing=sizes, metric=metric, return_indices=True, ndim=mask.ndim)
    distances = torch.zeros_like(found, dtype=torch.float64)  # from the indices, so that they have all their bits
    for axis, size in enumerate(sizes):
        lengths = (
            indices[axis] - torch.arange(mask.shape[axis], device=mask.device).view(-1, *[1] * (mask.ndim - axis - 1))
        ).abs().double() * size
        distances = (
            distances.maximum(lengths)
            if metric == "chessboard"
            else distances + lengths ** (1 + (metric == "euclidean"))
        )
    distances = (distances.sqrt() if metric == "euclidean" else distances).masked_fill(
        found.isinf(), np.inf if dtype.is_floating_point else -1
    )
    results = [
        delivered(x, input, output if is_array(output) else None, kind)
        for x, output, kind, is_wanted in zip((distances, indices), outputs, (dtype, torch.int32), wanted, strict=True)
        if is_wanted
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
