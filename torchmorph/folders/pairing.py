"""Matches noisy pictures with clean ones by their names."""

import collections
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ..support.formats import stem_of
from .errors import Refusal, listed
from .names import correspondence, divisions, natural_order
from .search import Found, Search, folded, identity

_ROLES = {"noisy": 0, "noise": 0, "real": 0, "input": 0, "clean": 1, "mean": 1, "gt": 1, "target": 1, "reference": 1}
_ROLE = f"(?P<role>{'|'.join(_ROLES)})"
_ENDING = re.compile(rf"[_\-. ]{_ROLE}$")
_EARLIER = re.compile(rf"(?<![^_\-. /]){_ROLE}[_\-. ](?=[^/]*$)")  # a word of the file's own name, such as its first

_MOST_COMPARED = 3  # pairs

Pairs = list[tuple[Path, Path]]
#: Whether the first file is plainly the noisier one.
Comparison = Callable[[Path, Path], bool]
_Groups = dict[str, tuple[list[Path], list[Path]]]
_Named = tuple[int | None, str, Path]  # the folder says which side it is on, if there are two


def _name_of(file: Found) -> str:
    return file.name.with_name(stem_of(file.name)).as_posix()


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


def _by_words(found: Mapping[int | None, Sequence[Found]]) -> tuple[Pairs, list[str]]:
    """Names that are equal, or differ by one of the usual words."""
    files = [(side, folded(Path(_name_of(x))), x.path) for side, each in found.items() for x in each]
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
    return pairs, problems


def _by_likeness(noisy: Sequence[Found], clean: Sequence[Found]) -> Pairs:
    numbers = correspondence([_name_of(x) for x in noisy], [_name_of(x) for x in clean])
    return [(noisy[i].path, clean[j].path) for i, j in numbers.items()]


def _within_a_folder(files: Sequence[Found], is_noisier: Comparison) -> Pairs:
    """The names tell which files belong together, and the pixels which of them are the clean ones."""
    ways = []
    for halves in divisions([x.name.as_posix() for x in files]):
        ours, theirs = ([files[i] for i in half] for half in halves)
        ways += [_by_likeness(ours, theirs), _by_likeness(theirs, ours)]
    best = max(map(_coverage, ways), default=(0, 0))
    fullest = (pairs for pairs in ways if _coverage(pairs) == best)
    return next((x for x in fullest if all(is_noisier(*pair) for pair in x[:: len(x) // _MOST_COMPARED + 1])), [])


def _coverage(pairs: Pairs) -> tuple[int, int]:
    return len({clean for _, clean in pairs}), len(pairs)


def _by_order(found: Mapping[int | None, Sequence[Found]]) -> Pairs:
    if None in found:
        raise Refusal("--pair-by order needs a folder of noisy pictures and one of clean ones")
    noisy, clean = (sorted(found[side], key=lambda x: natural_order(_name_of(x))) for side in (0, 1))
    if len(noisy) % len(clean):
        raise Refusal(
            f"--pair-by order needs equally many for each, but finds {len(noisy)} noisy and {len(clean)} clean"
        )
    return [(x.path, clean[i * len(clean) // len(noisy)].path) for i, x in enumerate(noisy)]


def pairs_in(
    noisy: Path,
    clean: Path | None,
    search: Search,
    by: str = "name",
    is_noisier: Comparison = lambda *_: False,
    tell: Callable[[str], object] = str,
) -> tuple[Pairs, list[str]]:
    """The pairs, and a line for each file that is in none. A pairing that had to be inferred is told at length."""
    if clean and noisy.is_file() and clean.is_file():
        return [(noisy, clean)], []
    folders: dict[int | None, Path] = (
        {None: noisy} if clean is None or identity(noisy) == identity(clean) else {0: noisy, 1: clean}
    )
    found = {side: search.pictures_in(x, [y for y in folders.values() if y != x]) for side, x in folders.items()}
    pairs, problems = ([], []) if by == "order" else _by_words(found)
    inferred: Pairs = []
    if by == "order":
        inferred = _by_order(found)
    elif problems:
        inferred = _within_a_folder(found[None], is_noisier) if None in found else _by_likeness(found[0], found[1])
    # Inference never overrules names that match.
    if len(inferred) > len(pairs) and set(pairs) <= set(inferred) and (not pairs or len({x for _, x in inferred}) > 1):
        used = {path for pair in inferred for path in pair}
        pairs, problems = (
            inferred,
            [f"{x.path} is in no pair" for each in found.values() for x in each if x.path not in used],
        )
        tell(f"{len(pairs)} pair(s), noisy and clean:\n  " + listed([f"{a} and {b}" for a, b in pairs]))
    elif pairs:
        tell(f"{len(pairs)} pair(s) by their names, such as {pairs[0][0]} and {pairs[0][1]}")
    else:
        raise Refusal("found no pairs of pictures; try --pair-by order, or --recursive:\n  " + listed(problems))
    return pairs, problems
