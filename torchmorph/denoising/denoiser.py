"""Runs a model on pictures of any dtype, scale and size."""

import functools
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from ..models.adaptive_stage import NO_HINTS, restored_with_hints
from ..models.files import PRETRAINED, load, pretrained
from ..models.spotnet import SpotNet
from ..support.dtypes import rounded_to
from ..support.writing import PathLike
from ..tiling.tiles import in_place
from .diagnosis import Diagnosis, diagnose
from .holes import filled
from .levels import Levels, levels_of, with_holes

Model: TypeAlias = str | PathLike | torch.nn.Module

#: The name in a `Diagnosis` for a model of the user's.
OWN = "own"

# Changes in units of the levels. Below the first, a shipped model only hedges: on validation pictures, leaving those
# pixels costs 0.01 dB. From the second on, any model has taken the pixel for an outlier.
_LEAST_CHANGE, _CLEAR_CHANGE = 1.5 / 255, 0.1
# Above this density most of a picture is guessed, and the mean of two guesses gains 0.1 dB on validation pictures.
_DENSE = 0.6

_BATCH = 1 << 17  # values of small pictures that go through a model together
# The side of a tile. The shipped models keep little for each pixel, but another's should stay in a CPU's cache.
_SIDE, _CACHED_SIDE = 1024, 512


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


def _channels_of(model: torch.nn.Module) -> int:
    """Going by the first layer that says."""
    counts = (getattr(layer, name, None) for layer in model.modules() for name in ("channels", "in_channels"))
    return next((count for count in counts if isinstance(count, int)), 1)


class Denoiser:
    """A model, or the choice of one for each picture. Shipped models and files are put on `device`."""

    def __init__(self, model: Model, device: torch.device) -> None:
        self.device, self.own = device, None
        if isinstance(model, str) and model in ("auto", *PRETRAINED):
            self.name, self.channels = model, 3 if model == "impulse-rgb" else 1
            return
        if isinstance(model, str) and not os.path.isfile(model):
            names = ", ".join(map(repr, ("auto", *PRETRAINED)))
            raise FileNotFoundError(f"there is no model file at {model}, and that is none of the names {names}")
        if not isinstance(model, (str, os.PathLike, torch.nn.Module)):
            raise TypeError(f"model must be a name, a path or a torch.nn.Module, got {type(model).__name__}")
        self.own = model if isinstance(model, torch.nn.Module) else load(model, device=device)
        self.name, self.channels = OWN, _channels_of(self.own)
        self.device = next(self.own.parameters(), torch.empty(0, device=device)).device

    def diagnose(self, picture: Tensor, valid: Tensor | None, levels: Levels | None) -> Diagnosis:
        if self.own is None:
            return diagnose(picture, valid, self.name, levels)
        return Diagnosis(OWN, levels or levels_of([picture], valid))

    def clean(
        self,
        pictures: Tensor,
        valid: Tensor | None,
        diagnoses: Iterable[Diagnosis],
        changed: Tensor | None = None,
        advance: Callable[[int], object] = int,
    ) -> list[int]:
        """Denoise `(N, C, H, W)` pictures in place, and count the pixels of each that change in any channel.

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
                rows = slice(top, top + band.shape[-2])
                before = pictures[part, :, rows]
                differs = _bits(band) != _bits(before)
                anywhere = differs.any(1, keepdim=True) if band.shape[1] > 1 else differs
                counts[part] += torch.stack([picture.count_nonzero() for picture in anywhere])  # by dim= is slow
                if changed is not None:
                    changed[part, :, rows] = differs if changed.shape[1] > 1 else anywhere
                advance(band.numel())

            step = functools.partial(self._step, name, found)
            side = _CACHED_SIDE if name == OWN and self.device.type == "cpu" else _SIDE
            in_place(step, pictures[part], side, [] if valid is None else [valid[part]], note)
        return counts.tolist()

    def _step(self, name: str, diagnoses: Sequence[Diagnosis], pixels: Tensor, valid: Tensor | None = None) -> Tensor:
        model: Any = self.own if self.own is not None else _shipped(name, self.device)
        values = with_holes(pixels.to(self.device), None if valid is None else valid.to(self.device))
        has_holes = (valid is not None or pixels.is_floating_point()) and bool(values.sum().isnan())
        whole = filled(values) if has_holes else values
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
        black, white = values.new_tensor([diagnosis.levels for diagnosis in diagnoses]).T.view(2, -1, 1, 1, 1)
        unit = (values - black).div_(white - black).clamp_(0, 1)
        given = unit.reshape(-1, _channels_of(model), *unit.shape[-2:]).to(next(model.parameters(), unit.float()).dtype)
        if self.own is None:
            output = _shipped_output(model, given, diagnoses)
        else:
            output = model(given.clone())
            if not isinstance(output, Tensor) or output.shape != given.shape:
                got = f"shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
                raise ValueError(f"the model must keep the shape of its input, but made {got} of {tuple(given.shape)}")
            if output.isnan().any():
                raise ValueError("the model returned NaN; check its parameters")
        output = output.clamp(0, 1).reshape(unit.shape).to(values.dtype)
        change = output - given.reshape(unit.shape)
        result = output.mul_(white - black).add_(black)
        if self.own is None:
            return result, change.abs_() > _LEAST_CHANGE
        # Adding a small change keeps what float32 cannot hold of deep pixels, and what lies beyond the levels.
        return result.where(change.abs() > _CLEAR_CHANGE, values + change * (white - black)), change != 0
