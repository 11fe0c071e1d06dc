"""The `train` command."""

import argparse
import importlib.util
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from .._checks import check_memory
from .._progress import progress_bar
from .._storage import check_destination
from ..models.files import save
from ..models.mrlnet import MRLNet
from ..nn.mrl import MRL2d
from ..training import History, fit, lms, make_noise
from . import folders, machine
from .evaluate import scores
from .pairs import Plane, read_all
from .reporting import DONE, FAILED, Refusal, complain, refusing

Sample = tuple[Plane, ...]  # a pair, or a clean picture alone

_VALIDATION_SIDE = 256
_MOST_VALIDATED = 32


class _Crops(Dataset[Any]):
    """Crops before it converts to floats, since pictures may be large."""

    def __init__(self, samples: Sequence[Sample], side: int) -> None:
        self.samples, self.side = samples, side

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> list[Tensor]:
        corner = [int(torch.randint(n - self.side + 1, ())) for n in self.samples[index][0].pixels.shape[1:]]
        return [plane.unit(*(slice(start, start + self.side) for start in corner)) for plane in self.samples[index]]


def _pair(sample: Sample, noise: Sequence[str] | None, side: int | None = None) -> tuple[Tensor, Tensor]:
    """The noisy and the clean picture as floats, or their middles."""
    middle = [
        slice(max((n - side) // 2, 0), (n + side) // 2) if side else slice(None) for n in sample[0].pixels.shape[1:]
    ]
    images = [plane.unit(*middle) for plane in sample]
    return make_noise(noise)(images[0]) if noise else images[0], images[-1]


def _checked_sources(options: argparse.Namespace) -> tuple[Sequence[Sequence[Path]], list[str]]:
    if bool(options.noisy) == bool(options.clean) or bool(options.clean) != bool(options.noise):
        raise Refusal("give either NOISY_DIR and CLEAN_DIR, or --clean DIR and --noise, such as --noise impulse:0.1")
    options.model = options.model or ("mrl" if options.method == "lms" else "mrlnet")
    if options.method == "lms" and (options.model != "mrl" or options.resume or options.steps):
        raise Refusal("--method lms trains --model mrl in two passes, and takes neither --steps nor --resume")
    if options.clean:
        with refusing("--noise: "):
            make_noise(options.noise)
        return [[found.path] for found in folders.pictures_in(options.clean, options.recursive)], []
    return folders.pairs_in(options.noisy, options.paired, options.recursive)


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
        if not (options.resume and checkpoint.exists()):  # a run that stopped while it wrote them may finish
            folders.check_absent(outputs, "--overwrite")
        folders.check_absent([] if options.resume else [checkpoint], "--resume to go on, or --overwrite to start anew")
    with refusing():
        for path in outputs:
            path.parent.mkdir(parents=True, exist_ok=True)
            check_destination(path)


def _split(files: list[list[Sample]], options: argparse.Namespace) -> tuple[list[Sample], list[Sample]]:
    """Samples to train on and to hold out. Unless all have the same channels, each channel is a grey sample."""
    order = torch.randperm(len(files), generator=torch.Generator().manual_seed(options.seed)).tolist()
    held = min(int(options.validation * len(files)), _MOST_VALIDATED)
    training, validation = ([sample for i in part for sample in files[i]] for part in (order[held:], order[:held]))
    if len({len(sample[0].pixels) for sample in training + validation}) > 1:
        training, validation = (
            [
                tuple(x._replace(pixels=x.pixels[c : c + 1]) for x in sample)
                for sample in part
                for c in range(len(sample[0].pixels))
            ]
            for part in (training, validation)
        )
    return training, validation[:_MOST_VALIDATED]


def _by_lms(model: MRL2d, samples: Sequence[Sample], options: argparse.Namespace) -> History:
    history = History()
    with progress_bar("lms", len(samples), "picture", not options.quiet) as bar:
        for sample in samples:
            noisy, clean = (image.to(model.heights.device) for image in _pair(sample, options.noise))
            part, done = lms(model, noisy, clean, options.lr or 0.01, progress=False), max(history.steps, default=0)
            history.steps += [done + step for step in part.steps]
            history.loss += part.loss
            bar.update()
    return history


def _by_adam(
    model: torch.nn.Module,
    samples: Sequence[Sample],
    held_out: Sequence[Sample],
    checkpoint: Path,
    options: argparse.Namespace,
    here: machine.Machine,
) -> History:
    is_net = isinstance(model, MRLNet)
    steps, side = (
        options.steps or (2000 if is_net else 500),
        min(options.crop, *(min(x[0].pixels.shape[1:]) for x in samples)),
    )
    validation = [_pair(sample, None, _VALIDATION_SIDE)[-len(sample) :] for sample in held_out]
    return fit(
        model,
        _Crops(samples, side),
        steps=steps,
        lr=options.lr or (0.004 if is_net else 0.02),
        warmup=min(100, steps // 10) if is_net else 0,
        loss=options.loss,
        batch_size=options.batch_size,
        flips=True,
        noise=options.noise,
        validation=validation or None,
        validate_every=max(steps // 10, 100),
        seed=options.seed,
        checkpoint=checkpoint,
        resume=options.resume,
        distributed=here.processes > 1,
        progress=not options.quiet,
    )


def _report(
    model: torch.nn.Module, history: History, samples: Sequence[Sample], are_held_out: bool, options: argparse.Namespace
) -> None:
    torch.manual_seed(options.seed)
    pairs = [_pair(sample, options.noise, _VALIDATION_SIDE) for sample in samples[:_MOST_VALIDATED]]
    if options.plot:
        from .plot import draw

        draw(options.plot, model, history, *pairs[0])
    if not options.quiet:
        rows = [
            scores([tuple(Plane(image, (0, 1)) for image in pair)], lambda x: model(x).clamp(0, 1)) for pair in pairs
        ]
        means = ", ".join(f"{name} {statistics.fmean(row[name] for row in rows):.2f}" for name in rows[0])
        kind = "held-out" if are_held_out else "training"
        print(f"Saved {options.output}. PSNR in dB on {len(rows)} {kind} picture(s): {means}")


def run(options: argparse.Namespace) -> int:
    sources, problems = _checked_sources(options)
    checkpoint = options.output.with_name(f"{options.output.name}.checkpoint")
    _check_outputs(options, checkpoint, sources)
    with machine.started(options) as here, torch.random.fork_rng([]):
        if here.processes > 1 and (options.method == "lms" or options.batch_size < here.processes):
            raise Refusal(f"{here.processes} processes need --method adam, and a --batch-size of at least as many")
        files, size = [], 0
        for _, planes in read_all(sources, options, problems, "read", not (options.quiet or here.rank)):
            files.append(planes)
            check_memory(
                size := size + sum(x.pixels.nbytes for sample in planes for x in sample), "the set of pictures"
            )
        for problem in [] if here.rank else problems:
            complain(problem)
        if not files:
            raise Refusal("none of the pictures can be used")
        training, held_out = _split(files, options)

        torch.manual_seed(options.seed)
        channels = len(training[0][0].pixels)
        model = (MRLNet(channels) if options.model == "mrlnet" else MRL2d(channels, options.kernel_size)).to(
            here.device
        )
        if not (options.resume or here.rank):
            checkpoint.unlink(missing_ok=True)
        here.total(0)
        if isinstance(model, MRL2d) and options.method == "lms":
            history = _by_lms(model, training, options)
        else:
            history = _by_adam(model, training, held_out, checkpoint, options, here)
        if not here.rank:
            save(model, options.output)
            _report(model.cpu().eval(), history, held_out or training, bool(held_out), options)
            checkpoint.unlink(missing_ok=True)
        here.total(0)
    return FAILED if problems else DONE
