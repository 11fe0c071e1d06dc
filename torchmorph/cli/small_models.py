"""How `train` makes the models mrl and mrlnet, which take floats in [0, 1]."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..folders.samples import MOST_VALIDATED, Crops, middles, split
from ..models.mrlnet import MRLNet
from ..models.units import remember
from ..nn.mrl import MRL2d
from ..support.progress import progress_bar
from ..training import History, fit, fit_noisy, lms, make_noise
from ..training.planes import Sample, units
from ..training.tasks import from_pair
from ..training.unpaired import estimated_noise, median_of, spread_out, switching_median
from . import machine
from .outcome import Outcome
from .reporting import inform, refusing

_SURVEYED_SIDE = 1024


def _new_model(channels: int, options: argparse.Namespace) -> torch.nn.Module:
    if options.model == "mrl":
        return MRL2d(channels, options.kernel_size)
    return MRLNet(channels, 20, adaptive=True) if options.unpaired else MRLNet(channels)


def _pair_of(images: Sequence[Tensor], options: argparse.Namespace) -> tuple[Tensor, Tensor]:
    """A noisy picture and the clean one, or what has to stand in for that."""
    if options.repeated:
        return images[0], median_of(torch.stack(list(images[1:])))
    clean = switching_median(images[0]) if options.unpaired else images[-1]
    return make_noise(options.noise)(clean) if options.noise else images[0], clean


def _by_lms(model: MRL2d, samples: Sequence[Sample], options: argparse.Namespace) -> History:
    history = History()
    with progress_bar("lms", len(samples), "picture", not options.quiet) as bar:
        for sample in samples:
            noisy, clean = (image.to(model.heights.device) for image in _pair_of(units(sample), options))
            part, done = lms(model, noisy, clean, options.lr or 0.01, progress=False), max(history.steps, default=0)
            history.steps += [done + step for step in part.steps]
            history.loss += part.loss
            bar.update()
    return history


def _by_descent(
    model: torch.nn.Module,
    samples: Sequence[Sample],
    held_out: Sequence[Sample],
    checkpoint: Path,
    options: argparse.Namespace,
    here: machine.Machine,
) -> History:
    is_net = isinstance(model, MRLNet)
    steps = options.steps or (2000 if is_net else 500)
    settings: dict[str, Any] = {
        "steps": steps,
        "lr": options.lr or (0.004 if is_net else 0.02),
        "warmup": min(100, steps // 10) if is_net else 0,
        "batch_size": int(options.batch_size),
        "noise": options.noise,
        "seed": options.seed,
        "checkpoint": checkpoint,
        "resume": options.resume,
        "distributed": here.processes > 1,
        "progress": not options.quiet,
    }
    crops = Crops(samples, int(options.crop), stacked=bool(options.unpaired))
    if options.unpaired:
        return fit_noisy(model, crops, repeated=options.repeated, crop=crops.side, **settings)
    validation = [middles(sample) for sample in held_out] or None
    return fit(
        model,
        crops,
        loss=options.loss,
        flips=True,
        validation=validation,
        validate_every=max(steps // 10, 100),
        **settings,
    )


def trained(files: list[list[Sample]], checkpoint: Path, options: argparse.Namespace, here: machine.Machine) -> Outcome:
    training, held_out = split(files, options.validation, options.seed)
    if options.unpaired and not (options.repeated or options.noise):
        with refusing():
            options.noise = estimated_noise(middles(training[i], _SURVEYED_SIDE)[0] for i in spread_out(len(training)))
        if not (options.quiet or here.rank):
            inform(f"The pictures' noise is taken to be {options.noise}")
    torch.manual_seed(options.seed)
    model = _new_model(len(training[0][0].pixels), options).to(here.device)
    if isinstance(model, MRL2d) and options.method == "lms":
        history = _by_lms(model, training, options)
    else:
        history = _by_descent(model, training, held_out, checkpoint, options, here)
    if len(kinds := {(sample[0].pixels.dtype, sample[0].levels) for sample in training}) == 1:
        remember(model, *kinds.pop())
    torch.manual_seed(options.seed)
    exercises = [from_pair(_pair_of(middles(sample), options)) for sample in (held_out or training)[:MOST_VALIDATED]]
    pictures = f"{len(exercises)} {'held-out' if held_out else 'training'} picture(s)"
    if options.unpaired:
        pictures += ", against the other exposures" if options.repeated else ", cleaned by a median and spoilt afresh"
    return Outcome(model, history, exercises, pictures, (0, 1))
