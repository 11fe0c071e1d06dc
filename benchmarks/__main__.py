"""Prints the tables of docs/performance.md."""

import argparse
import importlib
import re

import torch

from . import networks, scaling, sweep
from .harness import THREADS, compare

#: The module and the function that give each group's cases. Peers are imported only when their group runs.
COMPARISONS = {
    "filters": ("filters", "cases"),
    **{group: ("filters", group) for group in ("discs", "composites")},
    **{group: ("shapes", group) for group in ("volumes", "batches", "calls")},
    **{group: (group, "cases") for group in ("learning", "adaptive", "connected", "masks", "objects", "denoising")},
    "topology": ("topology", "cases"),
    "skeletons": ("networks", "skeletons"),
}
SCALING = {
    "layers": networks.layers,
    "windows": scaling.windows,
    "images": scaling.images,
    "regrowth": scaling.regrowth,
    "spirals": scaling.spirals,
    "voxels": lambda seconds: importlib.import_module("benchmarks.masks").growth(seconds),
}
ON_A_DEVICE = {"gpu": "compare_on", "families": "families_on"}


def main() -> None:
    groups = [*COMPARISONS, *SCALING, "sweep", *ON_A_DEVICE]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; by default all that suit the device")
    parser.add_argument("-k", default="", metavar="PATTERN", help="only the comparisons whose name matches")
    parser.add_argument("--seconds", type=float, default=2, help="the least time to spend on a row")
    parser.add_argument("--device", help="where gpu and families run; by default on a GPU, if there is one")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(groups):
        parser.error(f"unknown group {unknown.pop()!r}; choose from {', '.join(groups)}")
    device = torch.device(options.device or ("cuda" if torch.cuda.is_available() else "cpu"))
    if device.type == "cuda" and not torch.cuda.is_available():
        parser.error("--device cuda needs a GPU, but torch finds none")
    suited = [*COMPARISONS, *SCALING, "sweep"] if device.type == "cpu" else [*ON_A_DEVICE] if options.device else groups
    torch.set_num_threads(THREADS)
    for group in options.groups or suited:
        torch.manual_seed(0)
        if group in ON_A_DEVICE:
            table = getattr(importlib.import_module("benchmarks.gpu"), ON_A_DEVICE[group])
            table(device, re.compile(options.k).search, options.seconds)
        elif group == "sweep":
            sweep.sweep(re.compile(options.k).search, options.seconds)
        elif group in SCALING:
            SCALING[group](options.seconds)
        else:
            module, function = COMPARISONS[group]
            cases = getattr(importlib.import_module(f"benchmarks.{module}"), function)()
            chosen = [case for case in cases if re.search(options.k, case.name)]
            compare(chosen, options.seconds, "µs" if group == "calls" else "ms")


main()
