"""The `evaluate` command."""

import argparse
import json
import math
import statistics
from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from ..functional.rank import median_filter
from ..tiling import tiled
from . import folders, machine
from .filters import Denoiser
from .pairs import Plane, read_all
from .reporting import DONE, FAILED, complain


def scores(planes: Sequence[tuple[Plane, ...]], denoise: Callable[[Tensor], Tensor]) -> dict[str, float]:
    """The PSNR of the noisy pages, of their 3 x 3 median, and of the denoised ones."""
    errors = dict.fromkeys(("noisy", "median", "model"), 0.0)
    for pair in planes:
        noisy, clean = (plane.unit()[None] for plane in pair)
        with torch.no_grad():
            results = noisy, median_filter(noisy, 3), tiled(denoise, noisy, check=False)
        for name, result in zip(errors, results, strict=True):
            errors[name] += (result - clean).square().sum(dtype=torch.float64).item()
    count = sum(noisy.pixels.numel() for noisy, _ in planes)
    return {name: 10 * math.log10(count / error) if error else math.inf for name, error in errors.items()}


def _for_json(row: Mapping[str, float]) -> dict[str, float | None]:
    return {name: round(value, 4) if math.isfinite(value) else None for name, value in row.items()}


def run(options: argparse.Namespace) -> int:
    pairs, problems = folders.pairs_in(options.noisy, options.paired, options.recursive)
    rows = {}
    with machine.started(options) as here:
        if here.rank:
            return DONE
        denoiser = Denoiser(options.model, options.levels, here.device)
        for path, planes in read_all(pairs, options, problems, "evaluate", not options.quiet):
            if other := {len(noisy.pixels) for noisy, _ in planes if denoiser.channels not in (1, len(noisy.pixels))}:
                problems.append(f"{path}: it has {other.pop()} channel(s), but the model takes {denoiser.channels}")
            else:
                rows[str(path)] = scores(planes, lambda x: denoiser.denoised(x.to(here.device)).cpu())
    for problem in problems:
        complain(problem)
    means = {name: statistics.fmean(row[name] for row in rows.values()) for name in next(iter(rows.values()), ())}
    if options.json:
        pictures = [{"file": name, **_for_json(row)} for name, row in rows.items()]
        print(json.dumps({"pictures": pictures, "mean": _for_json(means), "problems": problems}, indent=2))
    elif rows:
        print(*(f"{name:>7}" for name in means), " PSNR in dB")
        for name, row in (*rows.items(), (f"mean of {len(rows)}", means)):
            print(*(f"{value:7.2f}" for value in row.values()), "", name)
    return FAILED if problems else DONE
