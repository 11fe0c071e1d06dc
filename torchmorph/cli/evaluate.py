"""The `evaluate` command."""

import argparse
import json
import math
import statistics
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from ..denoising.denoiser import Denoiser
from ..denoising.levels import Levels
from ..folders.pairs import read_all
from ..folders.search import Search
from ..functional.rank import median_filter
from ..nn.dynamic import near_box
from ..training.matching import Match, tell_of
from ..training.planes import Plane, units
from . import machine
from .denoise import check_channels, chosen_denoiser
from .inputs import pairs_for, reading_of
from .reporting import DONE, FAILED, complain, tell_passed_over


def _denoised(noisy: Plane, denoiser: Denoiser, levels: Levels | None) -> Tensor:
    """A shipped model goes by the file's own values. So does one that remembers its units. Any other is scored before
    its result is rounded.
    """
    if denoiser.own is not None and not denoiser.finds_its_levels:
        noisy, levels = Plane(noisy.unit(), (0, 1), noisy.valid), (0, 1)
    pixels, valid = noisy.pixels.clone(), noisy.valid
    with torch.no_grad():
        denoiser.clean(pixels[None], None if valid is None else valid[None], levels=[levels] if levels else None)
    return noisy._replace(pixels=pixels).unit()


def scores(planes: Sequence[tuple[Plane, ...]], denoiser: Denoiser, levels: Levels | None = None) -> dict[str, float]:
    """The PSNR of the noisy pages, of their 3 x 3 median, and of the denoised ones."""
    errors = dict.fromkeys(("noisy", "median", "model"), 0.0)
    for pair in planes:
        check_channels(denoiser, len(pair[0].pixels))
        (noisy, clean), valid = units(pair), pair[0].valid
        results = (
            noisy,
            median_filter(noisy, near_box(noisy.ndim - 1), valid=valid),
            _denoised(pair[0], denoiser, levels),
        )
        for name, result in zip(errors, results, strict=True):
            errors[name] += (result - clean)[... if valid is None else valid].square().sum(dtype=torch.float64).item()
    count = sum(x.pixels.numel() if x.valid is None else int(x.valid.count_nonzero()) for x, _ in planes)
    return {name: 10 * math.log10(count / error) if error else math.inf for name, error in errors.items()}


def _for_json(row: Mapping[str, float]) -> dict[str, float | None]:
    return {name: round(value, 4) if math.isfinite(value) else None for name, value in row.items()}


def run(options: argparse.Namespace) -> int:
    pairs, problems = pairs_for(options, search := Search(options.recursive), not options.quiet)
    rows = {}
    findings: list[tuple[str, Match]] = []
    with machine.started(options) as here:
        if here.rank:
            return DONE
        denoiser = chosen_denoiser(options.model, here.device)
        tell_passed_over(search.summary(), options.quiet)
        for path, planes in read_all(
            pairs, reading_of(options), problems, "evaluate", not options.quiet, None, denoiser.ndim, findings
        ):
            try:
                rows[str(path)] = scores(planes, denoiser, options.levels)
            except ValueError as error:
                problems.append(f"{path}: {error}")
    tell_of(findings, complain, are_left_out=False)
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
