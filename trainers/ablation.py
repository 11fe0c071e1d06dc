"""What ranks are worth: trains each shipped network briefly, with and without them, and scores it.

Without them, a rank of some pixels becomes their mean plus the multiple of their standard deviation that it would be in
normal noise. So the network keeps its size, and still knows the local level and spread. The model for spots gets means
in place of medians, openings and closings. With --layer, a `DynamicMRL2d` is trained instead, from three seeds.
"""

import contextlib
import itertools
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest import mock

import torch
from torch import Tensor

import torchmorph as tm
from torchmorph.backends.reference import cascade
from torchmorph.models import adaptive_stage, spotnet
from torchmorph.nn import dynamic

from . import impulse, spots
from .common import PHOTOS, files, mean_psnr, options, read, with_noise
from .impulse_noise import Hinted
from .tables import header, row

_NORMAL_RANKS = (-1.42, -0.85, -0.47, -0.15, 0.15, 0.47, 0.85, 1.42)
_NOISES = "impulse:0.1", "impulse:0.5", "salt-and-pepper:0.7"


def _moments(eight: Sequence[Tensor]) -> list[Tensor]:
    mean = sum(eight) / 8
    deviation = (sum((x - mean).square() for x in eight) / 7 + 1e-6).sqrt()
    return [mean + multiple * deviation for multiple in _NORMAL_RANKS]


@contextlib.contextmanager
def _without_ranks() -> Iterator[None]:
    mean = tm.mean_filter

    def mean_size(size: Tensor) -> Tensor:
        return 1.25 * tm.mean_filter(size, 21)

    with (
        mock.patch.object(cascade, "_ranks", _moments),
        mock.patch.multiple(adaptive_stage, median_filter=mean, cascade=cascade.mrl_cascade),
        mock.patch.multiple(dynamic, median_filter=mean, cascade=cascade.mrl_cascade),
        mock.patch.multiple(spotnet, median_filter=mean, opening=mean, closing=mean, _noise=mean_size),
    ):
        yield


_VARIANTS = {"with ranks": contextlib.nullcontext, "without": _without_ranks}


def _impulses(photos: Path, pictures: Path, channels: int, steps: int, out: Path) -> None:
    data = impulse.datasets(photos, channels, steps)
    tests = [read(path, "L" if channels == 1 else "RGB")[:, :180, :180] for path in files(pictures, "*.png")[:20]]
    header(f"{channels} channel(s), {steps} steps", *_NOISES)
    for name, context in _VARIANTS.items():
        model = impulse.network(channels)
        with context():
            impulse.trained(f"{channels} {name}", Hinted(model), data, steps, out)
            row(name, *(f"{mean_psnr(model, with_noise(tests, noise), tests):.2f}" for noise in _NOISES))


def _layer(pictures: Path, steps: int) -> None:
    images = [read(path) for path in files(pictures, "*.png")]
    training, tests = images[20:] or images, images[:20]
    noises = f"gaussian:{25 / 255:.3f}", f"gaussian:{15 / 255:.3f}+impulse:0.15"
    settings = {"lr": 0.01, "warmup": steps // 10, "batch_size": 4, "crop": 48, "flips": True, "loss": "psnr"}
    header(f"DynamicMRL2d(1, 16, 2), {steps} steps", *noises)
    for name, context in _VARIANTS.items():
        scores = {noise: [] for noise in noises}
        for seed, noise in itertools.product(range(3), noises):
            torch.manual_seed(seed)
            layer = tm.nn.DynamicMRL2d(1, 16, 2)
            with context():
                tm.training.fit(layer, training, steps=steps, noise=noise, optimizer="soap", progress=False, **settings)
                scores[noise].append(mean_psnr(layer, with_noise(tests, noise), tests))
        row(name, *(f"{statistics.fmean(x):.2f} ± {statistics.stdev(x):.2f}" for x in scores.values()))


def _spots(photos: Path, steps: int, out: Path) -> None:
    header(f"spots, {steps} steps", "spots left, %", "other pixels harmed, %", "starlight lost, %")
    for name, context in _VARIANTS.items():
        with context():
            model = spots.trained(f"spots {name}", spots.datasets(photos, steps), steps, out)
            row(name, *(f"{share:.2f}" for share in spots.scores(model, min(steps, 300))))


if __name__ == "__main__":
    folders = {"grey": "holds grey PNGs to score on", "colour": "holds colour ones"}
    chosen = options(
        "ablation", __doc__, 400, {"layer": "train the layer, on the grey pictures"}, photos=PHOTOS, **folders
    )
    if chosen.layer:
        _layer(chosen.grey, chosen.steps)
    else:
        _impulses(chosen.photos, chosen.grey, 1, chosen.steps, chosen.out)
        _impulses(chosen.photos, chosen.colour, 3, chosen.steps // 2, chosen.out)
        _spots(chosen.photos, 3 * chosen.steps, chosen.out)
