"""The `train` command."""

import argparse
import importlib.util
import os
import time
from collections.abc import Sequence
from pathlib import Path

import torch

from ..folders.errors import Refusal
from ..folders.outputs import check_absent, check_not_inputs, check_writable, nearest_folder
from ..folders.pairs import read_all
from ..folders.samples import as_exposures
from ..folders.search import Search
from ..io.store import Store
from ..models.files import write_model
from ..support.checks import physical_memory
from ..support.writing import check_destination, remove_abandoned
from ..training import denoiser
from ..training.checkpoints import is_saved_from, saved_setting
from ..training.matching import Match, tell_of
from ..training.planes import Sample
from ..training.samples import on_common_levels
from . import machine, small_models
from .arguments import Usual
from .inputs import reading_of, sources_of
from .outcome import Outcome, report
from .reporting import DONE, FAILED, complain, inform, refusing, tell_passed_over

_TARGETS = {"repeated": ", against the other exposures", "single": ", against their own noisy pixels"}


def _check_method(options: argparse.Namespace, checkpoint: Path) -> None:
    is_of_fit = options.resume and saved_setting(checkpoint, "steps") is not None  # as earlier releases began all runs
    options.model = options.model or ("mrl" if options.method == "lms" else "mrlnet" if is_of_fit else "multiscale")
    if options.method == "lms" and (options.model != "mrl" or options.resume or options.steps):
        raise Refusal("--method lms trains --model mrl in two passes, and takes neither --steps nor --resume")
    if options.unpaired and (options.method == "lms" or options.loss != "psnr"):
        raise Refusal("--noisy has a method and a loss of its own; leave out --method and --loss")
    if options.model != "multiscale" and (options.minutes or options.start or options.ndim not in (None, 2)):
        raise Refusal(f"--minutes, --start and --ndim are for the default model, and not for {options.model}")


def _start(options: argparse.Namespace) -> denoiser.Start:
    """A file goes before a shipped model of its name."""
    if options.start and Path(options.start).is_file():
        options.start = Path(options.start)
    with refusing("--start: "):
        return (
            None
            if options.start == "none"
            else "auto"
            if (model := denoiser.start_from(options.start)) is None
            else model
        )


def _check_outputs(options: argparse.Namespace, checkpoint: Path, sources: Sequence[Sequence[Path]]) -> None:
    outputs = [options.output, *([options.plot] if options.plot else [])]
    check_not_inputs([*outputs, checkpoint], (path for paths in sources for path in paths))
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
            check_absent(outputs, "--overwrite")
        check_absent([] if options.resume else [checkpoint], "--resume to go on, or --overwrite to start anew")
    check_writable(outputs)
    with refusing():
        for path in outputs:
            path.parent.mkdir(parents=True, exist_ok=True)
            check_destination(path)
    remove_abandoned(outputs)


def _read(
    sources: Sequence[Sequence[Path]], options: argparse.Namespace, problems: list[str], here: machine.Machine
) -> list[list[Sample]]:
    budget = (
        options.memory * 1e9 if options.memory else physical_memory() / 2 / int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    )
    files, store, shown = [], Store(nearest_folder(options.output), budget), not (options.quiet or here.rank)
    findings: list[tuple[str, Match]] | None = [] if options.noisy else None
    for path, planes in read_all(
        sources, reading_of(options), problems, "read", shown, store, options.ndim or 2, findings
    ):
        try:
            files.append(as_exposures(path, planes) if options.repeated else planes)
        except ValueError as error:
            problems.append(str(error))
    if not findings:
        return files
    tell_of(findings, str if here.rank else complain)
    if options.resume and options.model != "multiscale":  # the run may have begun when none was left out
        return files
    return [x for x, (_, match) in zip(files, findings, strict=True) if match.is_one_scene] or files


def _multiscale(
    files: list[list[Sample]], settings: denoiser.Settings, options: argparse.Namespace, here: machine.Machine
) -> Outcome:
    samples = on_common_levels([sample for each in files for sample in each], options.levels)
    inform_once, warn_once = str if options.quiet or here.rank else inform, str if here.rank else complain
    found = denoiser.trained(samples, settings, inform_once, warn_once)
    pictures = f"{len(found.exercises)} {'held-out' if found.are_held_out else 'training'} region(s)"
    return Outcome(
        found.model, found.history, found.exercises, pictures + _TARGETS.get(settings.kind, ""), found.levels
    )


def _settings(options: argparse.Namespace, checkpoint: Path, device: torch.device, began: float) -> denoiser.Settings:
    return denoiser.Settings(
        "pairs" if options.noisy else "clean" if options.clean else "repeated" if options.repeated else "single",
        _start(options),
        device,
        began,
        seconds=options.minutes and 60 * options.minutes,
        checkpoint=checkpoint,
        progress=not options.quiet,
        **{name: getattr(options, name) for name in ("steps", "seed", "resume", "noise", "lr", "loss", "validation")},
        **{name: x for name in ("batch_size", "crop") if not isinstance(x := getattr(options, name), Usual)},
    )


def run(options: argparse.Namespace) -> int:
    began, checkpoint = time.perf_counter(), Path(f"{options.output}.checkpoint")
    _check_method(options, checkpoint)
    is_shown = not options.quiet and os.environ.get("RANK", "0") == "0"
    sources, problems = sources_of(options, search := Search(options.recursive), is_shown)
    _check_outputs(options, checkpoint, sources)
    with machine.started(options) as here, torch.random.fork_rng([]):
        has_share = options.batch_size >= here.processes or (
            options.model == "multiscale" and isinstance(options.batch_size, Usual)
        )
        if here.processes > 1 and (options.method == "lms" or not has_share):
            raise Refusal(f"{here.processes} processes need --method adam, and a --batch-size of at least as many")
        settings = _settings(options, checkpoint, here.device, began)
        tell_passed_over(search.summary(), not is_shown)
        files = _read(sources, options, problems, here)
        for problem in [] if here.rank else problems:
            complain(problem)
        if not files:
            raise Refusal("none of the pictures can be used")
        if not (options.resume or here.rank):
            checkpoint.unlink(missing_ok=True)
        here.total(0)
        if options.model == "multiscale":
            outcome = _multiscale(files, settings, options, here)
        else:
            outcome = small_models.trained(files, checkpoint, options, here)
        if not here.rank:
            if options.overwrite or not is_saved_from(checkpoint, options.output):
                write_model(outcome.model, options.output, options.overwrite)
            report(outcome, options)
            checkpoint.unlink(missing_ok=True)
        here.total(0)
    return FAILED if problems else DONE
