"""The primitives of connected operators. Each result is a copy of a pixel, and has that pixel's derivatives."""

import math
from collections.abc import Container, Sequence
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import REFERENCE, backend_for, sequential_backend
from ..backends.roles import Constant
from ..backends.window import neighbourhood
from ..support.checks import check_images_fit, check_memory, refuse_nan
from ..support.dtypes import WITHOUT_KERNELS, as_signed, from_signed, working
from .primitive import Gradients, Primitive
from .reach import note_global
from .registration import register
from .selection import extremum

_BYTES_PER_PIXEL = 24  # of scratch memory, at most
_BYTES_PER_SOURCE = 24  # three int64 images


def _check(image: Tensor, ndim: int, name: str = "image") -> None:
    note_global("reconstruction and the other connected operators follow paths of any length")
    pixels = image.shape[-ndim:].numel()
    if pixels > 2**29:
        raise ValueError(f"a connected operator takes at most 2**29 pixels a plane, got {tuple(image.shape[-ndim:])}")
    size = pixels * _BYTES_PER_PIXEL + image.numel() * image.element_size()
    check_memory(size, f"an image of shape {tuple(image.shape)}")
    refuse_nan(image, name)


def _for_kernels(image: Tensor) -> Tensor:
    return as_signed(image) if image.dtype in WITHOUT_KERNELS else image


def _like(image: Tensor, result: Tensor) -> Tensor:
    return result if result.dtype == image.dtype else from_signed(result, image.dtype)


class _Connected(Primitive[Tensor]):
    waits, suits_onnx = True, False


@dataclass
class _ZoneMinimum(_Connected):
    image: Constant
    codes: Constant
    _: KW_ONLY
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        _check(self.image, self.ndim)
        return backend_for(self.image).zone_minimum(_for_kernels(self.image), self.codes, self.connectivity, self.ndim)

    def allocate(self) -> Tensor:
        return self.codes.new_empty(self.codes.shape)


def _sources(result: Tensor, entries: Sequence[Tensor], kept: Tensor, connectivity: int, ndim: int) -> Tensor:
    """The source of each output, as a position in the flattened planes of the operands, laid end to end.

    `entries` has, for each operand, the pixels at which its value enters a flat zone of the result. A zone copies from
    the first operand that enters it, at the first such pixel. But a pixel that is `kept` copies itself from the last.
    """
    spatial = result.shape[-ndim:]
    positions = torch.arange(len(entries) * math.prod(spatial), device=result.device).view(len(entries), *spatial)
    codes = positions.new_full((), positions.numel())
    for number, enters in reversed(list(enumerate(entries))):
        codes = torch.where(enters, positions[number], codes)
    first = zone_minimum(result, codes, connectivity=connectivity, ndim=ndim)
    return torch.where(kept, positions[-1], first).flatten(-ndim)


def _untracked(result: Tensor) -> Tensor:
    check_images_fit(result.shape, _BYTES_PER_SOURCE, result, "tracing where each pixel came from")
    return result.detach()


def _returned(grad: Tensor, sources: Tensor, operands: int) -> Gradients:
    joined = grad.new_zeros((*sources.shape[:-1], operands * sources.shape[-1]), dtype=working(grad.dtype))
    joined = joined.scatter_add(-1, sources, grad.reshape(sources.shape).to(joined.dtype)).to(grad.dtype)
    return [part.reshape(grad.shape) for part in joined.unflatten(-1, (operands, sources.shape[-1])).unbind(-2)]


@dataclass
class _Reconstruct(_Connected):
    marker: Tensor
    mask: Tensor
    _: KW_ONLY
    bright: bool
    connectivity: int
    ndim: int

    def compute(self) -> Tensor:
        _check(self.marker, self.ndim, "the marker or the image")
        refuse_nan(self.mask, "mask")
        marker, mask = _for_kernels(self.marker), _for_kernels(self.mask)
        return _like(self.mask, backend_for(mask).reconstruct(marker, mask, self.bright, self.connectivity, self.ndim))

    def note(self, result: Tensor) -> Tensor:
        """The mask sets a zone's level where it holds back the marker, or a neighbour beyond that level."""
        result, marker, mask = _untracked(result), self.marker, self.mask
        beyond, _ = extremum(
            result, None, neighbourhood(self.connectivity, self.ndim), maximum=self.bright, track=False
        )
        kept, clipped = mask == result, marker > mask if self.bright else marker < mask
        entries = [marker == result, kept & ((beyond != result) | clipped)]
        return _sources(result, entries, kept, self.connectivity, self.ndim)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return _returned(grad, self.noted, 2)

    def jvp(self, d: Self) -> list[Tensor]:
        joined = torch.cat([d.marker.flatten(-self.ndim), d.mask.flatten(-self.ndim)], -1)
        return [joined.gather(-1, self.noted).view(d.mask.shape)]


@dataclass
class _AreaFilter(_Connected):
    image: Tensor
    area: int
    _: KW_ONLY
    bright: bool
    connectivity: int
    ndim: int

    def compute(self) -> Tensor:
        _check(self.image, self.ndim)
        options = self.area, self.bright, self.connectivity, self.ndim
        image, backend = _for_kernels(self.image), backend_for(self.image)
        if backend is REFERENCE:  # which goes level by level
            image, backend = image.cpu(), sequential_backend()
        filtered = backend.area_filter(image, *options)
        return _like(self.image, filtered.to(self.image.device))

    def note(self, result: Tensor) -> Tensor:
        result = _untracked(result)
        kept = self.image == result
        return _sources(result, [kept], kept, self.connectivity, self.ndim)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return _returned(grad, self.noted, 1)

    def jvp(self, d: Self) -> list[Tensor]:
        return [d.image.flatten(-self.ndim).gather(-1, self.noted).view(d.image.shape)]


reconstruct, area_filter, zone_minimum = register(_Reconstruct), register(_AreaFilter), register(_ZoneMinimum)
