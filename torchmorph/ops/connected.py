"""The primitives of connected operators. They give values only; `copy_from` attaches the derivatives."""

from typing import Any

import torch
from torch import Tensor

from .._checks import check_memory, refuse_nan
from ..backends import backend_for, sequential_backend
from .primitive import Primitive
from .reach import note_global

_BYTES_PER_PIXEL = 24  # of scratch memory, at most


class _Connected(Primitive):
    """The result is shaped like the last operand, and has no derivatives."""

    names: tuple[str, ...]  # of the operands, in messages

    def __call__(self, *arguments: Any) -> Tensor:
        result: Tensor = self._run([x.detach() if isinstance(x, Tensor) else x for x in arguments])
        return result

    def compute(self, *arguments: Any) -> Any:
        image, ndim = arguments[0], arguments[-1]
        note_global("reconstruction and the other connected operators follow paths of any length")
        pixels = image.shape[-ndim:].numel()
        check_memory(
            pixels * _BYTES_PER_PIXEL + image.numel() * image.element_size(), f"an image of shape {tuple(image.shape)}"
        )
        if pixels > 2**29:
            raise ValueError(
                f"a connected operator takes at most 2**29 pixels a plane, got {tuple(image.shape[-ndim:])}"
            )
        for name, operand in zip(self.names, arguments, strict=False):
            refuse_nan(operand, name)
        return self.run_backend(*arguments)

    def run_backend(self, *arguments: Any) -> Any:
        return getattr(backend_for(arguments[0]), self.name)(*arguments)

    def allocate(self, *arguments: Any) -> Tensor:
        like: Tensor = arguments[self.operands - 1]
        return like.new_empty(like.shape)


class _Reconstruct(_Connected):
    schema = "reconstruct(Tensor marker, Tensor mask, bool bright, int connectivity, int ndim) -> Tensor"
    operands, names = 2, ("the marker or the image", "mask")


class _AreaFilter(_Connected):
    schema = "area_filter(Tensor image, int area, bool bright, int connectivity, int ndim) -> Tensor"
    operands, names = 1, ("image",)

    def run_backend(self, *arguments: Any) -> Any:
        return sequential_backend().area_filter(arguments[0].cpu(), *arguments[1:]).to(arguments[0].device)


class _ZoneMinimum(_Connected):
    schema = "zone_minimum(Tensor image, Tensor codes, int connectivity, int ndim) -> Tensor"
    operands, names = 2, ("image",)


reconstruct, area_filter, zone_minimum = _Reconstruct(), _AreaFilter(), _ZoneMinimum()


def copy_from(result: Tensor, origins: list[tuple[Tensor, Tensor]], connectivity: int, ndim: int) -> Tensor:
    """`result` again, as copies of pixels of differentiable images.

    `origins` pairs each image with the pixels at which its value enters a flat zone of the result. A zone
    copies from the first image that enters it, at the first such pixel. But a pixel that equals the last image
    copies itself from that.
    """
    images = torch.stack([image.flatten(-ndim) for image, _ in origins], -2).flatten(-2)
    spatial = result.shape[-ndim:]
    positions = torch.arange(len(origins) * spatial.numel(), device=result.device).view(len(origins), *spatial)
    codes = positions.new_full((), positions.numel())
    for own, (_, enters) in reversed(list(zip(positions.unbind(), origins, strict=True))):
        codes = torch.where(enters, own, codes)
    sources = torch.where(origins[-1][0] == result, positions[-1], zone_minimum(result, codes, connectivity, ndim))
    return images.gather(-1, sources.flatten(-ndim)).view(result.shape)
