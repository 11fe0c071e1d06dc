"""The soft skeleton, which the reference backend defines. Its backward pass keeps two images, for any iterations."""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

from torch import Tensor
from typing_extensions import Self

from ..backends import REFERENCE, backend_for
from ..backends.roles import Constant
from ..backends.window import neighbourhood, optional_output
from ..support.checks import check_images_fit
from ..support.tracing import is_for_onnx
from .fused import FusedBackward, tangent_by_transposing
from .primitive import Gradients, Primitive
from .reach import note_reach
from .registration import register

#: The skeleton, what all erosions have left, and with `track` the room.
_Peeled = tuple[Tensor, Constant, Constant]


@dataclass
class _Rounds:
    image: Tensor
    iterations: int
    ndim: int

    def rounds(self) -> int:
        """Once erosions have crossed the image they change nothing, so no call runs for longer than that."""
        return self.iterations if is_for_onnx() else min(self.iterations, sum(self.image.shape[-self.ndim :]))


@dataclass
class _SoftSkeleton(_Rounds, Primitive[_Peeled]):
    _: KW_ONLY
    track: bool
    keeps_operands = True

    def compute(self) -> _Peeled:
        if not is_for_onnx():
            check_images_fit(self.image.shape, 6 * self.image.element_size(), self.image, "a soft skeleton")
        note_reach([self.iterations + 2] * self.ndim)
        return backend_for(self.image).soft_skeleton(self.image, self.rounds(), self.ndim, self.track)

    def allocate(self) -> _Peeled:
        image, window = self.image, neighbourhood(self.ndim, self.ndim)
        room = optional_output(image, window, self.track, image.shape)
        return image.new_empty(image.shape), image.new_empty(image.shape), room

    def note(self, result: _Peeled) -> Tensor:
        # A graph that was traced without gradients may be run with them.
        return (result if self.track else soft_skeleton(self.image, self.iterations, self.ndim, track=True))[2]

    def backward(self, grad: _Peeled, needed: Container[str]) -> Gradients:
        return [soft_skeleton_backward(self.image, self.iterations, self.ndim, grad[0], self.noted)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [tangent_by_transposing(d, lambda grad: self.backward((grad, grad, grad), ()), self.image)]


@dataclass
class _SoftSkeletonBackward(_Rounds, FusedBackward[Tensor]):
    grad: Tensor
    room: Constant

    def compute(self) -> Tensor:
        kernel = backend_for(self.image).soft_skeleton_backward
        return kernel(self.grad, self.image, self.room, self.rounds(), self.ndim)

    def plain(self) -> tuple[Tensor]:
        return (REFERENCE.soft_skeleton_backward(self.grad, self.image, None, self.rounds(), self.ndim),)


soft_skeleton, soft_skeleton_backward = register(_SoftSkeleton), register(_SoftSkeletonBackward)
