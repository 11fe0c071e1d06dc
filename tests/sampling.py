"""Which cases of the slow tests run. A seed chooses them, and every choice is a part of what `--unsampled` runs."""

import collections
import hashlib
import math
import subprocess

import pytest


def commit(folder):
    """The start of the commit's hash, or a fixed seed outside a checkout."""
    try:
        found = subprocess.run(["git", "rev-parse", "HEAD"], cwd=folder, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return "0"
    return found.stdout[:8]


def backend_of(item):
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    return parameters.get("backend", parameters.get("kernels", parameters.get("native")))


def _names_of(item):
    return {item.callspec.id, *map(str, item.callspec.params.values())} if hasattr(item, "callspec") else set()


def _drawn(cases, count, seed):
    """`count` of the cases. A half is one case for half of the seeds."""

    def lot(name):
        return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:4], "big") / 2**32

    count = math.floor(count + lot(cases[0].nodeid.partition("[")[0])) if cases else 0
    return sorted(cases, key=lambda item: lot(item.nodeid))[:count]


def chosen(items, *, seed, is_interpreted, lesser_sets):
    """The set of the items that run. With no seed, all do but those that the Triton interpreter has no time for."""
    tests, kept = collections.defaultdict(list), set()
    for item in items:
        tests[item.nodeid.partition("[")[0], backend_of(item)].append(item)
    for (_, backend), cases in tests.items():
        share = 1 / 6 if backend in lesser_sets else 1  # the best instruction set runs the same source in every case
        if backend == "triton" and is_interpreted:
            count = cases[0].get_closest_marker("interpreted", pytest.mark.interpreted(3)).args[0]
            cases, share = _drawn(cases, count, seed="fixed"), 1 / 6
        if seed is not None and cases:
            if mark := cases[0].get_closest_marker("sampled"):
                named = [item for item in cases if _names_of(item) & set(mark.args)]
                cases = named + _drawn([item for item in cases if item not in named], mark.kwargs.get("draw", 0), seed)
            cases = _drawn(cases, len(cases) * share, f"{seed} again")
        kept.update(cases)
    return kept
