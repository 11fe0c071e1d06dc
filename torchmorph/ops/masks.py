"""The primitives for masks and label maps. They have no derivatives."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ..backends import backend_for, sequential_backend
from ..backends.roles import Constant
from ..backends.window import Window
from ..support.checks import check_images_fit, refuse_if, refuse_nan
from ..support.dtypes import LIMITS, WITHOUT_KERNELS, as_signed
from .primitive import Primitive, Result
from .reach import note_global
from .registration import register
from .window import checked_window

_INTEGERS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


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
    return (image + 0 if image.is_floating_point() else image.resolve_neg()).view(_INTEGERS[image.element_size()])


@dataclass
class _Distance(_Global[tuple[Constant, Constant]]):
    """The distances, and with `track` the position of each nearest false pixel."""

    mask: Constant
    spacing: Sequence[float]
    metric: str
    _: KW_ONLY
    track: bool

    def compute(self) -> tuple[Constant, Constant]:
        _check(self.mask, len(self.spacing), 5 + 4 * self.track, "a distance transform")
        distances, nearest = backend_for(self.mask).distance(self.mask, self.spacing, self.metric, self.track)
        return distances, self._nearest() if nearest is None else nearest

    def _nearest(self) -> Tensor:
        shape = self.mask.shape if self.track else (*self.mask.shape[: -len(self.spacing)], 0)
        return self.mask.new_empty(shape, dtype=torch.int32)

    def allocate(self) -> tuple[Tensor, Tensor]:
        return self.mask.new_empty(self.mask.shape, dtype=torch.float32), self._nearest()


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
class _Sift(_Global[Constant]):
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
        return backend_for(self.image).sift(_bits(self.image), *options)

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=torch.bool)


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
    mask: Constant
    _: KW_ONLY
    rounds: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.mask, self.ndim, 12, "thinning")
        return sequential_backend().thin(self.mask.cpu(), self.rounds, self.ndim).to(self.mask.device)


@dataclass
class _TopHats(_Global[Constant]):
    image: Constant
    window: Window

    def compute(self) -> Constant:
        _check(self.image, self.window.ndim, 48, "a skeleton")
        window = checked_window(self.image, self.window)
        return sequential_backend().top_hats(self.image.cpu().resolve_neg(), window).to(self.image.device)


distance, label, sift = register(_Distance), register(_Label), register(_Sift)
watershed, thin, top_hats = register(_Watershed), register(_Thin), register(_TopHats)
