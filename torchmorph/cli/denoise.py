"""What `denoise` does to pictures, and what it says about them."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from ..denoising.denoiser import OWN, Denoiser
from ..denoising.diagnosis import Diagnosis
from ..denoising.levels import Levels, levels_of
from ..io.picture import Array, Picture
from ..io.tensors import as_tensor
from ..support.devices import on_side_stream
from .filters import Filter, Outcome, Step
from .reporting import refusing


def chosen_denoiser(model: str | None, device: torch.device) -> Denoiser:
    with refusing():  # a file goes before a shipped model of its name
        denoiser = Denoiser(Path(model) if model and Path(model).is_file() else model or "auto", device)
    if denoiser.own is not None:
        sample = torch.full((1, denoiser.channels, *[16] * denoiser.ndim), 0.5, device=device)
        with refusing(f"{model} is no denoiser of pictures: "), torch.no_grad():
            if denoiser.own(sample).shape != sample.shape:
                raise ValueError("it must keep the size and the channels")
    return denoiser


def check_channels(denoiser: Denoiser, channels: int) -> None:
    if denoiser.channels not in (1, channels):
        raise ValueError(f"it has {channels} channel(s), but the model takes {denoiser.channels}")


def _described(diagnosis: Diagnosis, model: str) -> str:
    name, (black, white), densities, least_odds, scale = diagnosis
    if scale and name != OWN:
        return f"model {name}, for noise of about {scale.noise:.3g}"
    if name is None:
        return "no noise found, so no model"
    if name == "spots":
        caution = ", only where it is certain, since the frame has sharp stars" if least_odds > 0 else ""
        return f"model spots, which needs no levels{caution}"
    shares = {"random impulses": densities.uniform, "salt and pepper": densities.extreme} if densities else {}
    found = " and ".join(f"{100 * x:.2g}% {kind}" for kind, x in shares.items() if x > sum(shares.values()) / 20)
    return f"model {name if model == 'auto' else model}{f' for {found}' * bool(found)}, levels {black:.6g}:{white:.6g}"


class Denoising(Filter):
    def __init__(self, options: argparse.Namespace, device: torch.device) -> None:
        super().__init__(device)
        self._denoiser, self._options = chosen_denoiser(options.model, device), options
        self.marks_changes, self.ndim = bool(options.save_mask), max(self._denoiser.ndim, 2)

    def prepared(self, picture: Picture) -> Picture:
        picture = super().prepared(picture)
        picture = picture.without_inks() if self._denoiser.channels == 3 else picture
        check_channels(self._denoiser, picture.colours)
        return picture

    def _levels(self, picture: Picture, valid: Array | None) -> Levels | None:
        """A shipped model finds its own for each page. A trained one gets those of the whole file, as in training."""
        if self._denoiser.finds_its_levels:
            return self._options.levels  # type: ignore[no-any-return]
        given: Levels | None = self._options.levels or ((0, picture.white) if picture.bits else None)
        if given or self._denoiser.own is None:
            return given
        return levels_of([as_tensor(picture.colour)], None if valid is None else as_tensor(valid))

    def _cleaned(
        self, pixels: Tensor, valid: Tensor | None, found: Sequence[Diagnosis], changes: Tensor | None
    ) -> list[int]:
        if self._denoiser.ndim > 1:
            return self._denoiser.clean(pixels, valid, found, changes)
        counts = []
        for i, diagnosis in enumerate(found):  # each row is a signal
            known, marks = (None if x is None else x[i].movedim(1, 0) for x in (valid, changes))
            rows = pixels[i].movedim(1, 0)
            counts.append(sum(self._denoiser.clean(rows, known, [diagnosis] * len(rows), marks)))
        return counts

    def step_for(self, pictures: Sequence[Picture], valids: Sequence[Array | None]) -> Step:
        levels = [self._levels(*pair) for pair in zip(pictures, valids, strict=True)]

        def step(pixels: Tensor, valid: Tensor | None, changes: Tensor | None) -> tuple[Tensor, list[Outcome]]:
            found = [
                self._denoiser.diagnose(pixels[i], None if valid is None else valid[i], each)
                for i, each in enumerate(levels)
            ]
            with on_side_stream(self.device):
                counts = self._cleaned(pixels, valid, found, changes)
            model, size = self._options.model or "auto", pixels.shape[2:].numel()
            return pixels, [Outcome(_described(x, model), count, size) for x, count in zip(found, counts, strict=True)]

        return step


def summary(pages: Sequence[Outcome]) -> str:
    """The line about one file."""
    treatments = list(dict.fromkeys(page.treatment for page in pages))
    others = f" (and {len(treatments) - 2} more, for other pages)" if treatments[2:] else ""
    share = 100 * sum(page.changed for page in pages) / sum(page.pixels for page in pages)
    return f"{'; '.join(treatments[:2])}{others}; {share:.3g}% of pixels changed"
