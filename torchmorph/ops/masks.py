"""The primitives for masks and label maps. They have no derivatives."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ..backends import REFERENCE, backend_for, is_on_device, sequential_backend
from ..backends.roles import Constant, Shared
from ..backends.window import Window, cropped
from ..support.checks import check_images_fit, refuse_if, refuse_nan
from ..support.dtypes import LIMITS, WITHOUT_KERNELS, as_signed, bits, comparable
from ..support.tracing import is_for_onnx
from .primitive import Primitive, Result
from .reach import note_global, note_reach
from .registration import register
from .window import checked_window

_MOST_CELLS_IN_TORCH = 27  # the definition of a closing takes a step for each pair of them


class _Global(Primitive[Result]):
    waits, suits_onnx = True, False


def _check(image: Tensor, ndim: int, bytes_per_pixel: int, what: str) -> None:
    note_global(f"{what} depends on pixels at any distance")
    if image.shape[-ndim:].numel() > 2**29:
        raise ValueError(f"{what} takes at most 2**29 pixels a plane, got {tuple(image.shape[-ndim:])}")
    check_images_fit(image.shape, bytes_per_pixel, image, what)
    refuse_nan(image)


def _bits(image: Tensor) -> Tensor:
    """Integers that are equal, and 0, where the pixels are."""
    if image.dtype == torch.bool:
        return image
    return bits(image + 0 if image.is_floating_point() else image)


@dataclass
class _Distance(_Global[tuple[Constant, Constant]]):
    """The distances, and with `track` the position of each nearest false pixel. It takes label maps too."""

    mask: Constant
    spacing: Sequence[float]
    metric: str
    _: KW_ONLY
    track: bool

    def compute(self) -> tuple[Constant, Constant]:
        _check(self.mask, len(self.spacing), 5 + 4 * self.track, "a distance transform")
        distances, nearest = backend_for(self.mask).distance(_bits(self.mask), self.spacing, self.metric, self.track)
        return distances, self._nearest() if nearest is None else nearest

    def _nearest(self) -> Tensor:
        shape = self.mask.shape if self.track else (*self.mask.shape[: -len(self.spacing)], 0)
        return self.mask.new_empty(shape, dtype=torch.int32)

    def allocate(self) -> tuple[Tensor, Tensor]:
        return self.mask.new_empty(self.mask.shape, dtype=torch.float32), self._nearest()


@dataclass
class _DistanceBySample(_Global[tuple[Constant, Constant]]):
    """The same with a spacing of shape `(..., ndim)`. Planes in a row that share one are measured together."""

    mask: Constant
    spacing: Constant
    metric: str
    _: KW_ONLY
    track: bool

    def compute(self) -> tuple[Constant, Constant]:
        ndim, results = self.spacing.shape[-1], self.allocate()
        masks, start = _bits(self.mask).reshape(-1, *self.mask.shape[-ndim:]), 0
        for spacing, same in itertools.groupby(self.spacing.reshape(-1, ndim).tolist()):
            group = slice(start, start := start + len(list(same)))
            parts = _Distance(masks[group], spacing, self.metric, track=self.track).compute()
            for result, part in zip(results, parts, strict=True):
                result.view(len(masks), *part.shape[1:])[group] = part
        return results

    def allocate(self) -> tuple[Tensor, Tensor]:
        return _Distance(self.mask, [1.0] * self.spacing.shape[-1], self.metric, track=self.track).allocate()


@dataclass
class _SurfaceScores(_Global[Constant]):
    first: Constant
    second: Constant
    spacing: Constant
    tolerance: Constant
    quantile: float

    def compute(self) -> Constant:
        _check(self.first, self.spacing.shape[-1], 3, "comparing surfaces")
        return backend_for(self.first).surface_scores(
            self.first, self.second, self.spacing, self.tolerance, self.quantile
        )

    def allocate(self) -> Tensor:
        return self.first.new_empty((*self.tolerance.shape, 2), dtype=torch.float32)


@dataclass
class _Label(_Global[Constant]):
    image: Constant
    dtype: torch.dtype
    _: KW_ONLY
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.image, self.ndim, 16, "labelling")
        labels, most = (
            backend_for(self.image).label(_bits(self.image), self.connectivity, self.ndim),
            LIMITS[self.dtype][1],
        )
        if most < self.image.shape[-self.ndim :].numel():
            refuse_if(labels.max() > most, f"there are more than the {most} components that {self.dtype} can number")
        return labels.to(self.dtype)

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=self.dtype)


@dataclass
class _KeepComponents(_Global[Constant]):
    image: Constant
    _: KW_ONLY
    area: int
    count: int
    per_value: bool
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.image, self.ndim, 32, "choosing components")
        options = self.area, self.count, self.per_value, self.connectivity, self.ndim
        return backend_for(self.image).keep_components(_bits(self.image), *options)

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=torch.bool)


@dataclass
class _FillLabelHoles(_Global[Constant]):
    labels: Constant
    _: KW_ONLY
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.labels, self.ndim, 24, "filling holes")
        filled = backend_for(self.labels).fill_label_holes(_bits(self.labels), self.connectivity, self.ndim)
        return filled.view(self.labels.dtype)


@dataclass
class _ClearLabelBorder(_Global[Constant]):
    labels: Constant
    _: KW_ONLY
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.labels, self.ndim, 24, "clearing the border")
        cleared = backend_for(self.labels).clear_label_border(_bits(self.labels), self.connectivity, self.ndim)
        return cleared.view(self.labels.dtype)


@dataclass
class _LabelDilation(Primitive[Constant]):
    labels: Constant
    window: Window

    def compute(self) -> Constant:
        labels = comparable(self.labels) if self.labels.dtype in WITHOUT_KERNELS else self.labels
        return backend_for(labels).label_dilation(labels, checked_window(labels, self.window)).to(self.labels.dtype)


@dataclass
class _LabelClosing(Primitive[Constant]):
    labels: Constant
    valid: Constant | None
    window: Window

    waits = True

    def compute(self) -> Constant:
        if is_for_onnx():
            return REFERENCE.label_closing(comparable(self.labels), self.valid, self.window).to(self.labels.dtype)
        labels, window = _bits(self.labels), checked_window(self.labels, cropped(self.window, self.labels.shape))
        note_reach(window.reach)  # of the erosion, after that of the dilation
        check_images_fit(labels.shape, 16, labels, "closing a label map")
        if is_on_device(labels) and window.volume <= _MOST_CELLS_IN_TORCH:
            return REFERENCE.label_closing(labels, self.valid, window).view(self.labels.dtype)
        closed = sequential_backend().label_closing(
            labels.cpu(), None if self.valid is None else self.valid.cpu(), window
        )
        return closed.to(labels.device).view(self.labels.dtype)


@dataclass
class _HitOrMiss(Primitive[Constant]):
    mask: Constant
    window: Window
    hit: Shared

    def compute(self) -> Constant:
        return backend_for(self.mask).hit_or_miss(self.mask, checked_window(self.mask, self.window), self.hit)


@dataclass
class _SpreadOut(_Global[Constant]):
    mask: Constant
    distance: Sequence[int]

    def compute(self) -> Constant:
        _check(self.mask, len(self.distance), 2, "choosing peaks")
        sizes = self.mask.shape[-len(self.distance) :]
        return backend_for(self.mask).spread_out(self.mask, list(map(min, self.distance, sizes)))


@dataclass
class _Watershed(_Global[Constant]):
    markers: Constant
    image: Constant
    mask: Constant | None
    _: KW_ONLY
    lines: bool
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.image, self.ndim, 40, "a watershed")
        image, markers, names = self.image.cpu().resolve_neg(), self.markers.cpu(), None
        markers = markers if markers.dtype == torch.int32 else markers.long()
        low, high = map(int, markers.aminmax())
        if low < 0 and self.markers.dtype.is_signed:
            raise ValueError(f"markers holds the negative label {low}; 0 is unmarked, and labels are positive")
        if low < 0 or high >= 2**31:
            names = torch.cat([markers.new_zeros(1), markers[markers != 0].unique()])
            markers = (torch.searchsorted(names[1:], markers.contiguous()) + 1) * (markers != 0)
        markers = markers.int() if self.mask is None else markers.int().where(self.mask.cpu(), -1)
        image = as_signed(image) if image.dtype in WITHOUT_KERNELS else image
        labels = sequential_backend().watershed(image, markers, self.lines, self.connectivity, self.ndim)
        return (labels if names is None else names[labels]).to(self.markers.device, self.markers.dtype)


@dataclass
class _Thin(_Global[Constant]):
    """Of a mask, or of int32 labels."""

    mask: Constant
    _: KW_ONLY
    rounds: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.mask, self.ndim, 12, "thinning")
        return sequential_backend().thin(self.mask.cpu(), self.rounds, self.ndim).to(self.mask.device)


@dataclass
class _LantuejoulSkeleton(_Global[Constant]):
    image: Constant
    window: Window

    def compute(self) -> Constant:
        _check(self.image, self.window.ndim, 48, "a skeleton")
        window = checked_window(self.image, self.window)
        return sequential_backend().lantuejoul_skeleton(self.image.cpu().resolve_neg(), window).to(self.image.device)


distance, label, keep_components = register(_Distance), register(_Label), register(_KeepComponents)
watershed, thin, lantuejoul_skeleton = register(_Watershed), register(_Thin), register(_LantuejoulSkeleton)
distance_by_sample, spread_out = register(_DistanceBySample), register(_SpreadOut)
fill_label_holes, clear_label_border = register(_FillLabelHoles), register(_ClearLabelBorder)
label_dilation, label_closing = register(_LabelDilation), register(_LabelClosing)
hit_or_miss, surface_scores = register(_HitOrMiss), register(_SurfaceScores)
