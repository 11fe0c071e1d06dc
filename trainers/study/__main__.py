"""Tunes a small U-Net on vessels or cracks, then trains each arm of the study for the same time, with three seeds."""

import argparse
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import header, row

from .data import CONDITIONS, SETS
from .runs import Run, Study

JOINING: dict[str, tuple[dict[str, Any], str]] = {
    "U-Net": ({}, "nothing"),
    "with the clDice loss": ({"cl_dice": True}, "nothing"),
    "with predicted ellipses": ({"joins": True}, "nothing"),
    "with both": ({"joins": True, "cl_dice": True}, "nothing"),
    "U-Net, then a closing by ellipses": ({}, "closing"),
    "U-Net, then an area opening": ({}, "area"),
}
FRONTS = {"U-Net": "plain", "after `remove_outliers`": "cleaned", "with features": "features", "on ranks": "ranks"}


def tuned(study: Study, seconds: float) -> Run:
    """The step size first, then the size of the network, by F1 on the validation pictures."""
    best, tried = Run(seconds), set()
    header("width", "levels", "step size", "steps", "validation F1")
    sizes = [{"width": width, "levels": levels} for width, levels in ((8, 3), (8, 4), (16, 3), (16, 2))]
    for choices in ([{"lr": lr} for lr in (0.003, 0.01, 0.03)], sizes):
        found = {run: study.result(run, "validation") for run in (replace(best, **choice) for choice in choices)}
        for run in (run for run in found if run not in tried):
            row(run.width, run.levels, run.lr, found[run]["steps"], f"{found[run]['F1']:.3f}")
        best, tried = max(found, key=lambda run: found[run]["F1"]), set(found)
    return best


def spread(study: Study, run: Run, score: str = "F1", **options: str) -> str:
    values = [study.result(replace(run, seed=seed), **options)[score] for seed in range(3)]
    digits = {"steps": 0, "components": 1}.get(score, 3)
    return f"{statistics.fmean(values):.{digits}f} ± {statistics.stdev(values):.{digits}f}"


def report(study: Study, seconds: float) -> None:
    base, columns = tuned(study, seconds), ("steps", "F1", "clDice", "components")
    header("arm", *columns)
    for name, (changes, then) in JOINING.items():
        row(name, *(spread(study, replace(base, **changes), score, then=then) for score in columns))
    slowly = replace(base, joins=True, seconds=2.5 * seconds)
    row("with predicted ellipses, for 2.5 times as long", *(spread(study, slowly, score) for score in columns))
    header("F1", *CONDITIONS)
    for name, front in FRONTS.items():
        row(name, *(spread(study, replace(base, front=front), condition=condition) for condition in CONDITIONS))
    header("F1", "1 picture", "3 pictures")
    for name, front in FRONTS.items():
        if front != "cleaned":
            few = replace(base, seconds=seconds / 3, front=front)
            row(name, *(spread(study, replace(few, pictures=count)) for count in (1, 3)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m trainers.study", description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("folder", type=Path, help="holds training and test for DRIVE, or images and masks for cracks")
    parser.add_argument("--seconds", type=float, default=60, help="of one core, for each network")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for networks and scores")
    chosen = parser.parse_args()
    torch.set_num_threads(1)
    (out := chosen.out / f"study-{chosen.set}").mkdir(parents=True, exist_ok=True)
    report(Study(SETS[chosen.set](chosen.folder), out), chosen.seconds)


if __name__ == "__main__":
    main()
