"""Prints the tables of docs/performance.md."""

import argparse
import importlib
import re

import torch

from . import scaling
from .harness import THREADS, compare

COMPARISONS = ("filters", "learning", "adaptive", "connected")
SCALING = {
    "windows": scaling.windows,
    "images": scaling.images,
    "regrowth": scaling.regrowth,
    "spirals": scaling.spirals,
}


def main() -> None:
    groups = [*COMPARISONS, *SCALING]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; all by default")
    parser.add_argument("-k", default="", metavar="PATTERN", help="only the comparisons whose name matches")
    parser.add_argument("--seconds", type=float, default=2, help="the least time to spend on a row")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"unknown group {unknown.pop()!r}; choose from {', '.join(groups)}")
    torch.set_num_threads(THREADS)
    for group in options.groups or groups:
        torch.manual_seed(0)
        if group in SCALING:
            SCALING[group](options.seconds)
        else:
            cases = importlib.import_module(f"benchmarks.{group}").cases()
            compare([case for case in cases if re.search(options.k, case.name)], options.seconds)


main()
