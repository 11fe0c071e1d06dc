"""The files that the flags of a command name."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..folders.errors import Refusal
from ..folders.pairing import Pairs, pairs_in
from ..folders.pairs import Reading, is_noisier
from ..folders.samples import scenes_in
from ..folders.search import Search
from ..training import make_noise
from .reporting import inform, refusing


def reading_of(options: argparse.Namespace) -> Reading:
    return Reading(options.max_pixels, options.nodata, options.levels)


def pairs_for(options: argparse.Namespace, search: Search, is_shown: bool) -> tuple[Pairs, list[str]]:
    compare = partial(is_noisier, reading=reading_of(options))
    return pairs_in(options.noisy, options.paired, search, options.pair_by, compare, inform if is_shown else str)


def sources_of(
    options: argparse.Namespace, search: Search, is_shown: bool
) -> tuple[Sequence[Sequence[Path]], list[str]]:
    """The files that make each sample, and a line for each file that is in none."""
    ways = [way for way in (options.noisy, options.clean, options.unpaired) if way]
    if len(ways) != 1 or (not options.unpaired and bool(options.clean) != bool(options.noise)):
        raise Refusal(
            "give either NOISY_DIR and CLEAN_DIR, or --noisy DIR, or --clean DIR and a --noise such as impulse:0.1"
        )
    if options.repeated and (options.noise or not options.unpaired):
        raise Refusal("--repeated goes with --noisy DIR, and without --noise")
    if options.noise:
        with refusing("--noise: "):
            make_noise(options.noise)
    if options.noisy:
        return pairs_for(options, search, is_shown)
    return scenes_in(ways[0], search, options.repeated), []
