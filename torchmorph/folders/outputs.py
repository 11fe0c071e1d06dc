"""Deciding where results go, and refusing before anything is lost."""

import collections
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.store import Store
from ..support.formats import data_of, stem_of
from ..support.writing import try_writing_in
from .errors import Refusal, listed
from .search import Search, folded, identity

_USUAL_MEMORY = 0.5  # GB


class Job(NamedTuple):
    source: Path
    output: Path
    mask: Path | None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, data_of(self.output), self.mask) if path]


def check_not_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    protected = {identity(path) for path in inputs} - {None}
    if clashes := [str(path) for path in outputs if identity(path) in protected]:
        raise Refusal(
            "these outputs are inputs too, which are never overwritten; choose another -o:\n  " + listed(clashes)
        )


def plan(sources: Sequence[Path], folder: Path, suffix: str | None, search: Search, masks: Path | None) -> list[Job]:
    """Each input with its outputs. One that is named twice counts once."""
    for flag, path in (("-o", folder), ("--save-mask", masks)):
        if path and path.exists() and not path.is_dir():
            raise Refusal(f"{path} is a file, but {flag} takes a folder")
    excluded = [folder, masks or folder]
    found = {(x.path.resolve(), x.name): x for source in sources for x in search.pictures_in(source, excluded)}
    jobs = [
        Job(
            path,
            folder / (name.with_name(f"{stem_of(name)}.{suffix}") if suffix else name),
            masks and masks / name.with_name(f"{stem_of(name)}.tif"),
        )
        for path, name in found.values()
    ]
    check_not_inputs((output for job in jobs for output in job.outputs), (job.source for job in jobs))
    writers = collections.defaultdict(list)
    for job in jobs:
        for output in job.outputs:
            writers[folded(output.resolve())].append((job.source, output))
    clashes = [f"{' and '.join(str(x) for x, _ in same)} -> {same[0][1]}" for same in writers.values() if same[1:]]
    if clashes:
        raise Refusal("these inputs would share an output; rename them, or run them apart:\n  " + listed(clashes))
    return jobs


def check_absent(outputs: Iterable[Path], way_out: str) -> None:
    if existing := [str(path) for path in outputs if path.exists()]:
        raise Refusal(f"these outputs exist; pass {way_out}:\n  " + listed(existing))


def nearest_folder(output: Path) -> Path:
    """The one that the output is in, or in which that will be made."""
    return next(folder for folder in output.absolute().parents if os.path.lexists(folder))


def store_beside(output: Path, gigabytes: float | None) -> Store:
    """For the pixels of one file."""
    return Store(nearest_folder(output), (gigabytes or _USUAL_MEMORY) * 1e9)


def check_writable(outputs: Iterable[Path]) -> None:
    for folder in {nearest_folder(path) for path in {output.parent: output for output in outputs}.values()}:
        try:
            try_writing_in(folder)
        except OSError as error:
            raise Refusal(f"cannot write in {folder}: {error.strerror}; choose another -o") from error
