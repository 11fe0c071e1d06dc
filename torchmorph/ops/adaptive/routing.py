"""Copies the pixels that `member_find` has found, and sends their gradients back. Planes are flattened."""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

from torch import Tensor
from typing_extensions import Self

from ...backends import backend_for
from ...backends.roles import Constant
from ...support.layout import new_like
from ..layout import laid_out
from ..primitive import Gradients, Primitive
from ..registration import register


@dataclass
class _Routing(Primitive[Tensor]):
    planes: Tensor
    positions: Constant
    _: KW_ONLY
    channels_last: bool

    def allocate(self) -> Tensor:
        return new_like(self.planes, 1, self.channels_last)


@dataclass
class _MemberPick(_Routing):
    def compute(self) -> Tensor:
        return laid_out(backend_for(self.planes).member_pick(self.planes, self.positions), 1, self.channels_last)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [member_spread(grad, self.positions, channels_last=self.channels_last)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [member_pick(d.planes, self.positions, channels_last=self.channels_last)]


@dataclass
class _MemberSpread(_Routing):
    def compute(self) -> Tensor:
        return laid_out(backend_for(self.planes).member_spread(self.planes, self.positions), 1, self.channels_last)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [member_pick(grad, self.positions, channels_last=self.channels_last)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [member_spread(d.planes, self.positions, channels_last=self.channels_last)]


member_pick, member_spread = register(_MemberPick), register(_MemberSpread)
