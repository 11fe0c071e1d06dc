"""Runs a model, or the choice of one for each picture, on batches of any dtype and size."""

import copy
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import torch
from torch import Tensor

from ..models.files import PRETRAINED, load, pretrained
from ..models.mrlnet import MRLNet
from ..models.multiscale import MultiscaleMRLNet
from ..models.spotnet import SpotNet
from ..models.units import units_of
from ..ops.pixelwise import choose
from ..support.dtypes import bits, rounded_to, with_holes
from ..support.links import link_to
from ..support.writing import PathLike
from .adapters import Adapter, AnyModule, Impulses, Multiscale, Spikes, Spots
from .diagnosis import diagnosis
from .groups import groups, taken
from .holes import filled
from .levels import Levels
from .mending import mend

Model: TypeAlias = str | PathLike | torch.nn.Module

Report = TypeVar("Report")
_NAMES = "auto", *PRETRAINED, "spikes"
_OWN = "own"
#: The memory that work on one value of a picture takes at most, with the shipped models.
BYTES_A_VALUE = 768


class Finding(NamedTuple):
    """The model for a picture, or None, and the note that its adapter needs."""

    model: str | None
    note: Any


@functools.cache
def _shipped(name: str, device: torch.device) -> torch.nn.Module:
    with torch.inference_mode(False):
        return pretrained(name, device=device).requires_grad_(False)


def _is_shipped(model: MRLNet, device: torch.device) -> bool:
    """Only then is it known to take hints, and to be meant for impulses alone."""
    shipped = _shipped("impulse" if model.channels == 1 else "impulse-rgb", device)
    if model is shipped:
        return True
    if units_of(model) or model._forward_hooks or model._forward_pre_hooks or repr(model) != repr(shipped):
        return False
    ours, theirs = (torch.cat([x.detach().flatten() for x in each.parameters()]) for each in (shipped, model))
    return ours.dtype == theirs.dtype and torch.equal(ours, theirs)


def _adapter(model: torch.nn.Module, ndim: int, device: torch.device, sensitivity: float) -> Adapter[Any]:
    if isinstance(model, SpotNet):
        return Spots(model, sensitivity)
    if isinstance(model, MRLNet) and _is_shipped(model, device):
        return Impulses(model, sensitivity)
    if sensitivity != 1:
        raise ValueError("sensitivity is for the shipped models that remove outliers; leave it out with this model")
    return Multiscale(model) if isinstance(model, MultiscaleMRLNet) else AnyModule(model, ndim, device)


class _ChangeCounter:
    """What changes in some pictures."""

    def __init__(self, pictures: Tensor, marks: Tensor | None, advance: Callable[[int], object]) -> None:
        self.counts = torch.zeros(len(pictures), dtype=torch.int64, device=pictures.device)
        self._marks, self._shape, self.advance = marks, pictures.shape, advance

    def add_band(self, pictures: Tensor, places: list[int], top: int, band: Tensor) -> None:
        rows = slice(top, top + band.shape[2])
        differs = bits(band) != bits(pictures[:, :, rows])
        anywhere = differs.view(torch.uint8).amax(1, keepdim=True).bool() if band.shape[1] > 1 else differs
        self.counts[places] += anywhere.flatten(1).view(torch.uint8).sum(1, dtype=torch.int32)
        if self._marks is not None:
            self._marks[places, :, rows] = differs if self._marks.shape[1] > 1 else anywhere
        self.advance(band.numel())

    def add_values(self, places: Tensor) -> None:
        """`(count, dimensions)` indices."""
        pixels = places.index_fill(1, places.new_ones(1), 0).unique(dim=0) if self._shape[1] > 1 else places
        self.counts += pixels[:, 0].bincount(minlength=len(self.counts))
        if self._marks is not None:
            self._marks[tuple((places if self._marks.shape[1] > 1 else pixels).T)] = True


class Denoiser:
    """It works on `device`, or else where a given module is, or else on `usual`."""

    def __init__(
        self,
        model: Model,
        usual: torch.device,
        ndim: int | None = None,
        sensitivity: float = 1,
        device: torch.device | None = None,
    ) -> None:
        self.device, self.own, self._sensitivity = device or usual, None, sensitivity
        spikes = Spikes(1 if ndim == 1 else 2, sensitivity)  # it examines pictures just as "auto" must
        self._adapters: dict[str, Adapter[Any]] = {"auto": spikes, "spikes": spikes}
        if isinstance(model, torch.nn.Module):
            home = next(model.parameters(), torch.empty(0, device=self.device)).device
            self.device = device or home
            self.own = model if home == self.device else copy.deepcopy(model).to(self.device)
        elif not isinstance(model, (str, os.PathLike)):
            raise TypeError(f"model must be a name, a path or a torch.nn.Module, got {type(model).__name__}")
        elif model not in _NAMES:
            if isinstance(model, str) and not os.path.isfile(model):
                names = ", ".join(map(repr, _NAMES))
                raise FileNotFoundError(f"there is no model file at {model}, and that is none of the names {names}")
            self.own = load(model, device=self.device)
        self._name = str(model) if self.own is None else _OWN
        if self.own is not None:
            self._adapters[_OWN] = _adapter(self.own, ndim or 2, self.device, sensitivity)
        self._first = self._adapter(self._name)
        self.channels, self.ndim = self._first.channels, self._first.ndim
        self.finds_its_levels, self._link = self._first.finds_its_levels, link_to(self.device)
        self._together = self._first.together if self._link.is_host else self._link.batch_values(BYTES_A_VALUE)
        if ndim not in (None, self.ndim):
            raise ValueError(
                f"ndim is {ndim}, but the model takes {self.ndim} spatial dimensions; leave it out, or train a model "
                f"with training.train_denoiser(..., ndim={ndim})"
            )

    def _adapter(self, name: str) -> Adapter[Any]:
        if name not in self._adapters:
            self._adapters[name] = _adapter(_shipped(name, self.device), 2, self.device, self._sensitivity)
        return self._adapters[name]

    def described(self, found: Finding, name: str) -> str:
        """What is done, by the model that the user knows under this name."""
        if found.model is None:
            return "no outliers found, so no model" if found.note.is_grainy else "no noise found, so no model"
        return self._adapter(found.model).described(found.model if self._name == "auto" else name, found.note)

    def _in_parts(self, work: Callable[[slice, bool], list[Report]], pictures: Tensor) -> list[Report]:
        """Calls `work` for the pictures that go together, and tells it whether to copy them to the device.

        One that is too large for that stays where it is, and goes in tiles. If the device is full, fewer go together.
        """
        reports: list[Report] = []
        while len(reports) < len(pictures):
            count = min(self._together // pictures.shape[1:].numel(), len(pictures) - len(reports))
            travels = count > 0 and not (self._link.is_host and pictures.is_cpu)
            try:
                reports += work(slice(len(reports), len(reports) + (count or 1)), travels)
            except torch.OutOfMemoryError:
                if not travels:  # then they may be half done
                    raise
                self._together = count * pictures.shape[1:].numel() // 2
        return reports

    def _taken(self, part: slice, travels: bool, *batches: Tensor | None) -> list[Any]:
        def take(some: Tensor) -> Tensor:
            there = self._link.upload(some) if travels else some
            return some.clone() if travels and there is some else there

        return [None if batch is None else take(batch[part]) for batch in batches]

    def _examined(self, pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None) -> list[Finding]:
        notes = self._first.examine(pictures, valid, levels)
        return [Finding(diagnosis(x).model if self._name == "auto" else self._name, x) for x in notes]

    def examine(self, pictures: Tensor, valid: Tensor | None) -> list[Finding]:
        """For `(N, C, *spatial)` pictures."""

        def work(part: slice, travels: bool) -> list[Finding]:
            some, known = self._taken(part, travels, pictures, valid)
            return self._examined(some, known, None)

        return self._in_parts(work, pictures)

    def clean(
        self,
        pictures: Tensor,
        valid: Tensor | None = None,
        bad: Tensor | None = None,
        levels: Sequence[Levels] | None = None,
        changed: Tensor | None = None,
        advance: Callable[[int], object] = int,
    ) -> list[tuple[Finding, int]]:
        """Denoise `(N, C, *spatial)` pictures in place, and count the pixels of each that change in any channel.

        `changed` is set where a value does, or with one channel where a pixel does. `advance` is told of values done.
        """

        def work(part: slice, travels: bool) -> list[tuple[Finding, int]]:
            some, known, wrong, marks = self._taken(part, travels, pictures, valid, bad, changed)
            if wrong is not None:
                known, wrong = (~wrong, wrong) if known is None else (known & ~wrong, known & wrong)
            found = self._examined(some, known, levels and levels[part])
            counter = _ChangeCounter(some, marks, advance)
            self._treat(some, known, found, counter)
            if wrong is not None:
                counter.add_values(mend(some, wrong, known, self.ndim))
            if travels:
                if changed is not None:
                    changed[part] = self._link.back_to(changed.device, marks)
                pictures[part] = self._link.back_to(pictures.device, some)
            return list(zip(found, counter.counts.tolist(), strict=True))

        return self._in_parts(work, pictures)

    def _treat(self, pictures: Tensor, valid: Tensor | None, found: Sequence[Finding], counter: _ChangeCounter) -> None:
        counter.advance(pictures[0].numel() * sum(x.model is None for x in found))
        for (adapter, _), places in groups(
            None if model is None else (self._adapter(model), self._adapter(model).kind_of(note))
            for model, note in found
        ):
            some = taken(pictures, places)
            step = functools.partial(self._step, adapter, [found[i].note for i in places])
            beside = [] if valid is None else [taken(valid, places)]
            adapter.in_tiles(step, some, beside, functools.partial(counter.add_band, some, places))
            if some is not pictures:
                bits(pictures)[places] = bits(some)

    def _step(self, adapter: Adapter[Any], notes: Sequence[Any], pixels: Tensor, valid: Tensor | None = None) -> Tensor:
        here = self._link.upload(pixels)
        values = with_holes(here, None if valid is None else self._link.upload(valid))
        has_holes = (valid is not None or pixels.is_floating_point()) and bool(values.sum().isnan())
        places, changes = adapter.changes(filled(values, self.ndim) if has_holes else values, notes)
        changes = rounded_to(changes, pixels.dtype)
        if places is None:
            return self._link.back_to(pixels.device, choose(values == values, changes, here) if has_holes else changes)
        if has_holes:
            is_kept = ~values.take(places).isnan()
            places, changes = places[is_kept], bits(changes)[is_kept]
        pixels = pixels.contiguous()  # the tile is a copy
        bits(pixels).view(-1)[places.to(pixels.device)] = bits(changes).to(pixels.device)
        return pixels
