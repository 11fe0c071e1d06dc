"""Matches noisy pictures with clean ones by their names."""

import collections
import re
from collections.abc import Iterable
from pathlib import Path

from ..support.formats import stem_of
from .folders import Search, folded, identity, listed
from .reporting import Refusal

_ROLES = {"noisy": 0, "noise": 0, "real": 0, "input": 0, "clean": 1, "mean": 1, "gt": 1, "target": 1, "reference": 1}
_ROLE = f"(?P<role>{'|'.join(_ROLES)})"
_ENDING = re.compile(rf"[_\-. ]{_ROLE}$")
_EARLIER = re.compile(rf"(?<![^_\-. /]){_ROLE}[_\-. ](?=[^/]*$)")  # a word of the file's own name, such as its first

_Groups = dict[str, tuple[list[Path], list[Path]]]
_Named = tuple[int | None, str, Path]  # the folder says which side it is on, if there are two


def _grouped(files: Iterable[_Named], pattern: re.Pattern[str], whole: set[str]) -> _Groups:
    """The noisy and the clean files whose names are the same without the role. Those in `whole` keep theirs."""
    groups: _Groups = collections.defaultdict(lambda: ([], []))
    for side, stem, path in files:
        found = None if stem in whole else pattern.search(stem)
        if found:
            groups[stem[: found.start()] + stem[found.end() :]][_ROLES[found["role"]] if side is None else side].append(
                path
            )
        elif side is not None:
            groups[stem][side].append(path)
    return groups


def pairs_in(noisy: Path, clean: Path | None, search: Search) -> tuple[list[tuple[Path, Path]], list[str]]:
    """The pairs, and a line for each file that is in none."""
    if clean and noisy.is_file() and clean.is_file():
        return [(noisy, clean)], []
    folders: dict[int | None, Path] = (
        {None: noisy} if clean is None or identity(noisy) == identity(clean) else {0: noisy, 1: clean}
    )
    files = [
        (side, folded(x.name.with_name(stem_of(x.name))), x.path)
        for side, folder in folders.items()
        for x in search.pictures_in(folder)
    ]
    in_both = {stem for side, stem, _ in files if side == 0} & {stem for side, stem, _ in files if side == 1}
    pairs, problems = [], []
    sides: dict[Path, str] = {}
    for pattern in (_ENDING, _EARLIER):
        matched: set[Path] = set()
        for inputs, targets in _grouped(files, pattern, in_both).values():
            sides |= dict.fromkeys(inputs, "clean") | dict.fromkeys(targets, "noisy")
            matched.update(inputs + targets if inputs and targets else ())
            if len(targets) == 1:
                pairs += [(path, targets[0]) for path in inputs]
            elif targets:
                problems += [
                    f"{path} matches several clean pictures: {', '.join(map(str, targets))}" for path in inputs
                ]
        files = [file for file in files if file[2] not in matched]
    nameless = f"is in no pair: its name neither starts nor ends in one of {', '.join(_ROLES)}"
    problems += [
        f"{path} has no {sides[path]} partner" if path in sides else f"{path} {nameless}" for _, _, path in files
    ]
    if not pairs:
        raise Refusal("found no pairs of pictures:\n  " + listed(problems))
    return pairs, problems
