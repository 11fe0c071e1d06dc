"""What a label map must be, and how large a table of its labels may get."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..elements.probe import Element
from ..functional.masks import checked_connectivity
from ..functional.probing import ElementLike
from ..support.advice import spatial_ndim
from ..support.checks import check_image, check_int, check_same_device, physical_memory
from ..support.dtypes import bits
from ..support.tracing import require, require_values, values_are_at_hand

_NEGATIVE = "{} holds negative values; 0 is the background, and labels are positive"
_TOP = 2**63 - 1
_ANY_TABLE = 2**28  # bytes that a table may take, however few pixels it stands for
_DENSE_TABLE = 2**31  # the same, if there are pixels enough for all its rows


def _check_integers(labels: Tensor, name: str) -> None:
    if check_image(labels, name).is_floating_point():
        raise TypeError(f"{name} has dtype {labels.dtype}, but must hold integers; pass {name}.int()")


def check_labels(labels: Tensor, element: ElementLike = None) -> None:
    _check_integers(labels, "labels")
    if isinstance(element, Element):
        raise TypeError(f"element must be a footprint for label maps, got {type(element).__name__}")
    if labels.dtype.is_signed and labels.numel():
        require(labels.min() >= 0, _NEGATIVE.format("labels"))


def checked_ndim(labels: Tensor, ndim: int | None, name: str = "labels") -> int:
    ndim = spatial_ndim(labels, ndim)
    _check_integers(labels, name)
    checked_connectivity(labels, None, ndim)
    return ndim


def _extremes(labels: Tensor) -> Tensor:
    """The lowest and the highest label as int64, whose top stands for all that are beyond it."""
    is_wide = labels.dtype in (torch.uint16, torch.uint32, torch.uint64)  # torch cannot compare these
    if values_are_at_hand(labels):
        stored = labels.permute(sorted(range(labels.ndim), key=lambda axis: -labels.stride()[axis]))
        found = torch.stack((bits(stored) if is_wide else stored).aminmax()).long()
        if not is_wide or found[0] >= 0:
            return found
    if is_wide:
        labels = labels.long().masked_fill(labels.long() < 0, _TOP)
    return torch.stack([labels.min(), labels.max()]).long()


def rows_for(labels: Tensor, count: int | None, name: str = "labels", beyond: str = "count") -> int:
    """How many rows a table needs for the labels up to `count`, or else for those that there are."""
    count = None if count is None else check_int("count", count, 0)
    if not labels.numel():
        return (count or 0) + 1
    if labels.dtype == torch.bool and count != 0:
        return (count or 1) + 1
    if count is None:
        require_values(f"without count, the highest of {name} must be read", labels)
        low, high = _extremes(labels).tolist()
        if low < 0:
            raise ValueError(_NEGATIVE.format(name))
        return int(high) + 1
    low, high = _extremes(labels).unbind()
    require(low >= 0, _NEGATIVE.format(name))
    require(high <= min(count, _TOP), f"{name} holds a label above {beyond}")
    return count + 1


def check_table(labels: Tensor, rows: Sequence[int], cell_bytes: int, ndim: int, way_out: str = "") -> None:
    """Refuse a large table that is mostly for absent labels, and one that is far larger than the labels."""
    size = math.prod(labels.shape[:-ndim]) * math.prod(rows) * cell_bytes
    if torch.compiler.is_compiling() or size <= _ANY_TABLE:
        return
    most = min(max(_DENSE_TABLE, 16 * labels.numel()), physical_memory() / 4)
    if max(rows) > labels.shape[-ndim:].numel() + 1 or size > most:
        raise ValueError(
            f"a table for labels up to {' and '.join(f'{n - 1:,}' for n in rows)} needs {size / 2**30:,.1f} GiB, since "
            f"it has a row for each number; close the gaps between them with torchmorph.labels.renumber{way_out}"
        )


def broadcast(labels: Tensor, name: str, other: Tensor, ndim: int, own: int | None = None) -> tuple[Tensor, Tensor]:
    """Both with the same leading dimensions. Those are matched from the first on, so that a sample's channels share its
    labels. `other` ends with the labels' spatial dimensions, or with so many of its `own`.
    """
    check_same_device(name, check_image(other, name), "labels", labels)
    if own is None and other.shape[-ndim:] != labels.shape[-ndim:]:
        raise ValueError(
            f"{name} has shape {tuple(other.shape)}, but must end with the labels' {tuple(labels.shape[-ndim:])}; "
            "channels stand before the spatial dimensions"
        )
    parts = [(labels, ndim), (other, ndim if own is None else own)]
    rank = max(x.ndim - n for x, n in parts)
    shapes = [[*x.shape[:-n], *[1] * (rank + n - x.ndim)] for x, n in parts]
    if any(a != 1 and b != 1 and a != b for a, b in zip(*shapes, strict=True)):
        raise ValueError(
            f"{name} has shape {tuple(other.shape)} and labels {tuple(labels.shape)}, but their first dimensions must "
            "be equal, or 1"
        )
    leading = [b if a == 1 else a for a, b in zip(*shapes, strict=True)]
    first, second = (
        x.reshape(*shape, *x.shape[-n:]).expand(*leading, *x.shape[-n:])
        for (x, n), shape in zip(parts, shapes, strict=True)
    )
    return first, second
