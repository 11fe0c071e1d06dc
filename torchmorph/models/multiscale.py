"""The denoiser that `train_denoiser` makes: dynamic MRL filters at three resolutions."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.types import Device

from ..backends.cascade import STAGE_REACH
from ..functional.rank import median_filter, rank_filter
from ..nn.dynamic import MOST_STAGES, MRLStage, State, as_batch, near_box, revised
from ..nn.layer import Layer
from ..ops.layout import in_layout_of
from ..ops.reach import note_global
from ..support.checks import check_int, check_ndim, check_number, check_positive
from ..support.dtypes import working
from ..support.tracing import is_certain, require, require_values, updated
from .scale import Scale, scales_of
from .units import units_of

#: The deviation of the noise, as the stages see it.
NOISE = 0.06
# A pixel is seen no further from the median than so many deviations of the noise, and ranges of its neighbours.
_FARTHEST_IN_NOISE, _FARTHEST_IN_RANGES = 16, 4
_CLUES = 6
# Widths and stages. The grey ones were the best on validation pictures, among those as fast as a small U-Net.
_GREY, _COLOUR = ((12, 24, 48), (3, 2, 1)), ((16, 32, 48), (2, 2, 1))


def _mixed(weight: Tensor, planes: Tensor) -> Tensor:
    """A 1 x 1 convolution, in any number of dimensions."""
    mixed = torch.bmm(weight.to(planes.dtype).expand(planes.shape[0], -1, -1), planes.flatten(2))
    return torch.unflatten(mixed.to(planes.dtype), 2, planes.shape[2:])


def _reduced(planes: Tensor, weight: Tensor, groups: int = 1) -> Tensor:
    """A convolution that makes one of each four samples of a signal, or of each 2 x 2 pixels of a slice."""
    ndim = planes.ndim - 2
    block = ((4,), (2, 2), (1, 2, 2))[ndim - 1]
    if torch.compiler.is_dynamo_compiling():  # Inductor cannot lay out a convolution whose open sizes are rounded
        starts = itertools.product(*map(range, block))
        places: list[Any] = [(..., *map(slice, start, [None] * ndim, block)) for start in starts]
        cells = torch.stack([planes[place] for place in places], 2)
        return _mixed(torch.block_diag(*weight.chunk(groups)), cells.flatten(1, 2))
    weight = weight.to(planes.dtype).reshape(len(weight), -1, *block)
    return getattr(functional, f"conv{ndim}d")(planes, weight, stride=block, groups=groups).to(planes.dtype)  # type: ignore[no-any-return]


def _enlarged(planes: Tensor, smoothly: bool) -> Tensor:
    if planes.ndim == 3:
        return functional.interpolate(planes, scale_factor=4, mode="linear" if smoothly else "nearest")
    slices = functional.interpolate(planes.flatten(1, -3), scale_factor=2, mode="bilinear" if smoothly else "nearest")
    return torch.unflatten(slices, 1, planes.shape[1:-2])


class _Level(torch.nn.Module):
    """Stages at one resolution, before and after those of the coarser ones."""

    def __init__(self, channels: int, widths: Sequence[int], stages: Sequence[int], **like: Any) -> None:
        super().__init__()
        self.stages = torch.nn.ModuleList(MRLStage(channels, widths[0], **like) for _ in range(stages[0]))
        self.coarser = _Level(channels, widths[1:], stages[1:], **like) if widths[1:] else None
        if widths[1:]:
            self.down = torch.nn.Linear(4 * widths[0], widths[1], bias=False, **like)
            self.up = torch.nn.Linear(widths[1], widths[0], bias=False, **like)

    def forward(self, noisy: Tensor, state: State, turn: int) -> State:
        stages: list[Any] = list(self.stages)
        if self.coarser is None:
            return revised(stages, noisy, state, turn)
        first = max(len(stages) // 2, 1)
        estimate, proposal, hidden = revised(stages[:first], noisy, state, turn)
        channels = noisy.shape[1]  # twice the mean has as much white noise
        small = _reduced(estimate, estimate.new_full((channels, 4), 0.5), channels)
        coarse = self.coarser(small, State(small, small, _reduced(hidden, self.down.weight)), turn + 1)
        change = _enlarged((coarse.estimate - small) / 2, smoothly=True)
        hidden = updated(_enlarged(_mixed(self.up.weight, coarse.hidden), smoothly=False), "add", hidden)
        return revised(stages[first:], noisy, State(estimate + change, proposal + change, hidden), turn + first)


class MultiscaleMRLNet(Layer):
    """A denoiser for `(..., C, *spatial)` floats, for noise in every pixel, with or without impulses.

    It is a U-Net of dynamic MRL filters. Each revises an estimate of the clean picture, by a weighted sum of a pixel's
    neighbours and their ranks. They see the picture in units of its noise, so no gain or offset matters to them.

    One that `train_denoiser` made from floats takes floats in the same units. If it learnt from integers, it takes
    those divided by the top of their range, such as 255 or 4095, as other models do. `denoise` sees to that.

    Args:
        channels: 1 for grayscale, 3 for colour. A grayscale network treats each channel of its input on its own.
        ndim: The number of spatial dimensions, from 1 to 3. The depth of a volume keeps its resolution.
        widths: The number of hidden features at each resolution, from the finest on. The default is
            `(12, 24, 48)`, and for several channels `(16, 32, 48)`.
        stages: The number of filters at each resolution. All but the coarsest need at least two. The default is
            `(3, 2, 1)`, and for several channels `(2, 2, 1)`.
        scale: `(black, white, noise)`: the least and the greatest usual value, and the deviation of the noise. The
            model keeps it, in its state dict too. Without one, it measures them on each picture.
        device, dtype: Those of the parameters.

    >>> MultiscaleMRLNet(scale=(100, 4095, 12))(1000 * torch.rand(2, 1, 30, 50)).shape
    torch.Size([2, 1, 30, 50])
    """

    _shown = ("ndim", "widths", "stages", "scale")

    def __init__(
        self,
        channels: int = 1,
        *,
        ndim: int = 2,
        widths: Sequence[int] | None = None,
        stages: Sequence[int] | None = None,
        scale: Sequence[float] | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        check_ndim(ndim)
        self.channels, self.ndim = check_int("channels", channels, 1), ndim
        usual = _GREY if channels == 1 else _COLOUR
        widths, stages = usual[0] if widths is None else widths, usual[1] if stages is None else stages
        self.widths = tuple(check_int("each of widths", width, 1) for width in widths)
        self.stages = tuple(check_int("each of stages", n, 1 + (i < len(stages) - 1)) for i, n in enumerate(stages))
        if not 1 <= len(self.widths) == len(self.stages) <= 6 or sum(self.stages) > MOST_STAGES:
            raise ValueError(
                f"widths and stages must have a number for each of 1 to 6 resolutions, with at most {MOST_STAGES} "
                f"stages in all, got {self.widths} and {self.stages}"
            )
        self.scale = _checked_scale(scale)
        self.first = torch.nn.Linear(_CLUES * channels, self.widths[0], bias=False, device=device, dtype=dtype)
        self.level = _Level(channels, self.widths, self.stages, device=device, dtype=dtype)
        self.gate = torch.nn.Linear(self.widths[0], channels, bias=False, device=device, dtype=dtype)

    def reset_parameters(self) -> None:
        for kind in (torch.nn.Linear, MRLStage):
            for module in self.modules():
                if isinstance(module, kind):
                    module.reset_parameters()

    def get_extra_state(self) -> Tensor:
        """Not a buffer, which `half()` would round."""
        return torch.tensor(self.scale or (), dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        self.scale = _checked_scale(state.tolist() or None)

    def _grid(self) -> list[int]:
        """Along each axis, how many pixels the coarsest resolution takes for one."""
        return [1] * (self.ndim == 3) + [(4 if self.ndim == 1 else 2) ** (len(self.widths) - 1)] * min(self.ndim, 2)

    def _halo(self) -> list[int]:
        """How far it looks along each axis, in whole steps of the grid."""
        factor, reach = (4, 4 * STAGE_REACH) if self.ndim == 1 else (2, STAGE_REACH)
        across = sum((count * reach + 2) * factor**level for level, count in enumerate(self.stages)) + reach
        grid = self._grid()[-1]
        return [STAGE_REACH * sum(self.stages)] * (self.ndim == 3) + [-(-across // grid) * grid] * min(self.ndim, 2)

    def forward(self, image: Tensor) -> Tensor:
        pictures = as_batch(image, self.channels, self.ndim)
        if not image.numel():
            return image.clone()
        if (units := units_of(self)) and units.levels != (0, 1) and not self.training:
            message = (
                f"the model takes floats with {units.levels} scaled to [0, 1]; scale them, or call torchmorph.denoise"
            )
            require((image.detach().abs() > 8).float().mean() <= 0.5, message)
        if self.scale is None:
            require_values("a model without a scale measures each picture's noise", image)
            note_global("a model without a scale measures each picture's noise")
        scales = [self.scale] if self.scale else scales_of(pictures, self.ndim)
        return in_layout_of(image, self._restored(pictures, scales).reshape(image.shape).to(image.dtype))

    def _restored(self, pictures: Tensor, scales: Sequence[Scale]) -> Tensor:
        """For `(N, C, *spatial)` floats, with one scale for all or one for each."""
        pictures = pictures.to(working(pictures.dtype)).resolve_neg().contiguous()
        rows = [[x.black, x.noise / NOISE, (x.white - x.black) / x.noise * NOISE] for x in scales]
        black, unit, white = pictures.new_tensor(rows).T[(..., *[None] * (self.ndim + 1))]
        dtype = working(self.first.weight.dtype)
        noisy = ((pictures - black) / unit).to(dtype)
        return torch.addcmul(pictures, unit, self._in_units(noisy, white.to(dtype)) - noisy)

    def _in_units(self, noisy: Tensor, white: Tensor) -> Tensor:
        """For pictures whose black is 0, and whose noise is `NOISE`."""
        sizes, box = noisy.shape[2:], near_box(self.ndim)
        for dim, grid in enumerate(self._grid(), 2):
            length = (noisy.shape[dim] + grid - 1) // grid * grid
            if grid > 1 and not is_certain(length == noisy.shape[dim]):
                places = torch.arange(length, device=noisy.device)
                noisy = noisy.index_select(dim, places.clamp(max=noisy.shape[dim] - 1))
        median, spread = median_filter(noisy, box), rank_filter(noisy, box, -3) - rank_filter(noisy, box, 2)
        limit = _FARTHEST_IN_NOISE * NOISE + _FARTHEST_IN_RANGES * spread
        seen = noisy.clamp(median - limit, median + limit)
        above, below, beyond = median.relu() / NOISE, (white - median).relu() / NOISE, noisy - seen
        clipped = (noisy >= white - 1e-3 * NOISE).to(noisy.dtype) - (noisy <= 1e-3 * NOISE).to(noisy.dtype)
        clues = [1 / (1 + above), above.clamp(max=1000).log1p() / 4, 1 / (1 + below), clipped, clipped.abs()]
        clues.append(beyond / (beyond.abs() + limit))
        start = State(seen, median, _mixed(self.first.weight, torch.cat(clues, 1)))
        estimate, _, hidden = self.level(seen, start, 0)
        is_real = (1.02 * _mixed(4 * self.gate.weight, hidden).sigmoid() - 0.01).clamp(0, 1)
        kept: list[Any] = [..., *map(slice, sizes)]
        # Not by `index_select`: with that, Inductor frees the estimate's gradient while it still needs it.
        return torch.addcmul(estimate, is_real, beyond)[tuple(kept)]

    def extra_repr(self) -> str:
        return f"channels={self.channels}{self._options()}"


def _checked_scale(scale: Sequence[float] | None) -> Scale | None:
    if scale is None:
        return None
    if not isinstance(scale, Sequence) or len(scale) != 3:
        raise TypeError(f"scale must be (black, white, noise), such as (100, 4095, 12), got {scale!r}")
    black = check_number("the scale's black", scale[0])
    return Scale(
        black,
        check_number("the scale's white", scale[1], black, math.inf),
        check_positive("the scale's noise", scale[2]),
    )
