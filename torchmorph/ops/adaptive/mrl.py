"""The fused MRL filter over the members of REGSEs. Planes are flattened, and each has parameters of its own."""

from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ...backends import REFERENCE, backend_for
from ...backends.roles import Constant
from ...support.checks import check_memory
from ...support.layout import new_like
from ..fused import FusedBackward, filled, tangent_by_transposing
from ..primitive import Gradients
from ..registration import register
from .members import from_lanes, grow_members, once, to_lanes
from .regrown import Regrown
from .sets import Adaptive
from .stored import Stored

#: The result, and its rank part `alpha`.
_Filtered = tuple[Tensor, Constant]
_Five = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


def _per_lane(numbers: Tensor, folded: Callable[[Tensor], Tensor]) -> Tensor:
    return folded(numbers[..., None])[..., 0]


@dataclass
class _Filter:
    planes: Tensor
    heights: Tensor
    weights: Tensor
    mix: Tensor
    sets: Stored | Regrown
    sigma: float
    impulse: str
    _: KW_ONLY
    channels_last: bool


@dataclass
class _MemberMrl(_Filter, Adaptive[_Filtered]):
    rho: Tensor
    keeps_operands = True

    def compute(self) -> _Filtered:
        check_memory(4 * self.planes.nbytes, f"an adaptive result of shape {tuple(self.planes.shape)}")
        sets, folded = once(self.sets).in_lanes(self.planes, 2)
        sets.note_reach()
        image, kernel = to_lanes(self.planes, folded), backend_for(self.planes).member_mrl
        parameters = (
            folded(self.heights),
            folded(self.weights),
            _per_lane(self.rho, folded),
            _per_lane(self.mix, folded),
        )
        strips = [kernel(image, x.expand(*image.shape[:-2], -1, -1), begin, *parameters) for begin, x in sets.strips()]
        values, alpha = strips[0] if len(strips) == 1 else (torch.cat(parts, -2) for parts in zip(*strips, strict=True))
        return from_lanes(values, self.planes, self.channels_last), from_lanes(alpha, self.planes, self.is_shared())

    def allocate(self) -> _Filtered:
        return new_like(self.planes, 1, self.channels_last), new_like(self.planes, 1, self.is_shared())

    def is_shared(self) -> bool:
        """Whether the kernels will want `alpha` channels-last."""
        return self.sets.leading[-1:] == (1,)

    def note(self, result: _Filtered) -> Tensor:
        return result[1]

    def backward(self, grad: _Filtered, needed: Container[str]) -> Gradients:
        given = self.planes, self.heights, self.weights, self.mix, self.sets, self.sigma, self.impulse
        return member_mrl_backward(*given, grad[0], self.noted, channels_last=self.channels_last)

    def jvp(self, d: Self) -> list[Tensor]:
        d = filled(d, self)
        return [tangent_by_transposing(d, lambda grad: self.backward((grad, grad), ()), self.planes)]


@dataclass
class _MemberMrlBackward(_Filter, FusedBackward[_Five]):
    grad: Tensor
    alpha: Constant
    waits, suits_onnx = True, False

    def compute(self) -> _Five:
        (sets, folded), kernel = once(self.sets).in_lanes(self.planes, 2), backend_for(self.planes).member_mrl_backward
        grad, alpha, image = (to_lanes(x, folded) for x in (self.grad, self.alpha, self.planes))
        parameters = folded(self.heights), folded(self.weights), _per_lane(self.mix, folded)
        totals: list[Tensor] = []
        for begin, members in sets.strips():
            strip, lists = slice(begin, begin + members.shape[-2]), members.expand(*image.shape[:-2], -1, -1)
            sums = kernel(
                grad[..., strip, :], alpha[..., strip, :], image, lists, begin, *parameters, self.sigma, self.impulse
            )
            totals = [x.add_(y) for x, y in zip(totals, sums, strict=True)] if totals else list(sums)
        heights, weights = (x.reshape(self.heights.shape).contiguous() for x in totals[1:3])
        rho, mix = (x.reshape(self.mix.shape) for x in totals[3:])
        return from_lanes(totals[0], self.planes, self.channels_last), heights, weights, mix, rho

    def plain(self) -> _Five:
        members = self.sets.source if isinstance(self.sets, Stored) else grow_members(self.sets, torch.int32)
        grad, alpha, image, mix = (x[..., None] for x in (self.grad, self.alpha, self.planes, self.mix))
        heights, weights = self.heights.unsqueeze(-2), self.weights.unsqueeze(-2)
        members = members.expand(*self.planes.shape[:-1], -1, -1)
        image, heights, weights, rho, mix = REFERENCE.member_mrl_backward(
            grad, alpha, image, members, 0, heights, weights, mix, self.sigma, self.impulse
        )
        return image[..., 0], heights[..., 0, :], weights[..., 0, :], mix[..., 0], rho[..., 0]

    def allocate(self) -> _Five:
        heights, weights, mix, rho = (x.new_empty(x.shape) for x in (self.heights, self.weights, self.mix, self.mix))
        return new_like(self.planes, 1, self.channels_last), heights, weights, mix, rho


member_mrl, member_mrl_backward = register(_MemberMrl), register(_MemberMrlBackward)
