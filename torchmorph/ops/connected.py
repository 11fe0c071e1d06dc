"""The primitives of connected operators. Each result is a copy of a pixel, and has that pixel's derivatives."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends import backend_for, sequential_backend
from ..backends.window import neighbourhood
from ..support.checks import check_images_fit, check_memory, refuse_nan
from .primitive import Primitive, Tensors
from .reach import note_global
from .selection import extremum

_BYTES_PER_PIXEL = 24  # of scratch memory, at most
_BYTES_PER_SOURCE = 24  # three int64 images


class _Connected(Primitive):
    """The result is shaped like the last operand. The last two options are the connectivity and `ndim`."""

    names: tuple[str, ...]  # of the operands, in messages
    waits, suits_onnx = True, False

    def compute(self, *arguments: Any) -> Any:
        image, ndim = arguments[0], arguments[-1]
        note_global("reconstruction and the other connected operators follow paths of any length")
        pixels = image.shape[-ndim:].numel()
        if pixels > 2**29:
            raise ValueError(
                f"a connected operator takes at most 2**29 pixels a plane, got {tuple(image.shape[-ndim:])}"
            )
        check_memory(
            pixels * _BYTES_PER_PIXEL + image.numel() * image.element_size(), f"an image of shape {tuple(image.shape)}"
        )
        for name, operand in zip(self.names, arguments, strict=False):
            refuse_nan(operand, name)
        return self.run_backend(*arguments)

    def run_backend(self, *arguments: Any) -> Any:
        return getattr(backend_for(arguments[0]), self.name)(*arguments)

    def allocate(self, *arguments: Any) -> Tensor:
        like: Tensor = arguments[self.operands - 1]
        return like.new_empty(like.shape)


class _ZoneMinimum(_Connected):
    schema = "zone_minimum(Tensor image, Tensor codes, int connectivity, int ndim) -> Tensor"
    operands, names = 2, ("image",)


class _Copying(_Connected):
    def entries(self, operands: Tensors, options: Sequence[Any], result: Tensor) -> list[Tensor]:
        """For each operand, the pixels at which its value enters a flat zone of the result."""
        raise NotImplementedError

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        """The source of each output, as a position in the flattened planes of the operands, laid end to end.

        A zone copies from the first operand that enters it, at the first such pixel. But a pixel that equals the last
        operand copies itself from that.
        """
        operands, result, ndim = [x.detach() for x in operands], outputs.detach(), options[-1]
        check_images_fit(result.shape, _BYTES_PER_SOURCE, result, "tracing where each pixel came from")
        spatial = result.shape[-ndim:]
        positions = torch.arange(self.operands * math.prod(spatial), device=result.device).view(self.operands, *spatial)
        codes = positions.new_full((), positions.numel())
        for number, enters in reversed(list(enumerate(self.entries(operands, options, result)))):
            codes = torch.where(enters, positions[number], codes)
        first = zone_minimum.without_derivatives(result, codes, *options[-2:])
        return [torch.where(operands[-1] == result, positions[-1], first).flatten(-ndim)]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        (sources,), (grad,) = saved, grads
        joined = grad.new_zeros(*sources.shape[:-1], self.operands * sources.shape[-1])
        joined = joined.scatter_add(-1, sources, grad.reshape(sources.shape))
        return [
            part.reshape(grad.shape) for part in joined.unflatten(-1, (self.operands, sources.shape[-1])).unbind(-2)
        ]

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        joined = torch.cat([tangent.flatten(-options[-1]) for tangent in tangents], -1)
        return [joined.gather(-1, saved[0]).view(tangents[0].shape)]


class _Reconstruct(_Copying):
    schema = "reconstruct(Tensor marker, Tensor mask, bool bright, int connectivity, int ndim) -> Tensor"
    operands, names = 2, ("the marker or the image", "mask")

    def entries(self, operands: Tensors, options: Sequence[Any], result: Tensor) -> list[Tensor]:
        """The mask sets a zone's level where it holds back the marker, or a neighbour beyond that level."""
        (marker, mask), (bright, connectivity, ndim) = operands, options
        beyond = extremum.without_derivatives(result, None, bright, False, *neighbourhood(connectivity, ndim))[0]
        clipped = marker > mask if bright else marker < mask
        return [marker == result, (mask == result) & ((beyond != result) | clipped)]


class _AreaFilter(_Copying):
    schema = "area_filter(Tensor image, int area, bool bright, int connectivity, int ndim) -> Tensor"
    operands, names = 1, ("image",)

    def run_backend(self, *arguments: Any) -> Any:
        return sequential_backend().area_filter(arguments[0].cpu(), *arguments[1:]).to(arguments[0].device)

    def entries(self, operands: Tensors, options: Sequence[Any], result: Tensor) -> list[Tensor]:
        return [operands[0] == result]


reconstruct, area_filter, zone_minimum = _Reconstruct(), _AreaFilter(), _ZoneMinimum()
