"""Finding pictures, pairing them, and deciding where results go."""

import collections
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..support.formats import SUFFIXES
from .reporting import Refusal

_ROLES = {"noisy": 0, "noise": 0, "real": 0, "input": 0, "clean": 1, "mean": 1, "gt": 1, "target": 1, "reference": 1}
_ENDING = re.compile(rf"(.*)[_\-. ]({'|'.join(_ROLES)})")


class Found(NamedTuple):
    path: Path
    name: Path  # within its folder


class Job(NamedTuple):
    source: Path
    output: Path
    mask: Path | None

    @property
    def outputs(self) -> list[Path]:
        return [self.output, self.mask] if self.mask else [self.output]


def _folded(name: Path) -> str:
    """A name as the most lenient file system sees it."""
    return unicodedata.normalize("NFC", name.as_posix()).casefold()


def identity(path: Path) -> tuple[int, int] | None:
    """The same for all the links to one file, and None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def pictures_in(source: Path, recursive: bool, excluded: Sequence[Path] = ()) -> list[Found]:
    """A file itself, or the pictures in a folder. Hidden files, and those of other types, are passed over."""
    if source.is_file():
        return [Found(source, Path(source.name))]
    if not source.is_dir():
        raise Refusal(f"there is no file or folder {source}")

    def refuse(error: OSError) -> None:
        raise Refusal(f"cannot list {error.filename}: {error.strerror}")

    found, skipped = [], {path.resolve() for path in excluded}
    for folder, folders, names in os.walk(source, onerror=refuse):
        folders[:] = [
            x
            for x in folders
            if recursive and not x.startswith((".", "__MACOSX")) and Path(folder, x).resolve() not in skipped
        ]
        paths = (Path(folder, name) for name in names if not name.startswith("."))
        found += [Found(path, path.relative_to(source)) for path in paths if path.suffix.lower() in SUFFIXES]
    if not found:
        hint = "" if recursive else "; pass --recursive if they are in folders within it"
        raise Refusal(f"{source} holds no pictures ({', '.join(SUFFIXES)}){hint}")
    return sorted(found)


def pairs_in(noisy: Path, clean: Path | None, recursive: bool) -> tuple[list[tuple[Path, Path]], list[str]]:
    """The pairs, and a line for each file that is in none."""
    if clean and noisy.is_file() and clean.is_file():
        return [(noisy, clean)], []
    folders = [noisy] if clean is None or identity(noisy) == identity(clean) else [noisy, clean]
    stems = [[(_folded(x.name.with_suffix("")), x.path) for x in pictures_in(folder, recursive)] for folder in folders]
    in_both = {stem for stem, _ in stems[0]} & {stem for stem, _ in stems[-1]} if folders[1:] else set()
    groups: dict[str, tuple[list[Path], list[Path]]] = collections.defaultdict(lambda: ([], []))
    problems = []
    for side, found in enumerate(stems):
        for stem, path in found:
            ending = None if stem in in_both else _ENDING.fullmatch(stem)
            if ending or folders[1:]:
                groups[ending[1] if ending else stem][side if folders[1:] or not ending else _ROLES[ending[2]]].append(
                    path
                )
            else:
                problems.append(f"{path} is in no pair: its name ends in none of _{', _'.join(_ROLES)}")
    pairs = []
    for inputs, targets in groups.values():
        if inputs and len(targets) == 1:
            pairs += [(path, targets[0]) for path in inputs]
        elif inputs and targets:
            problems += [f"{path} matches several clean pictures: {', '.join(map(str, targets))}" for path in inputs]
        else:
            problems += [f"{path} has no {'clean' if inputs else 'noisy'} partner" for path in inputs + targets]
    if not pairs:
        raise Refusal("found no pairs of pictures:\n  " + _listed(problems))
    return pairs, problems


def _listed(lines: Sequence[str], most: int = 20) -> str:
    return "\n  ".join([*lines[:most], *([f"and {len(lines) - most} more"] if lines[most:] else [])])


def check_not_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    protected = {identity(path) for path in inputs} - {None}
    if clashes := [str(path) for path in outputs if identity(path) in protected]:
        raise Refusal(
            "these outputs are inputs too, which are never overwritten; choose another -o:\n  " + _listed(clashes)
        )


def plan(sources: Sequence[Path], folder: Path, suffix: str | None, recursive: bool, masks: Path | None) -> list[Job]:
    """Each input with its outputs. One that is named twice counts once."""
    for flag, path in (("-o", folder), ("--save-mask", masks)):
        if path and path.exists() and not path.is_dir():
            raise Refusal(f"{path} is a file, but {flag} takes a folder")
    excluded = [folder, masks or folder]
    found = {(x.path.resolve(), x.name): x for source in sources for x in pictures_in(source, recursive, excluded)}
    jobs = [
        Job(
            path,
            folder / (name.with_suffix(f".{suffix}") if suffix else name),
            masks and masks / name.with_suffix(".tif"),
        )
        for path, name in found.values()
    ]
    check_not_inputs((output for job in jobs for output in job.outputs), (job.source for job in jobs))
    writers = collections.defaultdict(list)
    for job in jobs:
        for output in job.outputs:
            writers[_folded(output.resolve())].append((job.source, output))
    clashes = [f"{' and '.join(str(x) for x, _ in same)} -> {same[0][1]}" for same in writers.values() if same[1:]]
    if clashes:
        raise Refusal("these inputs would share an output; rename them, or run them apart:\n  " + _listed(clashes))
    return jobs


def check_absent(outputs: Iterable[Path], way_out: str) -> None:
    if existing := [str(path) for path in outputs if path.exists()]:
        raise Refusal(f"these outputs exist; pass {way_out}:\n  " + _listed(existing))
