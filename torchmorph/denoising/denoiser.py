"""Runs a model on pictures of any dtype, scale and size."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from ..models.adaptive_stage import NO_HINTS, restored_with_hints
from ..models.files import PRETRAINED, load, pretrained
from ..models.multiscale import MultiscaleMRLNet
from ..models.scale import Scale, noise_of, scale_of
from ..models.spotnet import SpotNet
from ..models.units import units_of
from ..support.advice import advise
from ..support.dtypes import choose, rounded_to
from ..support.writing import PathLike
from ..tiling.tiles import in_place, in_tiles
from .diagnosis import Diagnosis, diagnose
from .holes import filled
from .levels import Levels, exact_floats, levels_of, with_holes

Model: TypeAlias = str | PathLike | torch.nn.Module

#: The name in a `Diagnosis` for a model of the user's.
OWN = "own"

# Changes in units of the levels. Below the first, a shipped model only hedges: on validation pictures, leaving those
# pixels costs 0.01 dB. From the second on, any model has taken the pixel for an outlier.
_LEAST_CHANGE, _CLEAR_CHANGE = 1.5 / 255, 0.1
# Above this density most of a picture is guessed, and the mean of two guesses gains 0.1 dB on validation pictures.
_DENSE = 0.6

_FOREIGN = 10  # times the noise that a model has learnt, which it has never met

_BATCH = 1 << 17  # values of small pictures that go through a model together
# The side of a tile. The shipped models keep little for each pixel, but another's should stay in a CPU's cache.
_SIDE, _CACHED_SIDE = 1024, 512
_MULTISCALE_TILES = {1: (1 << 18,), 2: (768, 768), 3: (32, 128, 128)}


@functools.cache
def _shipped(name: str, device: torch.device) -> torch.nn.Module:
    with torch.inference_mode(False):
        return pretrained(name, device=device).requires_grad_(False)


def _bits(pixels: Tensor) -> Tensor:
    """A view in which NaN equals itself, and with which torch can do more than with uint16."""
    return pixels.view({1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}[pixels.element_size()])


def _shipped_output(model: Any, unit: Tensor, diagnoses: Sequence[Diagnosis]) -> Tensor:
    """For `(N, C, H, W)` floats, of which each diagnosis covers equally many."""
    densities = [x.densities for x in diagnoses for _ in range(len(unit) // len(diagnoses))]
    hints = unit.new_tensor([x.hints() if x else NO_HINTS for x in densities])
    output = restored_with_hints(model.cascade, unit, hints)
    if dense := [i for i, x in enumerate(densities) if x and x.uniform + x.extreme > _DENSE]:
        mirrored = restored_with_hints(model.cascade, unit[dense].flip(2, 3).mT, hints[dense])
        output[dense] = (output[dense] + mirrored.mT.flip(2, 3)) / 2
    return output


def _restored(model: MultiscaleMRLNet, values: Tensor, diagnoses: Sequence[Diagnosis]) -> Tensor:
    planes = values.reshape(-1, model.channels, *values.shape[2:])
    scales = [x.scale for x in diagnoses for _ in range(len(planes) // len(diagnoses)) if x.scale]
    return model._restored(planes, scales).reshape(values.shape)


def _without_nan(output: Tensor) -> Tensor:
    if output.isnan().any():
        raise ValueError("the model returned NaN; check its parameters")
    return output


def channels_of(model: torch.nn.Module) -> int:
    """Going by the first layer that says."""
    counts = (getattr(layer, name, None) for layer in model.modules() for name in ("channels", "in_channels"))
    return next((count for count in counts if isinstance(count, int)), 1)


def ndim_of(model: torch.nn.Module, usual: int = 2) -> int:
    """The number of spatial dimensions, going by the first layer that has one."""
    for layer in model.modules():
        if isinstance(ndim := getattr(layer, "ndim", None), int):
            return ndim
        if isinstance(size := getattr(layer, "kernel_size", None), tuple):
            return len(size)
    return usual


def _remembered_scale(
    model: MultiscaleMRLNet, picture: Tensor, valid: Tensor | None, given: Levels | None
) -> Diagnosis:
    """A picture of another dtype may be in the same units, or fill its own range. Its noise tells which."""
    assert model.scale is not None
    (black, white, noise), units = model.scale, units_of(model)
    levels = given or (units.levels if units else (0, 1))
    if not given and not (units and units.dtype == str(picture.dtype)):
        found = scale_of([picture], model.ndim, [valid]).noise
        choices = levels, levels_of([picture], valid)
        levels = min(choices, key=lambda x: abs(math.log(found / (noise * (x[1] - x[0])))))
    width = levels[1] - levels[0]
    glance = picture[(slice(None), *(slice(max(n // 2 - 24, 0), n // 2 + 24) for n in picture.shape[1:]))]
    is_foreign = (noise_of([exact_floats(glance).cpu()], model.ndim) or 0) > _FOREIGN * width * noise
    if is_foreign and scale_of([picture], model.ndim, [valid]).noise > _FOREIGN * width * noise:
        advise(
            "the image's noise is far stronger than any that the model has learnt, so most of it will stay. If the "
            "image is on another scale, such as 16 bits for 12, pass its levels"
        )
    return Diagnosis(OWN, levels, scale=Scale(levels[0] + width * black, levels[0] + width * white, width * noise))


class Denoiser:
    """A model, or the choice of one for each picture. Shipped models and files are put on `device`."""

    def __init__(self, model: Model, device: torch.device, ndim: int | None = None) -> None:
        self.device, self.own, self.ndim = device, None, 2
        if isinstance(model, str) and model in ("auto", *PRETRAINED):
            self.name, self.channels = model, 3 if model.endswith("-rgb") else 1
            self._check_ndim(ndim)
            return
        if isinstance(model, str) and not os.path.isfile(model):
            names = ", ".join(map(repr, ("auto", *PRETRAINED)))
            raise FileNotFoundError(f"there is no model file at {model}, and that is none of the names {names}")
        if not isinstance(model, (str, os.PathLike, torch.nn.Module)):
            raise TypeError(f"model must be a name, a path or a torch.nn.Module, got {type(model).__name__}")
        self.own = model if isinstance(model, torch.nn.Module) else load(model, device=device)
        self.name, self.channels = OWN, channels_of(self.own)
        self.device = next(self.own.parameters(), torch.empty(0, device=device)).device
        self.ndim = ndim_of(self.own, ndim or 2)
        self._check_ndim(ndim)

    @property
    def finds_its_levels(self) -> bool:
        """Whether it remembers or measures them, so that those of a file do not matter."""
        if self.own is None:
            return self.name.startswith("mixed")
        return isinstance(self.own, MultiscaleMRLNet) or units_of(self.own) is not None

    def _check_ndim(self, ndim: int | None) -> None:
        if ndim not in (None, self.ndim):
            raise ValueError(
                f"ndim is {ndim}, but the model takes {self.ndim} spatial dimensions; leave it out, or train a model "
                f"with training.train_denoiser(..., ndim={ndim})"
            )

    def _model(self, name: str) -> Any:
        return self.own if self.own is not None else _shipped(name, self.device)

    def diagnose(self, picture: Tensor, valid: Tensor | None, levels: Levels | None) -> Diagnosis:
        if self.name != "auto" and isinstance(model := self._model(self.name), MultiscaleMRLNet):
            if model.scale is not None:
                return _remembered_scale(model, picture, valid, levels)
            scale = scale_of([picture], self.ndim, [valid])
            scale = scale._replace(black=levels[0], white=levels[1]) if levels else scale
            return Diagnosis(self.name, (scale.black, scale.white), scale=scale)
        if self.own is None:
            return diagnose(picture, valid, self.name, levels)
        if (units := units_of(self.own)) and units.dtype == str(picture.dtype):
            levels = levels or units.levels
        return Diagnosis(OWN, levels or levels_of([picture], valid))

    def clean(
        self,
        pictures: Tensor,
        valid: Tensor | None,
        diagnoses: Iterable[Diagnosis],
        changed: Tensor | None = None,
        advance: Callable[[int], object] = int,
    ) -> list[int]:
        """Denoise `(N, C, *spatial)` pictures in place, and count the pixels of each that change in any channel.

        `changed` is set where a value does, or with one channel where a pixel does. `advance` is told of values done.
        """
        counts = torch.zeros(len(pictures), dtype=torch.int64, device=pictures.device)
        together, start = max(_BATCH // pictures[0].numel(), 1), 0
        for (name, *_), same in itertools.groupby(
            enumerate(diagnoses), lambda x: (x[1].model, x[1].least_odds, x[0] // together)
        ):
            found = [diagnosis for _, diagnosis in same]
            part, start = slice(start, start + len(found)), start + len(found)
            if name is None:
                advance(pictures[part].numel())
                continue

            def note(top: int, band: Tensor, part: slice = part) -> None:
                rows = slice(top, top + band.shape[2])
                before = pictures[part, :, rows]
                differs = _bits(band) != _bits(before)
                anywhere = differs.any(1, keepdim=True) if band.shape[1] > 1 else differs
                counts[part] += torch.stack([picture.count_nonzero() for picture in anywhere])  # by dim= is slow
                if changed is not None:
                    changed[part, :, rows] = differs if changed.shape[1] > 1 else anywhere
                advance(band.numel())

            step = functools.partial(self._step, name, found)
            self._in_tiles(name, step, pictures[part], [] if valid is None else [valid[part]], note)
        return counts.tolist()

    def _in_tiles(
        self, name: str, step: Any, pictures: Tensor, beside: Sequence[Tensor], note: Callable[[int, Tensor], None]
    ) -> None:
        if not isinstance(model := self._model(name), MultiscaleMRLNet):
            side = _CACHED_SIDE if name == OWN and self.device.type == "cpu" else _SIDE
            return in_place(step, pictures, side, beside, note, self.ndim)
        # Tiles start on its grid, and one that would be mostly halo is not split.
        tile, halo = _MULTISCALE_TILES[self.ndim], model._halo()
        tile = tuple(n if n <= k + 2 * h else k for n, k, h in zip(pictures.shape[2:], tile, halo, strict=True))
        in_tiles(step, pictures, tile, halo, pictures, False, beside, note)

    def _step(self, name: str, diagnoses: Sequence[Diagnosis], pixels: Tensor, valid: Tensor | None = None) -> Tensor:
        model = self._model(name)
        values = with_holes(pixels.to(self.device), None if valid is None else valid.to(self.device))
        has_holes = (valid is not None or pixels.is_floating_point()) and bool(values.sum().isnan())
        whole = filled(values, self.ndim) if has_holes else values
        if isinstance(model, MultiscaleMRLNet):
            result = rounded_to(_without_nan(_restored(model, whole, diagnoses)), pixels.dtype)
            return (choose(values == values, result, pixels.to(self.device)) if has_holes else result).to(pixels.device)
        if isinstance(model, SpotNet):
            places, changes = model._changes(whole, diagnoses[0].least_odds)
        else:
            result, is_changed = self._on_unit_scale(model, whole, diagnoses)
            places = is_changed.flatten().nonzero()[:, 0]
            changes = result.take(places)
        if has_holes:
            is_kept = ~values.take(places).isnan()
            places, changes = places[is_kept], changes[is_kept]
        changes = _bits(rounded_to(changes, pixels.dtype))
        _bits(pixels).put_(places.to(pixels.device), changes.to(pixels.device))  # the tile is a copy
        return pixels

    def _on_unit_scale(self, model: Any, values: Tensor, diagnoses: Sequence[Diagnosis]) -> tuple[Tensor, Tensor]:
        """The model's result, and where it counts."""
        black, white = values.new_tensor([diagnosis.levels for diagnosis in diagnoses]).T.view(
            2, -1, *[1] * (self.ndim + 1)
        )
        unit = (values - black).div_(white - black).clamp_(0, 1)
        given = unit.reshape(-1, channels_of(model), *unit.shape[2:]).to(next(model.parameters(), unit.float()).dtype)
        if self.own is None:
            output = _shipped_output(model, given, diagnoses)
        else:
            output = model(given.clone())
            if not isinstance(output, Tensor) or output.shape != given.shape:
                got = f"shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
                raise ValueError(f"the model must keep the shape of its input, but made {got} of {tuple(given.shape)}")
            _without_nan(output)
        output = output.clamp(0, 1).reshape(unit.shape).to(values.dtype)
        change = output - given.reshape(unit.shape)
        result = output.mul_(white - black).add_(black)
        if self.own is None:
            return result, change.abs_() > _LEAST_CHANGE
        # Adding a small change keeps what float32 cannot hold of deep pixels, and what lies beyond the levels.
        return result.where(change.abs() > _CLEAR_CHANGE, values + change * (white - black)), change != 0
