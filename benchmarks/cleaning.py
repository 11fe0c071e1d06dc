"""Scores `denoise`, which is told nothing, on public data. Each table of docs/denoisers.md is one case."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import torchmorph as tm
from trainers.baselines import adaptive_median, centre_weighted_median
from trainers.common import files, mean_psnr, read, with_noise
from trainers.tables import header, row

Denoise = Callable[[Tensor], Tensor]

_IN_COLOUR = partial(tm.denoise, channel_dim=-3)


def _table(
    denoisers: dict[str, Sequence[Denoise]], inputs: dict[str, Sequence[Tensor]], clean: Sequence[Tensor]
) -> None:
    """A denoiser with several settings has the best for each column."""
    header("denoiser", *inputs)
    for name, settings in denoisers.items():
        row(name, *(f"{max(mean_psnr(f, noisy, clean) for f in settings):.2f}" for noisy in inputs.values()))


def grey(folder: Path) -> None:
    clean = [read(path) for path in files(folder, "*.png")]
    densities = {"impulse": (0.001, 0.1, 0.3, 0.5), "salt-and-pepper": (0.1, 0.5, 0.7, 0.9)}
    noises = [f"{kind}:{density}" for kind, each in densities.items() for density in each]
    denoisers = {
        "median": [partial(tm.median_filter, element=k, iterations=n) for k in (3, 5, 7) for n in (1, 2, 3)],
        "adaptive median": [partial(adaptive_median, largest=k) for k in (3, 7, 11)],
        "adaptive centre-weighted median": [
            partial(centre_weighted_median, s=s, passes=n) for s in (0.1, 0.3, 0.6) for n in (1, 4)
        ],
        '`pretrained("impulse")`': [tm.models.pretrained("impulse")],
        "`denoise`": [tm.denoise],
    }
    _table(denoisers, {noise: with_noise(clean, noise) for noise in noises}, clean)


def colour(folder: Path) -> None:
    clean = [read(path, "RGB") for path in files(folder, "*.png")]
    inputs = {f"{share:.0%} of values": with_noise(clean, f"impulse:{share}") for share in (0.1, 0.3)}
    for share in (0.1, 0.5):
        inputs[f"{share:.0%} of whole pixels"] = [
            x.where(torch.rand(x.shape[1:]) > share, torch.rand(x.shape)) for x in clean
        ]
    medians = [partial(tm.median_filter, element=k) for k in (3, 5, 7)]
    _table({"median": medians, "`denoise`, each channel alone": [tm.denoise], "`denoise`": [_IN_COLOUR]}, inputs, clean)


def clean(folder: Path) -> None:
    pictures = [tm.io.read(path)[:3] for path in files(folder, "*.[pt][ni][gf]")]
    results = [_IN_COLOUR(picture) for picture in pictures]
    header("pictures", "unchanged", "mean PSNR, at most 70 each", "least PSNR")
    scores = [min(tm.training.psnr(y, x), 70) for x, y in zip(pictures, results, strict=True)]
    row(
        len(pictures), sum(map(torch.equal, pictures, results)), f"{statistics.fmean(scores):.1f}", f"{min(scores):.1f}"
    )


def _star_field(size: torch.Size, width: float) -> Tensor:
    """Gaussian stars with peaks from 15 to 60, one in each square of 32 pixels."""
    across = [(torch.arange(n) % 32).view(shape) for n, shape in zip(size, ((-1, 1), (1, -1)), strict=True)]
    y, x, peak = torch.rand(3, size[0] // 32 + 1, size[1] // 32 + 1).kron(torch.ones(1, 32, 32))[
        :, : size[0], : size[1]
    ]
    return (15 + 45 * peak) * 0.5 ** (((across[0] - 15 - y) ** 2 + (across[1] - 15 - x) ** 2) * 4 / width**2)


def spots(folder: Path) -> None:
    """For exposures of an even field. The median of the others tells which pixels of one are spots."""
    frames = torch.cat([tm.io.read(path) for path in files(folder, "*.tif")]).float()
    truth = torch.stack([frames[torch.arange(len(frames)) != i].median(0).values for i in range(len(frames))])
    deviation = 1.4826 * ((frames - truth).abs() / truth.sqrt()).median() * truth.sqrt()
    is_spot = frames - truth > 6 * deviation
    is_defect = (truth - tm.median_filter(truth, 3)).abs() > 3 * deviation
    is_away = ~tm.dilation(is_spot | is_defect, tm.diamond(2))
    fields = {width: _star_field(frames.shape[1:], width) * deviation.mean() for width in (1.5, 2.2, 3, 4)}
    header("denoiser", "spots left, %", "other pixels harmed, %", *(f"stars {width} wide, % kept" for width in fields))
    denoisers = {f"`remove_outliers`, {k}x{k}": partial(tm.remove_outliers, element=k) for k in (3, 5)}
    for name, denoise in (denoisers | {"`denoise`": tm.denoise}).items():
        result = denoise(frames)
        shares = [(result - truth > 6 * deviation)[is_spot], ((result - frames).abs() > 3 * deviation)[is_away]]
        kept = [
            (denoise(frames + light) - result).mean(0)[light > 1].sum() / light[light > 1].sum()
            for light in fields.values()
        ]
        row(name, *(f"{100 * x.float().mean():.2g}" for x in shares), *(f"{100 * x:.0f}" for x in kept))


def main() -> None:
    cases = {case.__name__: case for case in (grey, colour, clean, spots)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cleaning", description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("folder", type=Path, help="holds the pictures")
    options = parser.parse_args()
    torch.manual_seed(0)
    cases[options.case](options.folder)


if __name__ == "__main__":
    main()
