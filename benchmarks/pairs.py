"""Prints the tables of docs/denoisers.md on noise in every pixel. Timed runs need an idle machine.

race: `train_denoiser` beside a U-Net, after the same time. shipped: the model "mixed" beside BM3D, if the package bm3d
is installed, and non-local means. alone: training without clean pictures.
"""

import argparse
import importlib.util
import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import skimage.restoration
import torch
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .harness import THREADS
from .unet import UNet, for_bytes, trained_unet

Pairs = Sequence[tuple[Tensor, Tensor]]
Denoise = Callable[[Tensor], Tensor]

NOISES = {
    "Gaussian 15": f"gaussian:{15 / 255}",
    "Gaussian 25": f"gaussian:{25 / 255}",
    "Gaussian 50": f"gaussian:{50 / 255}",
    "Poisson, peak 30": "poisson:30",
    "Gaussian 15 and 15% impulses": f"gaussian:{15 / 255}+impulse:0.15",
}


def _read(folder: Path, pattern: str) -> list[Tensor]:
    if not (paths := sorted(folder.glob(pattern))):
        raise SystemExit(f"there is no {pattern} in {folder}")
    return [tm.io.read(path) for path in paths]


def _spoilt(folder: Path, noise: str) -> Pairs:
    torch.manual_seed(0)
    add = tm.training.make_noise(NOISES[noise])
    return [((255 * add(clean / 255)).round().byte(), clean) for clean in _read(folder, "*.png")]


def _scenes(data: Path) -> Iterator[tuple[str, list[Tensor], Tensor]]:
    for mean in sorted((data / "fluorescence").glob("*/mean.png")):
        yield mean.parent.name, _read(mean.parent, "[0-9].png"), tm.io.read(mean)


def _psnr(denoise: Denoise, pairs: Pairs) -> float:
    return statistics.fmean(tm.training.psnr(denoise(noisy).float(), clean.float(), 255) for noisy, clean in pairs)


def _best_blur(pairs: Pairs) -> float:
    """With the best width for each picture."""
    blurs = [partial(tm.gaussian_filter, sigma=sigma) for sigma in (0.7, 1, 1.4, 2, 2.8)]
    return statistics.fmean(max(_psnr(blur, [pair]) for blur in blurs) for pair in pairs)


def _through(model: object) -> Denoise:
    return partial(tm.denoise, model=model, channel_dim=0)


def _courses(data: Path) -> Iterator[tuple[str, Pairs, Pairs]]:
    """A name, the pairs to train on, and those to test on."""
    for name in ("Gaussian 25", "Poisson, peak 30", "Gaussian 15 and 15% impulses"):
        training, test = (_spoilt(data / folder, name) for folder in ("train400", "set12"))
        yield name, training, test
    yield "the same, from one 180x180 pair", training[5:6], test
    folder = data / "camera-noise"
    subjects = [path.stem.split("_")[-3] for path in sorted(folder.glob("*_real.JPG"))]
    pairs = list(zip(subjects, _read(folder, "*_real.JPG"), _read(folder, "*_mean.JPG"), strict=True))
    tested = sorted(set(subjects))[::4]
    yield "real camera", *([(a, b) for x, a, b in pairs if (x in tested) == is_test] for is_test in (False, True))
    halves = [([x.chunk(2, -1) for x in shots], mean.chunk(2, -1)) for _, shots, mean in _scenes(data)]
    lefts = [(shot[0], mean[0]) for shots, mean in halves for shot in shots]
    yield "real fluorescence", lefts, [(shots[0][1], mean[1]) for shots, mean in halves]


def race(data: Path, seconds: float) -> None:
    header("noise", "input", "U-Net", "from scratch", "from the shipped model")
    for name, training, test in _courses(data):
        train = partial(tm.training.train_denoiser, *map(list, zip(*training, strict=True)), channel_dim=0, seed=0)
        denoisers = [torch.clone, trained_unet(training, seconds)]
        denoisers += [_through(train(seconds=seconds, start=start, progress=False)) for start in (None, "auto")]
        row(name, *(f"{_psnr(denoise, test):.2f}" for denoise in denoisers))


def _seconds_a_megapixel(denoise: Denoise, picture: Tensor) -> float:
    times = []
    while len(times) < 7 and sum(times) < 5:
        began = time.perf_counter()
        denoise(picture)
        times.append(time.perf_counter() - began)
    return min(times) * 1e6 / picture.shape[-2:].numel()


def _non_local_means(sigma: float, image: Tensor) -> Tensor:
    return torch.from_numpy(
        skimage.restoration.denoise_nl_means(image[0].double().numpy(), 5, 6, 0.7 * sigma, sigma=sigma)
    )[None]


def _bm3d(sigma: float, image: Tensor) -> Tensor:
    return 255 * torch.from_numpy(importlib.import_module("bm3d").bm3d(image[0].numpy() / 255, sigma / 255))[None]


def shipped(data: Path, _: float) -> None:
    tests = {name: _spoilt(data / "set12", name) for name in NOISES}
    tests["real fluorescence"] = [(shots[0], mean) for _, shots, mean in _scenes(data)]
    picture = tests["Gaussian 25"][-1][0]
    header("denoiser", *tests, "seconds a megapixel")
    row("none", *(f"{_psnr(torch.clone, pairs):.2f}" for pairs in tests.values()), "")
    row("the best Gaussian blur", *(f"{_best_blur(pairs):.2f}" for pairs in tests.values()), "")
    for name, denoise in (("3x3 median", partial(tm.median_filter, element=3)), ('`"mixed"`', _through("mixed"))):
        row(
            name, *(f"{_psnr(denoise, x):.2f}" for x in tests.values()), f"{_seconds_a_megapixel(denoise, picture):.2g}"
        )
    told = [("non-local means", _non_local_means, (15, 25, 50))]
    for name, method, levels in told + [("BM3D", _bm3d, (25,))] * bool(importlib.util.find_spec("bm3d")):
        scores = {f"Gaussian {x}": f"{_psnr(partial(method, x), tests[f'Gaussian {x}']):.2f}" for x in levels}
        seconds = _seconds_a_megapixel(partial(method, 25), picture)
        row(f"{name}, told the level", *(scores.get(test, "") for test in tests), f"{seconds:.2g}")
    colours = torch.cat([picture, picture.mT, picture.flip(1)])
    for name, denoise, image in (
        ("the U-Net", for_bytes(UNet(1)), picture),
        ('`"mixed-rgb"`, in colour', _through("mixed-rgb"), colours),
        ("the U-Net, in colour", for_bytes(UNet(3)), colours),
    ):
        row(name, *[""] * len(tests), f"{_seconds_a_megapixel(denoise, image):.2g}")


def alone(data: Path, seconds: float) -> None:
    header("scene", "the best blur", '`"mixed"`', "one frame", "its light, %", "three exposures", "their light, %")
    for name, shots, mean in _scenes(data):
        test, cells = [(shots[3], mean)], []
        for noisy, repeated in ((shots[3], False), ([torch.stack(shots[:3])], True)):
            model = tm.training.train_denoiser(noisy, seconds=seconds, repeated=repeated, seed=0, progress=False)
            light = 100 * _through(model)(shots[3]).float().mean() / shots[3].float().mean()
            cells += [f"{_psnr(_through(model), test):.2f}", f"{light:.1f}"]
        row(name, f"{_best_blur(test):.2f}", f"{_psnr(_through('mixed'), test):.2f}", *cells)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (race, shipped, alone)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pairs", description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("data", type=Path, help="holds the folders train400, set12, camera-noise and fluorescence")
    parser.add_argument("--seconds", type=float, default=30, help="for each training run")
    options = parser.parse_args()
    torch.set_num_threads(THREADS)
    warnings.simplefilter("ignore", tm.UsageWarning)
    tables[options.table](options.data, options.seconds)
