"""Tunes a small U-Net on vessels or cracks, then trains each arm of the study for the same time, with three seeds."""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

from ..tables import header, row
from .data import SETS
from .runs import Decision, Run, Study
from .tuning import Tuner

SEEDS = 0, 1, 2
SCORES = "steps", "F1", "clDice", "pieces", "joined"


def spread(study: Study, name: str, run: Run, decide: Callable[[Run], Decision], is_noisy: bool = False) -> str:
    runs = [replace(run, seed=seed) for seed in SEEDS]
    values = [study.result(name, each, decide(each), is_noisy=is_noisy) for each in runs]
    digits = {"steps": 0, "pieces": 1, "joined": 2}.get(name, 3)
    return f"{statistics.fmean(values):,.{digits}f}" + f" ± {statistics.stdev(values):.{digits}f}" * (name != "steps")


def report(study: Study, seconds: float) -> None:
    tuner = Tuner(study, seconds)
    base, best = tuner.base, tuner.best_threshold
    cl_dice, connectivity = tuner.weighted("cl_dice", 0.25, 0.5), tuner.weighted("connectivity", 0.05, 0.1, 0.2)
    recall, dynamic = tuner.weighted("recall", 0.25, 0.5, 1.0), replace(base, is_dynamic=True)
    hysteresis = partial(tuner.most_joined, filters=[Decision(high=high) for high in (2, 3, 4, 5)])
    area_opening = partial(tuner.most_joined, filters=[Decision(area=area) for area in (25, 50, 100, 200)])
    arms: dict[str, tuple[Run, Callable[[Run], Decision]]] = {
        "U-Net": (base, best),
        "with `DynamicMRL2d` in front": (dynamic, best),
        f"with the clDice loss, {cl_dice.cl_dice:g}": (cl_dice, best),
        f"with the skeleton recall loss, {recall.recall:g}": (recall, best),
        f"with the connectivity loss, {connectivity.connectivity:g}": (connectivity, best),
        "U-Net, then a lower threshold": (base, partial(tuner.most_joined, filters=[Decision()])),
        "U-Net, then a closing by ellipses": (base, partial(tuner.most_joined, filters=[Decision(closes=True)])),
        "U-Net, then hysteresis": (base, hysteresis),
        "U-Net, then an area opening": (base, area_opening),
        "connectivity loss, then hysteresis": (connectivity, hysteresis),
        "skeleton recall, then hysteresis": (recall, hysteresis),
        "skeleton recall, then an area opening": (recall, area_opening),
    }
    print(f"The baseline has a width of {base.width}, {base.levels} levels and a learning rate of {base.lr}.")
    header("arm", *SCORES, "the first seed's decision")
    for name, (run, decide) in arms.items():
        row(name, *(spread(study, score, run, decide) for score in SCORES), decide(run))
    header("F1", "steps", "clean", "5% salt and pepper")
    for name, run in {
        "U-Net": base,
        "trained with impulses": replace(base, sees_impulses=True),
        "after `remove_outliers`": replace(base, front="cleaned"),
        "with `DynamicMRL2d` in front": dynamic,
        "the same, trained with impulses": replace(dynamic, sees_impulses=True),
    }.items():
        scores = (spread(study, "F1", run, partial(best, is_noisy=x), x) for x in (False, True))
        row(name, spread(study, "steps", run, best), *scores)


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
