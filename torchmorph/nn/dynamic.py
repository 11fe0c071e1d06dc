"""MRL filters whose weights a small network chooses for each pixel."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.types import Device

from ..backends.cascade import Stage, packed, stage_shapes
from ..functional.rank import median_filter
from ..ops.cascade import cascade
from ..ops.layout import in_layout_of
from ..support.checks import check_int
from ..support.devices import kept_beside, without_autocast
from ..support.dtypes import working
from .layer import Layer
from .mrl import check_floats

MOST_STAGES = 64

#: Of a stage's last five features, the size of the error, the level and its being 0 or 1 presume pictures in [0, 1].
_SUITS_ANY_SCALE = 1.0, 0.0, 1.0, 0.0, 0.0
#: The axis of a volume that each stage in turn leaves out. The first and the last of four filter slices.
_LEFT_OUT = -3, -2, -1, -3


class MRLStage(torch.nn.Module):
    """The parameters of one stage of the operator `cascade`, with weights for so many `hints` about the noise."""

    def __init__(self, channels: int, width: int, device: Device, dtype: torch.dtype | None, hints: int = 0) -> None:
        super().__init__()
        (_, features), *_, (outputs,) = stage_shapes(channels, width)
        self.merge = torch.nn.Linear(features, width, device=device, dtype=dtype)
        if hints:  # only the recipe of the shipped networks has hints to learn from
            self.hints = torch.nn.Linear(hints, width, bias=False, device=device, dtype=dtype).requires_grad_(False)
        self.near = torch.nn.Conv2d(width, width, 3, padding=1, device=device, dtype=dtype)
        self.far = torch.nn.Conv2d(width, width, 3, padding=2, dilation=2, device=device, dtype=dtype)
        self.head = torch.nn.Linear(width, outputs, device=device, dtype=dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for layer in (self.merge, self.near, self.far):
            layer.reset_parameters()
        for parameter in (*self.head.parameters(), *([self.hints.weight] if hasattr(self, "hints") else ())):
            torch.nn.init.zeros_(parameter)

    def weights(self) -> Stage:
        """By attribute, since a parametrized layer's parameters are not its weights."""
        near, far, head = self.near, self.far, self.head
        assert near.bias is not None
        assert far.bias is not None
        return Stage(self.merge.weight, near.weight, near.bias, far.weight, far.bias, head.weight, head.bias)


class State(NamedTuple):
    """What passes from stage to stage. Each is `(N, planes, *spatial)`."""

    estimate: Tensor
    proposal: Tensor
    hidden: Tensor


def near_box(ndim: int) -> tuple[int, ...]:
    """A sample and its eight neighbours. Those of a voxel lie in its slice, since slices may be far apart."""
    return (9,) if ndim == 1 else (3, 3)


def _kept_at_any_scale(channels: int, width: int, stages: int, dtype: torch.dtype) -> Tensor:
    """A factor for each of the packed weights."""
    factors = Stage(*(torch.ones(shape, dtype=dtype, device="cpu") for shape in stage_shapes(channels, width)))
    kept = factors.merge.view(width, channels, -1)
    merge = torch.cat([kept[..., :-5], kept[..., -5:] * kept.new_tensor(_SUITS_ANY_SCALE)], 2)
    return packed([factors._replace(merge=merge)] * stages)


def revised(stages: Sequence[MRLStage], noisy: Tensor, state: State, turn: int = 0) -> State:
    """The state after some stages. In a volume each works on the planes of another direction, from this `turn` on."""
    if noisy.ndim == 5:
        for number, stage in enumerate(stages, turn):
            axis = _LEFT_OUT[number % len(_LEFT_OUT)]
            planes, *others = (x.movedim(axis, 1).flatten(0, 1) for x in (noisy, *state))
            found = revised([stage], planes, State(*others))
            state = State(*(x.unflatten(0, (noisy.shape[0], noisy.shape[axis])).movedim(1, axis) for x in found))
        return state
    biases = torch.stack([stage.merge.bias for stage in stages]).to(noisy.dtype).expand(noisy.shape[0], -1, -1)
    factors = kept_beside(noisy, _kept_at_any_scale, noisy.shape[1], biases.shape[-1], len(stages), noisy.dtype)
    joined = cascade(noisy, *state, packed([stage.weights() for stage in stages]).to(noisy.dtype) * factors, biases)
    return State(*joined.split([x.shape[1] for x in state], 1))


def as_batch(image: Tensor, channels: int, ndim: int) -> Tensor:
    """As `(N, C, *spatial)`. For one channel, each plane is a sample."""
    if check_floats(image).ndim < ndim or (channels > 1 and image.shape[-ndim - 1 : -ndim] != (channels,)):
        raise ValueError(
            f"the model takes images of shape (..., {channels}, {', '.join('DHW'[-ndim:])}), got {tuple(image.shape)}; "
            "channels stand just before the spatial dimensions, and a grey model takes any number of them"
        )
    return image.reshape(math.prod(image.shape[: -ndim - (channels > 1)]), channels, *image.shape[-ndim:])


class _DynamicMRL(Layer):
    ndim: ClassVar[int]

    def __init__(
        self,
        channels: int = 1,
        width: int = 16,
        stages: int | None = None,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """
        Args:
            channels: The number of channels. All of them have a say in the weights of each. A layer with a single
                channel treats all channels of its input alike, and each on its own.
            width: The number of the network's hidden features.
            stages: How many filters follow one another, each of which sees 4 pixels further. The default is 1, and
                for volumes 3.
            device, dtype: Those of the parameters.
        """
        super().__init__()
        self.channels, self.width = check_int("channels", channels, 1), check_int("width", width, 1)
        self.stages = (3 if self.ndim == 3 else 1) if stages is None else check_int("stages", stages, 1)
        if self.stages > MOST_STAGES:
            raise ValueError(f"stages must be at most {MOST_STAGES}, got {stages}")
        self.cascade = torch.nn.ModuleList(MRLStage(channels, width, device, dtype) for _ in range(self.stages))

    def reset_parameters(self) -> None:
        for stage in self.cascade:
            stage.reset_parameters()  # type: ignore[operator]

    def forward(self, image: Tensor) -> Tensor:
        dtype = torch.promote_types(check_floats(image).dtype, next(self.parameters()).dtype)
        noisy = as_batch(image, self.channels, self.ndim).to(working(dtype))
        if not image.numel():
            return image.to(dtype, copy=True)
        hidden = noisy.new_zeros((noisy.shape[0], self.width, *noisy.shape[2:]))
        start = State(noisy, median_filter(noisy, near_box(self.ndim)), hidden)
        with without_autocast(image.device):
            estimate = revised(list(self.cascade), noisy, start).estimate  # type: ignore[arg-type]
        return in_layout_of(image, estimate.reshape(image.shape).clone(memory_format=torch.contiguous_format).to(dtype))

    def extra_repr(self) -> str:
        return f"{self.channels}, width={self.width}, stages={self.stages}"


class DynamicMRL1d(_DynamicMRL):
    """`DynamicMRL2d` for `(..., C, L)` signals, over the four samples to either side. It runs in plain torch.

    >>> DynamicMRL1d(2)(torch.rand(4, 2, 100)).shape
    torch.Size([4, 2, 100])
    """

    ndim = 1


class DynamicMRL2d(_DynamicMRL):
    """An MRL filter for `(..., C, H, W)` floats, whose weights a small network chooses for each pixel.

    It weighs a pixel's eight neighbours, their ranks and the pixel itself, and a gate blends that sum with the input.
    So it can be a median at an outlier, a mean along an edge, and nothing at all on fine detail. Untrained, it is a
    soft median. Adding a constant to the input adds it to the result. Differences well under 0.03 count as small, so
    it suits values of the order of 1.

    >>> DynamicMRL2d(3)(torch.rand(2, 3, 16, 16)).shape
    torch.Size([2, 3, 16, 16])
    """

    ndim = 2


class DynamicMRL3d(_DynamicMRL):
    """`DynamicMRL2d` for `(..., C, D, H, W)` volumes. Its stages take the planes of the three directions in turn.

    >>> DynamicMRL3d()(torch.rand(2, 1, 6, 8, 8)).shape
    torch.Size([2, 1, 6, 8, 8])
    """

    ndim = 3
