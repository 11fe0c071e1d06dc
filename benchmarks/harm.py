"""What `denoise` chooses and harms, for every kind of scene with every noise, stored in every way."""

import argparse
import collections
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .scenes import TUNED, UNSEEN, Maker, part_of

Spoiler = Callable[[np.ndarray, Generator], np.ndarray]

#: Noise in every pixel, for a scene in [0, 1].
GRAINS: dict[str, Spoiler] = {
    "none": lambda x, rng: x,
    "normal": lambda x, rng: x + rng.normal(0, rng.uniform(0.01, 0.1), x.shape),
    "photons": lambda x, rng: rng.poisson((0.05 + x) * (peak := 10 ** rng.uniform(2, 4))) / peak - 0.05,
    "few photons": lambda x, rng: rng.poisson((0.05 + x) * (peak := rng.uniform(2, 20))) / peak - 0.05,
    "blurred": lambda x, rng: x + ndimage.gaussian_filter(rng.normal(0, 0.05, x.shape), rng.uniform(0.5, 1)),
}


def _spots(picture: np.ndarray, rng: Generator) -> np.ndarray:
    """Hot pixels, of which half spill into their neighbours."""
    charge = (rng.random(picture.shape) < 0.001) * rng.lognormal(0, 0.7, picture.shape)
    spilt = charge * (rng.random(picture.shape) < 0.5)
    charge += sum(np.roll(spilt * rng.random(picture.shape), 1, axis) for axis in (0, 1))
    return picture + np.ptp(picture) * charge


def _impulses(share: float, values: Callable[[np.ndarray], np.ndarray]) -> Spoiler:
    return lambda x, rng: np.where(rng.random(x.shape) < share, x.min() + np.ptp(x) * values(rng.random(x.shape)), x)


OUTLIERS: dict[str, Spoiler] = {
    "none": lambda x, rng: x,
    "spots": _spots,
    "1% salt": _impulses(0.01, np.ones_like),
    "1% random": _impulses(0.01, np.positive),
    "10% random": _impulses(0.1, np.positive),
    "30% salt and pepper": _impulses(0.3, np.round),
}

#: The dtype, the values for 0 and 1, and whether the picture is transposed.
STORES = {
    "uint8": (torch.uint8, 0, 255, False),
    "float32": (torch.float32, 0, 1, False),
    "uint16, transposed": (torch.uint16, 0, 65535, True),
    "int16 with a bias": (torch.int16, 500, 4500, False),
    "standardised float64": (torch.float64, -2, 3, False),
}


class Trial(NamedTuple):
    """The pictures are in [0, 1]."""

    grain: str
    outliers: str
    noisy: np.ndarray
    clean: np.ndarray  # with the grain, which is to stay
    tolerance: np.ndarray  # a fiftieth of the scene's range, or three deviations of the grain


def trials(
    kind: str, make: Maker, seed: int, grains: Iterable[str] = GRAINS, spoilers: Iterable[str] = OUTLIERS
) -> Iterator[Trial]:
    for grain, outliers in itertools.product(grains, spoilers):
        rng = np.random.default_rng([seed, zlib.crc32(f"{kind} {grain} {outliers}".encode())])
        scene = make(rng)
        scene = (scene - scene.min()) / (np.ptp(scene) or 1)
        clean = GRAINS[grain](scene, rng)
        noisy = OUTLIERS[outliers](clean, rng)
        tolerance = np.maximum(3 * np.sqrt(ndimage.uniform_filter((clean - scene) ** 2, 9).clip(0)), 0.02)
        low, span = min(noisy.min(), clean.min()), np.ptp([noisy, clean]) or 1
        yield Trial(grain, outliers, (noisy - low) / span, (clean - low) / span, tolerance / span)


def stored(picture: np.ndarray, store: str) -> Tensor:
    dtype, black, white, is_transposed = STORES[store]
    values = torch.from_numpy(black + (white - black) * (picture.T if is_transposed else picture))
    return (values if dtype.is_floating_point else values.round()).to(dtype)


def _read(image: Tensor, store: str) -> np.ndarray:
    _, black, white, is_transposed = STORES[store]
    return ((image.T if is_transposed else image).double().numpy() - black) / (white - black)


class Score(NamedTuple):
    trial: Trial
    model: str | None
    harmed: float  # the % of the other pixels that move by more than the tolerance
    left: float  # the % of the outliers beyond three tolerances that keep more than half their error


def score(trial: Trial, store: str) -> Score:
    image, error = stored(trial.noisy, store), np.abs(trial.noisy - trial.clean)
    result, is_clear = _read(tm.denoise(image), store), error > 3 * trial.tolerance
    is_harmed = (np.abs(result - _read(image, store)) > trial.tolerance)[error == 0]
    is_left = (np.abs(result - trial.clean) > error / 2)[is_clear]
    return Score(
        trial, tm.diagnose(image)[0].model, 100 * is_harmed.mean(), 100 * is_left.mean() if is_left.size else np.nan
    )


def _summary(scores: Sequence[Sequence[Score]]) -> list[str]:
    """For the scores of each trial in all stores."""
    alike = 100 * np.mean([len({x.model for x in each}) == 1 for each in scores])
    parts = collections.defaultdict(list)
    for x in itertools.chain(*scores):
        parts[x.trial.outliers if x.trial.outliers in ("none", "spots") else "impulses"].append(x)
    clean = parts.pop("none")
    cells = [f"{100 * np.mean([x.model is None for x in clean]):.0f}", f"{max(x.harmed for x in clean):.2g}"]
    for part in parts.values():
        chosen, count = collections.Counter(x.model for x in part).most_common(1)[0]
        cells += [f"{chosen or 'none'} {100 * count / len(part):.0f}", f"{np.nanmean([x.left for x in part]):.0f}"]
        cells.append(f"{np.mean([x.harmed for x in part]):.2g}")
    return [*cells, f"{alike:.0f}"]


def table(title: str, kinds: Mapping[str, Maker], seeds: int) -> None:
    columns = [f"{kind}: {x}" for kind in ("spots", "impulses") for x in ("choice", "left", "harm")]
    header(title, "clean: left alone", "clean: worst harm", *columns, "same choice")
    everything = []
    for kind, make in kinds.items():
        scores = [[score(x, store) for store in STORES] for seed in range(seeds) for x in trials(kind, make, seed)]
        row(kind, *_summary(scores))
        everything += scores
    row("all", *_summary(everything))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.harm", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="of your own clean pictures, to score instead")
    parser.add_argument("--seeds", type=int, default=2, help="how many scenes of a kind get each noise")
    options = parser.parse_args()
    own = {
        folder.name: part_of(
            [tm.io.read(path).double().flatten(0, -3).mean(0).numpy() for path in sorted(folder.iterdir())]
        )
        for folder in options.folders
    }
    for title, kinds in ({"folder": own} if own else {"tuned on": TUNED, "unseen": UNSEEN}).items():
        table(title, kinds, options.seeds)


if __name__ == "__main__":
    main()
