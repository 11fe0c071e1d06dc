"""The pictures that `train` learns from, and the pairs by which it judges the result."""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..training import make_noise
from ..training.planes import Sample, middle_of, random_part, units
from ..training.tasks import MOST_EXPOSURES
from ..training.unpaired import median_of, switching_median
from .folders import Search
from .pairs import pairs_for
from .reporting import Refusal, refusing

MOST_VALIDATED = 32
_VALIDATION_SIDE = 256


def sources_of(
    options: argparse.Namespace, search: Search, is_shown: bool
) -> tuple[Sequence[Sequence[Path]], list[str]]:
    """The files that make each sample, and a line for each file that is in none."""
    ways = [way for way in (options.noisy, options.clean, options.unpaired) if way]
    if len(ways) != 1 or (not options.unpaired and bool(options.clean) != bool(options.noise)):
        raise Refusal(
            "give either NOISY_DIR and CLEAN_DIR, or --noisy DIR, or --clean DIR and a --noise such as impulse:0.1"
        )
    if options.repeated and (options.noise or not options.unpaired):
        raise Refusal("--repeated goes with --noisy DIR, and without --noise")
    if options.noise:
        with refusing("--noise: "):
            make_noise(options.noise)
    if options.noisy:
        return pairs_for(options, search, is_shown)
    paths = sorted((found.path for found in search.pictures_in(ways[0])), key=lambda x: x.parent)
    scenes = itertools.groupby(paths, lambda path: path.parent if options.repeated else path)
    return [list(files) for _, files in scenes], []


def as_exposures(path: Path, pages: list[Sample]) -> list[Sample]:
    """A folder's files are the exposures of each of their pages. Of a lone file, the pages are."""
    if len(pages[0]) > 1:
        return pages
    if len(pages) == 1 or len({page.pixels.shape for (page,) in pages}) > 1:
        raise ValueError(f"{path} is alone in its folder and is no stack of equal pages, so it has no other exposure")
    return [tuple(page for (page,) in pages)]


def split(files: list[list[Sample]], options: argparse.Namespace) -> tuple[list[Sample], list[Sample]]:
    """Samples to train on and to hold out. Unless all have the same channels, each channel is a grey sample."""
    order = torch.randperm(len(files), generator=torch.Generator().manual_seed(options.seed)).tolist()
    held = min(int(options.validation * len(files)), MOST_VALIDATED)
    training, validation = ([sample for i in part for sample in files[i]] for part in (order[held:], order[:held]))
    if len({len(sample[0].pixels) for sample in training + validation}) > 1:
        training, validation = (
            [tuple(x.channel(c) for x in sample) for sample in part for c in range(len(sample[0].pixels))]
            for part in (training, validation)
        )
    return training, validation[:MOST_VALIDATED]


class Crops(Dataset[Any]):
    """Crops before it converts to floats, since pictures may be large. `fit_noisy` wants its items `stacked`."""

    def __init__(self, samples: Sequence[Sample], side: int, stacked: bool = False) -> None:
        self.samples, self.stacked = samples, stacked
        self.side = min(side, *(min(sample[0].pixels.shape[1:]) for sample in samples))

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> list[Tensor] | Tensor:
        planes = random_part(self.samples[index], [self.side] * 2)
        if len(planes) > MOST_EXPOSURES:
            planes = tuple(planes[i] for i in torch.randperm(len(planes))[:MOST_EXPOSURES].tolist())
        return torch.stack(units(planes)).squeeze(0) if self.stacked else units(planes)


def middles(sample: Sample, side: int = _VALIDATION_SIDE) -> list[Tensor]:
    return units(middle_of(sample, [side] * 2))


def pair_of(images: Sequence[Tensor], options: argparse.Namespace) -> tuple[Tensor, Tensor]:
    """A noisy picture and the clean one, or what has to stand in for that."""
    if options.repeated:
        return images[0], median_of(torch.stack(list(images[1:])))
    clean = switching_median(images[0]) if options.unpaired else images[-1]
    return make_noise(options.noise)(clean) if options.noise else images[0], clean
