"""One interface for all models. Each adapter owns the habits of one kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from ..functional.morphology import dilation, erosion
from ..models.adaptive_stage import NO_HINTS, AdaptiveStage, Densities, restored_with_hints
from ..models.mrlnet import MRLNet
from ..models.multiscale import MultiscaleMRLNet
from ..models.scale import Scale, scales_of
from ..models.spotnet import SpotNet
from ..models.units import units_of
from ..ops.reach import note_reach
from ..support.advice import advise
from ..tiling.tiles import in_place, in_tiles
from . import mosaics
from .evidence import Evidence
from .levels import Levels, extremes, levels_for
from .measuring import measure
from .spikes import without_spikes

Note = TypeVar("Note")

_MULTISCALE_TILES = {1: (1 << 18,), 2: (768, 768), 3: (32, 128, 128)}


class Changes(NamedTuple):
    #: In the flattened pictures, or None for all of them in their own shape.
    places: Tensor | None
    values: Tensor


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


def _each(values: Tensor, numbers: Sequence[Any]) -> Tensor:
    """A number, or a row of them, for each picture. The result, or each of its rows, broadcasts to the pictures."""
    return values.new_tensor(numbers).movedim(0, -1)[(..., *[None] * (values.ndim - 1))]


def _where(is_changed: Tensor, result: Tensor) -> Changes:
    places = is_changed.flatten().nonzero()[:, 0]
    return Changes(places, result.take(places))


def _without_nan(output: Tensor) -> Tensor:
    if output.isnan().any():
        raise ValueError("the model returned NaN; check its parameters")
    return output


def _usual_levels(pictures: Tensor, valid: Tensor | None) -> list[Levels]:
    return [levels_for(pictures.dtype, *ends) for ends in extremes(pictures, valid)]


def _with_levels(name: str, levels: Levels) -> str:
    return f"model {name}, levels {levels[0]:.6g}:{levels[1]:.6g}"


class Adapter(ABC, Generic[Note]):
    """It takes a note of each of `(N, C, *spatial)` pictures, and then works on them, or on tiles of them."""

    channels, ndim = 1, 2
    #: The values that go through it together on a CPU, and the side of a tile.
    together, side = 1 << 22, 1024
    #: Whether it remembers or measures them, so that those of a file do not matter.
    finds_its_levels = True

    @abstractmethod
    def examine(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> Sequence[Note]: ...

    @abstractmethod
    def changes(self, values: Tensor, notes: Sequence[Note]) -> Changes:
        """For floats without holes, in the pictures' own units."""

    @abstractmethod
    def described(self, name: str, note: Note) -> str: ...

    def kind_of(self, note: Note) -> Hashable:
        """The same for pictures that it can take together."""
        return None

    def in_tiles(self, step: Any, pictures: Tensor, beside: Sequence[Tensor], note: Callable[..., None]) -> None:
        in_place(step, pictures, self.side, beside, note, self.ndim)


class ForOutliers(Adapter[Evidence]):
    def __init__(self, ndim: int, sensitivity: float) -> None:
        self.ndim, self._sensitivity = ndim, sensitivity

    def examine(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> Sequence[Evidence]:
        return measure(pictures, valid, levels, self._sensitivity)


class Spikes(ForOutliers):
    """Along the longer axis of a picture."""

    def changes(self, values: Tensor, notes: Sequence[Evidence]) -> Changes:
        dim = notes[0].long_axis
        result = without_spikes(values.movedim(dim, -1), _each(values, [x.floor for x in notes]), self._sensitivity)
        result = result.movedim(-1, dim)
        return _where(result != values, result)

    def described(self, name: str, note: Evidence) -> str:
        return f"model {name}"


class Spots(ForOutliers):
    # The share of lone outliers for which the network's odds are right, and the limits of the log-odds that it must
    # reach. On generated frames the first leaves a fifth fewer spots than 0, and hot pixels reach the second.
    _USUAL, _LIKELY, _CERTAIN = 3e-4, -1.0, 6.0

    def __init__(self, model: SpotNet, sensitivity: float) -> None:
        super().__init__(2, sensitivity)
        self._model = model

    def examine(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> Sequence[Evidence]:
        """Whoever asks for this model knows that there are spots, however few are clear."""
        found = super().examine(pictures, valid, levels)
        return [x._replace(least_outliers=self._USUAL) for x in found]

    def kind_of(self, note: Evidence) -> int:
        return max(note.period, 2)  # the network knows such mosaics

    def _least_odds(self, found: Evidence) -> float:
        """The rarer the clear spots are, and the more stars there are for each, the surer it must be."""
        rarity = max(math.log(self._USUAL / found.outliers), self._LIKELY * (found.period == 1))
        stars = 4 * math.log(max(2 * found.lone.narrow / (found.outliers * found.lone.size), 1))
        return min(rarity + stars, self._CERTAIN) - 4 * math.log(self._sensitivity)

    def _least_prominence(self, found: Evidence) -> float:
        """Over the detail around a spot. In a large tile some colours are noisier than others, and pass for spots."""
        return (3 if found.period > 2 else 1.5 * found.is_crisp) / self._sensitivity

    def changes(self, values: Tensor, notes: Sequence[Evidence]) -> Changes:
        period = self.kind_of(notes[0])
        rows = [(self._least_odds(x), self._least_prominence(x)) for x in notes]
        demands = values.new_tensor(rows).repeat_interleave(values.shape[1], 0)
        if period == 2:
            return Changes(*self._model._changes(values, demands))
        pattern = mosaics.pattern(values, period)
        places, fills = self._model._changes(values - pattern, demands)
        return Changes(places, fills + pattern.take(places))

    def described(self, name: str, note: Evidence) -> str:
        return f"model {name}, which needs no levels" + ", only where it is certain" * (self._least_odds(note) > 3)


class Impulses(ForOutliers):
    """For the shipped networks, which have learnt to be told the densities."""

    # Above this density most of a picture is guessed. A second guess, from its mirrored negative, gains 0.1 dB on
    # validation pictures.
    _DENSE = 0.6
    _AROUND = torch.arange(81, device="cpu").view(9, 9) != 40

    def __init__(self, model: MRLNet, sensitivity: float) -> None:
        super().__init__(2, sensitivity)
        self._stages, self.channels = cast(Sequence[AdaptiveStage], model.cascade), model.channels
        self._reach = 4 * len(self._stages) + 10

    def examine(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> Sequence[Evidence]:
        """Whoever asks for this model knows that what passes for impulses is impulses."""
        return [x._replace(reach=1) for x in super().examine(pictures, valid, levels)]

    def _hints(self, found: Evidence) -> list[float]:
        """The sensitivity scales the odds of an impulse."""
        (uniform, extreme, is_smeared), factor = found.densities, self._sensitivity**2
        uniform, extreme = (x * factor / (1 - x + x * factor) for x in (uniform, extreme))
        return NO_HINTS if found.is_uneven else Densities(uniform, extreme, is_smeared).hints()

    def _window(self, found: Evidence) -> tuple[float, float]:
        """Its black and its width. Where no impulses mark the ends, the scene's own are kept off them."""
        room = 0 if found.surveyed else found.span / 8
        return found.levels[0] - room, found.span + 2 * room

    def _least_change(self, found: Evidence) -> float:
        """Below it the network only hedges, or smooths other noise. The fewer the impulses, the more that counts."""
        return max(1.5 / 255, 0.04 / (1 + 100 * max(found.outliers, found.surveyed))) / self._sensitivity

    def kind_of(self, note: Evidence) -> int:
        return note.period

    def _restored(self, unit: Tensor, notes: Sequence[Evidence]) -> Tensor:
        """For `(N, ..., H, W)` floats."""
        given = unit.reshape(-1, self.channels, *unit.shape[-2:])
        notes = [x for x in notes for _ in range(len(given) // len(notes))]
        hints = given.new_tensor([self._hints(x) for x in notes])
        output = restored_with_hints(self._stages, given, hints)
        if dense := [i for i, x in enumerate(notes) if x.surveyed > self._DENSE and not x.is_uneven]:
            mirrored = 1 - restored_with_hints(self._stages, 1 - given[dense].flip(2, 3).mT, hints[dense])
            output[dense] = (output[dense] + mirrored.mT.flip(2, 3)) / 2
        return output.clamp_(0, 1).reshape(unit.shape)

    def changes(self, values: Tensor, notes: Sequence[Evidence]) -> Changes:
        black, span, least = _each(values, [(*self._window(x), self._least_change(x)) for x in notes])
        unit, period = (values - black).div_(span).clamp_(0, 1).float(), notes[0].period
        if period == 1:
            output = self._restored(unit, notes)
        else:  # each place in the tile makes a picture of one colour
            note_reach([(period - 1) * self._reach] * 2)
            output = mosaics.joined(self._restored(mosaics.split(unit, period), notes), period, unit.shape[2:])
        result = output.to(values.dtype).mul(span).add_(black)
        # No guess lies beyond all of its neighbours, so that flat ground stays flat.
        result.clamp_(*(extremum(values, self._AROUND, border="replicate") for extremum in (erosion, dilation)))
        return _where(unit.sub_(output).abs_() > least, result)

    def described(self, name: str, note: Evidence) -> str:
        shares = {"random impulses": note.densities.uniform, "salt and pepper": note.densities.extreme}
        found = " and ".join(f"{100 * x:.2g}% {kind}" for kind, x in shares.items() if x > sum(shares.values()) / 20)
        name, usual = (
            f"{name} for {found}" if found and not note.is_uneven else name,
            levels_for(note.dtype, *note.levels),
        )
        if 0.9 < note.span / (usual[1] - usual[0]) < 1:
            return f"{_with_levels(name, usual)} ({note.levels[0]:.4g}:{note.levels[1]:.4g} in use)"
        return _with_levels(name, note.levels)


class Multiscale(Adapter[tuple[Levels, Scale]]):
    """It sees a picture in units of its noise: that which it has learnt, or else the picture's own."""

    together = 1 << 17
    _FOREIGN = 10  # times the noise that a model has learnt, which it has never met

    def __init__(self, model: MultiscaleMRLNet) -> None:
        self._model, self.channels, self.ndim = model, model.channels, model.ndim

    def examine(
        self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None
    ) -> Sequence[tuple[Levels, Scale]]:
        found = scales_of(pictures, self.ndim, valid)
        if self._model.scale is None:
            ranges = levels or [x[:2] for x in found]
            return [(ends, Scale(*ends, x.noise)) for ends, x in zip(ranges, found, strict=True)]
        (black, white, noise), units = self._model.scale, units_of(self._model)
        given = levels or [units.levels if units else (0, 1)] * len(found)
        is_known = levels or (units and units.dtype == str(pictures.dtype))
        notes = []
        for known, own, scale in zip(given, given if is_known else _usual_levels(pictures, valid), found, strict=True):
            # A picture of another dtype may be in the same units, or fill its own range. Its noise tells which.
            ratios = {ends: scale.noise / (noise * (ends[1] - ends[0])) for ends in (known, own)}
            _, (low, high) = min((abs(math.log(ratio)), ends) for ends, ratio in ratios.items())
            if ratios[low, high] > self._FOREIGN and scale.white > scale.black:
                advise(
                    "the image's noise is far stronger than any that the model has learnt, so most of it will stay. "
                    "If the image is on another scale, such as 16 bits for 12, pass its levels"
                )
            notes.append(
                ((low, high), Scale(low + (high - low) * black, low + (high - low) * white, (high - low) * noise))
            )
        return notes

    def changes(self, values: Tensor, notes: Sequence[tuple[Levels, Scale]]) -> Changes:
        planes = values.reshape(-1, self.channels, *values.shape[2:])
        scales = [scale for _, scale in notes for _ in range(len(planes) // len(notes))]
        return Changes(None, _without_nan(self._model._restored(planes, scales)).reshape(values.shape))

    def described(self, name: str, note: tuple[Levels, Scale]) -> str:
        return (
            _with_levels(name, note[0])
            if self._model.scale
            else f"model {name}, for noise of about {note[1].noise:.3g}"
        )

    def in_tiles(self, step: Any, pictures: Tensor, beside: Sequence[Tensor], note: Callable[..., None]) -> None:
        # Tiles start on its grid, and one that would be mostly halo is not split.
        tile, halo = _MULTISCALE_TILES[self.ndim], self._model._halo()
        tile = tuple(n if n <= k + 2 * h else k for n, k, h in zip(pictures.shape[2:], tile, halo, strict=True))
        in_tiles(step, pictures, tile, halo, pictures, False, beside, note, shrinks=len(pictures) == 1)


class AnyModule(Adapter[Levels]):
    """For a module that takes floats in [0, 1]."""

    together = 1 << 17  # its features should stay in the cache
    _CLEAR_CHANGE = 0.1  # from which on it has taken a pixel for an outlier

    def __init__(self, model: torch.nn.Module, ndim: int, device: torch.device) -> None:
        self._model, self.channels, self.ndim = model, channels_of(model), ndim_of(model, ndim)
        self.side, self.finds_its_levels = 512 if device.type == "cpu" else 1024, units_of(model) is not None

    def examine(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> Sequence[Levels]:
        if (units := units_of(self._model)) and units.dtype == str(pictures.dtype):
            return levels or [units.levels] * len(pictures)
        return levels or _usual_levels(pictures, valid)

    def changes(self, values: Tensor, notes: Sequence[Levels]) -> Changes:
        black, white = _each(values, notes)
        unit = (values - black).div_(white - black).clamp_(0, 1)
        given = unit.reshape(-1, self.channels, *unit.shape[2:]).to(next(self._model.parameters(), unit.float()).dtype)
        output = self._model(given.clone())
        if not isinstance(output, Tensor) or output.shape != given.shape:
            got = f"shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
            raise ValueError(f"the model must keep the shape of its input, but made {got} of {tuple(given.shape)}")
        output = _without_nan(output).clamp(0, 1).reshape(unit.shape).to(values.dtype)
        change = output - given.reshape(unit.shape)
        result = output.mul_(white - black).add_(black)
        # Adding a small change keeps what float32 cannot hold of deep pixels, and what lies beyond the levels.
        return _where(change != 0, result.where(change.abs() > self._CLEAR_CHANGE, values + change * (white - black)))

    def described(self, name: str, note: Levels) -> str:
        return _with_levels(name, note)
