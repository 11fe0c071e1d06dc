"""What `denoise` does to pictures, and what it says about them."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..denoising.denoiser import BYTES_A_VALUE, Denoiser, Finding
from ..denoising.evidence import Evidence
from ..denoising.levels import Levels, levels_of
from ..folders.filters import Filter, Outcome, Step
from ..io.picture import Array, Picture
from ..io.tensors import as_tensor, read
from ..support.dtypes import exact_floats
from .reporting import refusing


def chosen_denoiser(model: str | None, device: torch.device, sensitivity: float = 1) -> Denoiser:
    with refusing():  # a file goes before a shipped model of its name
        denoiser = Denoiser(
            Path(model) if model and Path(model).is_file() else model or "auto", device, None, sensitivity
        )
    if denoiser.own is not None:
        sample = torch.full((1, denoiser.channels, *[16] * denoiser.ndim), 0.5, device=device)
        with refusing(f"{model} is no denoiser of pictures: "), torch.no_grad():
            if denoiser.own(sample).shape != sample.shape:
                raise ValueError("it must keep the size and the channels")
    return denoiser


def check_channels(denoiser: Denoiser, channels: int) -> None:
    if denoiser.channels not in (1, channels):
        raise ValueError(f"it has {channels} channel(s), but the model takes {denoiser.channels}")


def _bad_pixels(path: Path) -> Tensor:
    with refusing("--bad: "):
        mask = read(path)
        if mask.ndim > 3:
            raise ValueError(f"{path} is a stack, but must be one picture")
    return (exact_floats(mask) != 0).any(0)


class Denoising(Filter):
    def __init__(self, options: argparse.Namespace, device: torch.device) -> None:
        super().__init__(device, BYTES_A_VALUE)
        self._denoiser, self._options = chosen_denoiser(options.model, device, options.sensitivity or 1), options
        self.marks_changes, self.ndim = bool(options.save_mask), max(self._denoiser.ndim, 2)
        self._bad = None if options.bad is None else _bad_pixels(options.bad)

    def prepared(self, picture: Picture) -> Picture:
        picture = super().prepared(picture)
        picture = picture.without_inks() if self._denoiser.channels == 3 else picture
        check_channels(self._denoiser, picture.colours)
        if self._bad is not None:
            (rows, columns), (height, width) = self._bad.shape, picture.pixels.shape[-2:]
            if rows not in (1, height) or columns not in (1, width):
                raise ValueError(f"it has {width} x {height} pixels, but the picture for --bad has {columns} x {rows}")
        return picture

    def _valid(self, picture: Picture) -> Array | None:
        """A bad pixel is mended even if it has no value."""
        valid = super()._valid(picture)
        return valid if valid is None or self._bad is None else np.logical_or(valid, self._bad.numpy(), out=valid)

    def _levels(self, picture: Picture, valid: Array | None) -> Levels:
        """Those of the whole file, as in training."""
        if picture.bits:
            return 0, picture.white
        return levels_of([as_tensor(picture.colour)], None if valid is None else as_tensor(valid))

    def _cleaned(self, levels: Sequence[Levels] | None, *batches: Tensor | None) -> list[tuple[Finding, int]]:
        pixels, valid, bad, changes = batches
        assert pixels is not None
        if self._denoiser.ndim > 1:
            return self._denoiser.clean(pixels, valid, bad, levels, changes)
        reports = []
        for i, page in enumerate(pixels):  # each row is a signal
            known, wrong, marks = (None if x is None else x[i].movedim(1, 0) for x in batches[1:])
            rows = self._denoiser.clean(page.movedim(1, 0), known, wrong, levels and [levels[i]] * page.shape[1], marks)
            reports.append((rows[0][0], sum(count for _, count in rows)))
        return reports

    def step_for(self, pictures: Sequence[Picture], valids: Sequence[Array | None]) -> Step:
        levels = [self._options.levels] * len(pictures) if self._options.levels else None
        if not (levels or self._denoiser.finds_its_levels):
            levels = list(map(self._levels, pictures, valids))

        def step(
            numbers: Sequence[int], pixels: Tensor, valid: Tensor | None, changes: Tensor | None, _: object
        ) -> tuple[Tensor, list[Outcome]]:
            bad = None if self._bad is None else self._bad.expand(pixels.shape)
            reports = self._cleaned(levels and [levels[i] for i in numbers], pixels, valid, bad, changes)
            return pixels, [self._outcome(*report, pixels.shape[2:].numel()) for report in reports]

        return step

    def _outcome(self, found: Finding, changed: int, size: int) -> Outcome:
        words = self._denoiser.described(found, self._options.model)
        if isinstance(found.note, Evidence) and found.note.is_grainy:
            name = "mixed-rgb" if found.note.is_colour else "mixed"
            words += f" (noise in every pixel stays: use --model {name}, or train a model)"
        return Outcome(words, changed, size)


def summary(pages: Sequence[Outcome]) -> str:
    """The line about one file."""
    treatments = list(dict.fromkeys(page.treatment for page in pages))
    others = f" (and {len(treatments) - 2} more, for other pages)" if treatments[2:] else ""
    share = 100 * sum(page.changed for page in pages) / sum(page.pixels for page in pages)
    return f"{'; '.join(treatments[:2])}{others}; {share:.3g}% of pixels changed"
