"""What `train` says about the model that it has made."""

import argparse
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..denoising.denoise import denoise
from ..denoising.levels import Levels
from ..functional.rank import median_filter
from ..nn.dynamic import near_box
from ..training import History
from ..training.tasks import Exercise
from .reporting import complain


class Outcome(NamedTuple):
    model: torch.nn.Module
    history: History
    #: To judge it by, in [0, 1], and what they are in words.
    exercises: Sequence[Exercise]
    pictures: str
    #: The values in those that the model takes for 0 and 1.
    levels: Levels


def _psnr(result: Tensor, exercise: Exercise) -> float:
    error = float((result - exercise.target)[exercise.weights].double().square().mean().nan_to_num())
    return -10 * math.log10(error) if error else math.inf


def report(outcome: Outcome, options: argparse.Namespace) -> None:
    model, history, exercises, pictures, levels = outcome
    model.cpu().eval()
    results = {
        "noisy": [x.given for x in exercises],
        "median": [median_filter(x.given, near_box(x.given.ndim - 1)) for x in exercises],
        "model": [denoise(x.given, model, levels=levels, channel_dim=0) for x in exercises],
    }
    if options.plot and options.plot.exists() and not options.overwrite:
        complain(f"{options.plot} exists, and is left as it is")
    elif options.plot:
        from .plot import draw

        draw(
            options.plot,
            model,
            history,
            exercises[0].given,
            results["model"][0],
            exercises[0].target,
            options.overwrite,
        )
    means = {name: statistics.fmean(map(_psnr, each, exercises)) for name, each in results.items()}
    if not options.quiet:
        listed = ", ".join(f"{name} {value:.2f}" for name, value in means.items())
        print(f"Saved {options.output}. PSNR in dB on {pictures}: {listed}")
    rivals = {"noisy": "the noisy input", "median": "a 3x3 median"}
    if beaten := [f"{rival} ({means[name]:.2f} dB)" for name, rival in rivals.items() if means[name] > means["model"]]:
        way_out = "try more --steps or more pictures" if options.model != "mrl" else "try without --model and --method"
        complain(
            f"warning: the model ({means['model']:.2f} dB) is worse than {' and '.join(beaten)} on {pictures}; "
            + way_out
        )
