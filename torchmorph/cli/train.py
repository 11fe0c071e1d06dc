"""The `train` command."""

import argparse
import importlib.util
import os
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from ..denoising.denoiser import Denoiser
from ..io.store import Store
from ..models.files import write_model
from ..models.mrlnet import MRLNet
from ..nn.mrl import MRL2d
from ..support.checks import physical_memory
from ..support.progress import progress_bar
from ..support.writing import check_destination, remove_abandoned
from ..training import History, fit, fit_noisy, lms
from ..training.checkpoints import is_saved_from
from ..training.unpaired import estimated_noise, spread_out
from . import folders, machine
from .evaluate import scores
from .pairs import Plane, read_all, units
from .reporting import DONE, FAILED, Refusal, complain, inform, refusing
from .samples import MOST_VALIDATED, Crops, Sample, as_exposures, middles, pair_of, sources_of, split

_SURVEYED_SIDE = 1024


def _check_method(options: argparse.Namespace) -> None:
    options.model = options.model or ("mrl" if options.method == "lms" else "mrlnet")
    if options.method == "lms" and (options.model != "mrl" or options.resume or options.steps):
        raise Refusal("--method lms trains --model mrl in two passes, and takes neither --steps nor --resume")
    if options.unpaired and (options.method == "lms" or options.loss != "psnr"):
        raise Refusal("--noisy has a method and a loss of its own; leave out --method and --loss")


def _check_outputs(options: argparse.Namespace, checkpoint: Path, sources: Sequence[Sequence[Path]]) -> None:
    outputs = [options.output, *([options.plot] if options.plot else [])]
    folders.check_not_inputs([*outputs, checkpoint], (path for paths in sources for path in paths))
    if options.plot:
        if (
            options.plot.suffix.lower() not in (".png", ".svg", ".pdf")
            or options.plot.resolve() == options.output.resolve()
        ):
            raise Refusal(f"--plot must be a .png, .svg or .pdf file of its own, got {options.plot}")
        if not importlib.util.find_spec("matplotlib"):
            raise Refusal("--plot needs matplotlib, which the 'plot' extra installs")
    if not options.overwrite:
        if not (options.resume and is_saved_from(checkpoint, options.output)):  # it stopped while it wrote them
            folders.check_absent(outputs, "--overwrite")
        folders.check_absent([] if options.resume else [checkpoint], "--resume to go on, or --overwrite to start anew")
    folders.check_writable(outputs)
    with refusing():
        for path in outputs:
            path.parent.mkdir(parents=True, exist_ok=True)
            check_destination(path)
    remove_abandoned(outputs)


def _read(
    sources: Sequence[Sequence[Path]], options: argparse.Namespace, problems: list[str], shown: bool
) -> list[list[Sample]]:
    budget = (
        options.memory * 1e9 if options.memory else physical_memory() / 2 / int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    )
    files, store = [], Store(folders.nearest_folder(options.output), budget)
    for path, planes in read_all(sources, options, problems, "read", shown, store):
        try:
            files.append(as_exposures(path, planes) if options.repeated else planes)
        except ValueError as error:
            problems.append(str(error))
    return files


def _new_model(channels: int, options: argparse.Namespace) -> torch.nn.Module:
    if options.model == "mrl":
        return MRL2d(channels, options.kernel_size)
    return MRLNet(channels, 20, adaptive=True) if options.unpaired else MRLNet(channels)


def _by_lms(model: MRL2d, samples: Sequence[Sample], options: argparse.Namespace) -> History:
    history = History()
    with progress_bar("lms", len(samples), "picture", not options.quiet) as bar:
        for sample in samples:
            noisy, clean = (image.to(model.heights.device) for image in pair_of(units(sample), options))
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
        "batch_size": options.batch_size,
        "noise": options.noise,
        "seed": options.seed,
        "checkpoint": checkpoint,
        "resume": options.resume,
        "distributed": here.processes > 1,
        "progress": not options.quiet,
    }
    crops = Crops(samples, options.crop, stacked=bool(options.unpaired))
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


def _report(
    model: torch.nn.Module, history: History, samples: Sequence[Sample], are_held_out: bool, options: argparse.Namespace
) -> None:
    torch.manual_seed(options.seed)
    pairs = [pair_of(middles(sample), options) for sample in samples[:MOST_VALIDATED]]
    if options.plot and options.plot.exists() and not options.overwrite:
        complain(f"{options.plot} exists, and is left as it is")
    elif options.plot:
        from .plot import draw

        draw(options.plot, model, history, *pairs[0], options.overwrite)
    denoiser = Denoiser(model, torch.device("cpu"))
    rows = [scores([tuple(Plane(image, (0, 1)) for image in pair)], denoiser) for pair in pairs]
    means = {name: statistics.fmean(row[name] for row in rows) for name in rows[0]}
    pictures = f"{len(rows)} {'held-out' if are_held_out else 'training'} picture(s)"
    if options.unpaired:
        pictures += ", against the other exposures" if options.repeated else ", cleaned by a median and spoilt afresh"
    if not options.quiet:
        listed = ", ".join(f"{name} {value:.2f}" for name, value in means.items())
        print(f"Saved {options.output}. PSNR in dB on {pictures}: {listed}")
    rivals = {"noisy": "the noisy input", "median": "a 3x3 median"}
    if beaten := [f"{rival} ({means[name]:.2f} dB)" for name, rival in rivals.items() if means[name] > means["model"]]:
        complain(
            f"warning: the model ({means['model']:.2f} dB) is worse than {' and '.join(beaten)} on {pictures}; "
            + (
                "try more --steps or more pictures"
                if options.model == "mrlnet"
                else "try --model mrlnet with --method adam"
            )
        )


def run(options: argparse.Namespace) -> int:
    _check_method(options)
    sources, problems = sources_of(options, search := folders.Search(options.recursive))
    checkpoint = options.output.with_name(f"{options.output.name}.checkpoint")
    _check_outputs(options, checkpoint, sources)
    with machine.started(options) as here, torch.random.fork_rng([]):
        if here.processes > 1 and (options.method == "lms" or options.batch_size < here.processes):
            raise Refusal(f"{here.processes} processes need --method adam, and a --batch-size of at least as many")
        search.report(options.quiet or here.rank > 0)
        files = _read(sources, options, problems, not (options.quiet or here.rank))
        for problem in [] if here.rank else problems:
            complain(problem)
        if not files:
            raise Refusal("none of the pictures can be used")
        training, held_out = split(files, options)
        if options.unpaired and not (options.repeated or options.noise):
            with refusing():
                options.noise = estimated_noise(
                    middles(training[i], _SURVEYED_SIDE)[0] for i in spread_out(len(training))
                )
            if not (options.quiet or here.rank):
                inform(f"The pictures' noise is taken to be {options.noise}")

        torch.manual_seed(options.seed)
        model = _new_model(len(training[0][0].pixels), options).to(here.device)
        if not (options.resume or here.rank):
            checkpoint.unlink(missing_ok=True)
        here.total(0)
        if isinstance(model, MRL2d) and options.method == "lms":
            history = _by_lms(model, training, options)
        else:
            history = _by_descent(model, training, held_out, checkpoint, options, here)
        if not here.rank:
            if options.overwrite or not is_saved_from(checkpoint, options.output):
                write_model(model, options.output, options.overwrite)
            _report(model.cpu().eval(), history, held_out or training, bool(held_out), options)
            checkpoint.unlink(missing_ok=True)
        here.total(0)
    return FAILED if problems else DONE
