"""A network that finds the spots in a detector's frames."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.types import Device

from ..functional.morphology import closing, dilation, erosion, opening
from ..functional.rank import mean_filter, median_filter
from ..nn.layer import Layer
from ..nn.mrl import check_floats
from ..ops.reach import note_reach
from ..support.checks import check_int
from ..support.dtypes import working
from ..support.tracing import require_values

_RADIUS = 4  # of the patch by which a pixel is judged
_FEATURES = 81 + 25 + 25 + 8 + 4
_AT_ONCE = 1 << 12  # suspects, whose features then stay in the cache

# Moves to the pixels of a patch, the nearest first, so that the first 9, 25 or 81 fill a square.
_MOVES = sorted(itertools.product(range(-4, 5), repeat=2), key=lambda m: (max(map(abs, m)), math.hypot(*m)))


def _background(frames: Tensor) -> Tensor:
    """The median of 5 x 5 pixels that lie two apart, and so have the same colour in a Bayer mosaic."""
    height, width = frames.shape[-2:]
    note_reach([4, 4])
    even = frames[:, None]
    if height % 2 or width % 2:
        even = pad(even, (0, width % 2, 0, height % 2), "reflect" if min(height, width) > 1 else "replicate")
    colours = median_filter(torch.pixel_unshuffle(even, 2), 5, border="reflect")
    return torch.pixel_shuffle(colours, 2)[:, 0, :height, :width]


def _noise(size: Tensor) -> Tensor:
    """Its standard deviation, from the size of the residuals. The least of their local maxima is blind to spots."""
    return mean_filter(erosion(dilation(size, 5), 9), 9).div_(1.5)


def _compressed(values: Tensor) -> Tensor:
    return values.abs().add_(1).log_().mul_(values.sign())


class Suspects:
    """The pixels of `(N, H, W)` frames that stand out from the noise, and what surrounds them."""

    def __init__(self, frames: Tensor) -> None:
        self._frames, self._background = frames, _background(frames)
        residual = frames - self._background
        size = residual.abs()
        # Where photons are few, the noise is at least one of them.
        noise, step = _noise(size), erosion(torch.threshold(size, 0, math.inf), 15)
        noise.clamp_(min=step)
        size /= noise
        #: Their places in the flattened frames. Beside a strong one, a fainter pixel will do.
        self.places = ((size > 3.4) | ((size > 2) & dilation(size > 6, 3))).flatten().nonzero()[:, 0]
        self._noise, self._step = noise.take(self.places), step.take(self.places)
        del size, noise, step  # their memory serves again, and fresh memory takes longer than the filters
        # What a box fits into is too broad to be a spot.
        self._broad = [operator(residual, 3).take(self.places) for operator in (opening, closing)]
        self._residual = pad(residual, [_RADIUS] * 4)
        note_reach([_RADIUS] * 2)

    def _padded(self, places: Tensor) -> Tensor:
        """The same places in frames with a margin."""
        height, width = self._frames.shape[-2:]
        rows = places // width + places // (height * width) * 2 * _RADIUS + _RADIUS
        return rows * (width + 2 * _RADIUS) + places % width + _RADIUS

    def _patches(self, padded: Tensor, places: Tensor, moves: Sequence[tuple[int, ...]], step: Tensor | int) -> Tensor:
        offsets = places.new_tensor([y * padded.shape[-1] + x for y, x in moves])
        index = self._padded(places)[:, None] + step * offsets
        return padded.flatten().index_select(0, index.flatten()).view(index.shape)

    def _backgrounds(self, places: Tensor) -> Tensor:
        """The 5 x 5 values around each place, with the border replicated."""
        (height, width), moves = self._frames.shape[-2:], torch.arange(-2, 3, device=places.device)
        row, column = (places // width % height)[:, None], (places % width)[:, None]
        rows = (row + moves).clamp_(0, height - 1).sub_(row).mul_(width).add_(places[:, None] - column)
        index = rows[:, :, None] + (column + moves).clamp_(0, width - 1)[:, None]
        values = self._background.flatten().index_select(0, index.flatten()).view(-1, 25)
        return values[:, [5 * y + x + 12 for y, x in _MOVES[:25]]]

    def features(self, chosen: Tensor | slice) -> Tensor:
        """A row for each chosen one, in units of the noise or of the highest peak nearby, and so of any scale."""
        places = self.places[chosen]
        noise, step, *broad = (x[chosen, None] for x in (self._noise, self._step, *self._broad))
        residuals = self._patches(self._residual, places, _MOVES, 1) / noise
        background = self._backgrounds(places)
        background = (background - background[:, :1]) / noise
        peak = residuals[:, :25].abs().amax(1, keepdim=True)
        ranks = (residuals[:, 1:9] + background[:, 1:9] - residuals[:, :1]).sort(1).values
        compressed = _compressed(torch.cat([residuals, background, ranks, *(x / noise for x in broad), peak], 1) / 2)
        return torch.cat([compressed, 2 * residuals[:, :25] / peak, step / noise], 1)

    def prominences(self, chosen: Tensor) -> Tensor:
        """How far each chosen one stands out, over how far the pixels on the rim of its patch do, but for two."""
        sizes = self._patches(self._residual, self.places[chosen], _MOVES[:1] + _MOVES[25:], 1).abs_()
        return sizes[:, 0] / sizes[:, 1:].topk(3).values[:, 2]

    def fills(self, places: Tensor, spots: Tensor, is_mosaic: Tensor) -> Tensor:
        """For each place, the median of the eight nearest pixels of its colour that are not among the `spots`."""
        note_reach([_RADIUS] * 2)
        others = pad(self._frames, [_RADIUS] * 4, value=math.nan)
        others.view(-1).index_fill_(0, self._padded(spots), math.nan)
        nearest = self._patches(others, places, _MOVES[1:25], 1 + is_mosaic[:, None])
        medians = nearest.masked_fill((nearest == nearest).cumsum(1) > 8, math.nan).nanmedian(1).values
        return medians.where(medians == medians, self._background.take(places))


class SpotNet(Layer):
    """Removes hot and dead pixels, gamma spots and cosmic-ray tracks from `(..., H, W)` floats of any gain and offset.

    Medians and openings pick the pixels that stand out from the local noise. A small network judges each of those by
    the 9 x 9 pixels around it, and a spot then takes the median of its clean neighbours. All other pixels keep their
    bits. In training mode a suspect moves by the probability that it is a spot, so that `fit` can tune the network.

    Args:
        width: The number of features in the first hidden layer.
        device, dtype: Those of the parameters.

    >>> frame = torch.poisson(torch.full((32, 32), 100.0))
    >>> frame[10, 10:12] = 5000
    >>> bool(tm.models.pretrained("spots")(frame).max() < 150)
    True
    """

    ndim = 2

    def __init__(self, width: int = 160, *, device: Device = None, dtype: torch.dtype | None = None) -> None:
        super().__init__()
        self.width = check_int("width", width, 2)
        layers: list[torch.nn.Module] = []
        for inputs, outputs in itertools.pairwise([_FEATURES, width, width // 2, width // 2, 2]):
            layers += [torch.nn.Linear(inputs, outputs, device=device, dtype=dtype), torch.nn.ReLU(inplace=True)]
        #: Gives the log-odds that a suspect is a spot, and that it lies in a Bayer mosaic.
        self.judge = torch.nn.Sequential(*layers[:-1])

    def reset_parameters(self) -> None:
        for layer in self.judge:
            if isinstance(layer, torch.nn.Linear):
                layer.reset_parameters()

    def forward(self, image: Tensor) -> Tensor:
        if check_floats(image).ndim < 2:
            raise ValueError(f"the model takes frames of shape (..., H, W), got {tuple(image.shape)}")
        if not image.numel():
            return image.clone()
        require_values("SpotNet looks only at the pixels that stand out", image)
        places, values = self._changes(image.to(working(image.dtype)))
        return image.put(places, values.to(image.dtype))

    def _changes(self, image: Tensor, demands: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Places in the flattened image, and their new values.

        A frame's row of `demands` has the log-odds and the prominence that the core of a spot must reach.
        """
        frames, dtype = image.reshape(-1, *image.shape[-2:]).contiguous(), next(self.parameters()).dtype
        suspects = Suspects(frames.detach())
        parts = (slice(start, start + _AT_ONCE) for start in range(0, len(suspects.places) or 1, _AT_ONCE))
        odds = torch.cat([self.judge(suspects.features(part).to(dtype)) for part in parts])
        is_spot, is_mosaic = odds[:, 0] > 0, odds[:, 1] > 0
        if demands is not None:  # the fringe need only be likely
            least_odds, least_prominence = demands[suspects.places // frames[0].numel()].T
            is_core = odds[:, 0] > least_odds
            doubted = (is_core & (least_prominence > 0)).nonzero()[:, 0]
            is_core[doubted] = suspects.prominences(doubted) >= least_prominence[doubted]
            note_reach([1, 1])
            if (is_spot & ~is_core).any():
                cores = torch.zeros_like(frames, dtype=torch.bool)
                cores.view(-1)[suspects.places] = is_core
                is_core |= is_spot & dilation(cores, 3).take(suspects.places)
            is_spot = is_core
        spots = suspects.places[is_spot]
        if not self.training:
            return spots, suspects.fills(spots, spots, is_mosaic[is_spot])
        values, fills = frames.take(suspects.places), suspects.fills(suspects.places, spots, is_mosaic)
        return suspects.places, values + odds[:, 0].sigmoid() * (fills - values)

    def extra_repr(self) -> str:
        return f"width={self.width}"
