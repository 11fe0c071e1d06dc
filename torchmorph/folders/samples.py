"""The files of a training set as samples."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..training.planes import Sample, middle_of, random_part, units
from ..training.tasks import MOST_EXPOSURES
from .search import Search

MOST_VALIDATED = 32
_VALIDATION_SIDE = 256


def scenes_in(folder: Path, search: Search, repeated: bool) -> list[list[Path]]:
    """Each file on its own, or with `repeated` those of each folder together."""
    paths = sorted((found.path for found in search.pictures_in(folder)), key=lambda x: x.parent)
    return [list(files) for _, files in itertools.groupby(paths, lambda path: path.parent if repeated else path)]


def as_exposures(path: Path, pages: list[Sample]) -> list[Sample]:
    """A folder's files are the exposures of each of their pages. Of a lone file, the pages are."""
    if len(pages[0]) > 1:
        return pages
    if len(pages) == 1 or len({page.pixels.shape for (page,) in pages}) > 1:
        raise ValueError(f"{path} is alone in its folder and is no stack of equal pages, so it has no other exposure")
    return [tuple(page for (page,) in pages)]


def split(files: list[list[Sample]], share: float, seed: int) -> tuple[list[Sample], list[Sample]]:
    """Samples to train on, and a `share` to hold out. If their channels differ, each is a grey sample."""
    order = torch.randperm(len(files), generator=torch.Generator().manual_seed(seed)).tolist()
    held = min(int(share * len(files)), MOST_VALIDATED)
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
