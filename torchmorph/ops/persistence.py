"""The primitives of a flood from the peaks down. They give positions, through which gradients are then gathered.

The flood is sequential. A GPU's batch is copied to the CPU once, and its result back once.
"""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ..backends import sequential_backend
from ..backends.roles import Constant
from ..backends.window import Window
from ..support.checks import check_images_fit, refuse_nan
from ..support.dtypes import WITHOUT_KERNELS, as_signed
from .primitive import Primitive
from .reach import note_global
from .registration import register
from .window import checked_window


class _Flooding(Primitive[Constant]):
    waits, suits_onnx = True, False
    image: Tensor

    def _check(self, ndim: int) -> None:
        note_global("pieces may join at any distance")
        if self.image.shape[-ndim:].numel() > 2**29:
            raise ValueError(f"a flood takes at most 2**29 pixels a plane, got {tuple(self.image.shape[-ndim:])}")
        check_images_fit(self.image.shape, 32, self.image, "a flood")

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=torch.int32)


@dataclass
class _Persistence(_Flooding):
    image: Constant
    flooded: Constant | None
    _: KW_ONLY
    connectivity: int
    ndim: int

    def compute(self) -> Constant:
        self._check(self.ndim)
        refuse_nan(image := self.image.cpu())
        image, flooded = as_signed(image) if image.dtype in WITHOUT_KERNELS else image, self.flooded
        saddles = sequential_backend().persistence(
            image, None if flooded is None else flooded.cpu(), self.connectivity, self.ndim
        )
        return saddles.to(self.image.device)


@dataclass
class _WrongMerges(_Flooding):
    """The true pieces are those of the mask. NaN floods first."""

    image: Constant
    mask: Constant
    window: Window
    connectivity: int

    def compute(self) -> Constant:
        self._check(self.window.ndim)
        image, mask, backend = self.image, self.mask, sequential_backend()
        if not image.is_cpu:
            image, mask = torch.stack([image, mask.to(image.dtype)]).cpu()
        truth = backend.label(mask.bool(), self.connectivity, self.window.ndim)
        saddles = backend.wrong_merges(image, truth, checked_window(image, self.window), self.connectivity)
        return saddles.to(self.image.device)


persistence, wrong_merges = register(_Persistence), register(_WrongMerges)
