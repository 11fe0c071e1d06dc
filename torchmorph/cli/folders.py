"""Finding pictures, and deciding where results go."""

import collections
import os
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.files import kind_of
from ..io.store import Store
from ..support.formats import SUFFIXES, data_of, header_of, stem_of, suffix_of
from ..support.writing import try_writing_in
from .reporting import Refusal, inform

_MOST_LISTED = 20
_USUAL_MEMORY = 0.5  # GB


class Found(NamedTuple):
    path: Path
    name: Path  # within its folder


class Job(NamedTuple):
    source: Path
    output: Path
    mask: Path | None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, data_of(self.output), self.mask) if path]


def folded(name: Path) -> str:
    """A name as the most lenient file system sees it."""
    return unicodedata.normalize("NFC", name.as_posix()).casefold()


def identity(path: Path) -> tuple[int, int] | Path | None:
    """The same for all the links to one file, and None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()  # some network drives number no files


def _is_picture(path: Path) -> bool:
    """Scanners give DICOM files no extension, or a number. Other formats than NIfTI have an `.hdr` too."""
    suffix = suffix_of(path)
    if (suffix[1:].strip("0123456789") and suffix != ".hdr") or path.name.upper() == "DICOMDIR" or not path.is_file():
        return suffix in SUFFIXES
    try:
        with path.open("rb") as file:
            return kind_of(file) == ("NIfTI" if suffix == ".hdr" else "DICOM")
    except OSError:
        return False


class Search:
    """Finds pictures, and counts the files of other types that it passes over."""

    def __init__(self, recursive: bool) -> None:
        self._recursive = recursive
        self._passed: set[Path] = set()

    def _walk(self, folder: Path, above: Sequence[Path], excluded: set[Path]) -> Iterator[Path]:
        """Linked folders are followed, unless they hold one of the folders `above`."""
        try:
            with os.scandir(folder) as entries:
                found = [
                    (Path(folder, x.name), x.is_dir()) for x in entries if not x.name.startswith((".", "__MACOSX"))
                ]
        except OSError as error:
            raise Refusal(f"cannot list {error.filename}: {error.strerror}") from error
        for path, is_folder in found:
            if not is_folder:
                yield path
            elif (
                self._recursive
                and (real := path.resolve()) not in excluded
                and not any(x.is_relative_to(real) for x in above)
            ):
                yield from self._walk(path, [*above, real], excluded)

    def pictures_in(self, source: Path, excluded: Sequence[Path] = ()) -> list[Found]:
        """A file itself, or the pictures in a folder. Hidden files are not seen at all."""
        if source.is_file():
            return [Found(header := header_of(source), Path(header.name))]
        if not source.is_dir():
            raise Refusal(f"there is no file or folder {source}")
        found = []
        for path in self._walk(source, [source.resolve()], {path.resolve() for path in excluded}):
            if _is_picture(path):
                found.append(Found(path, path.relative_to(source)))
            elif path.suffix != ".msk" and header_of(path) == path:  # those are read with their pictures
                self._passed.add(path)
        if not found:
            hint = "" if self._recursive else "; pass --recursive if they are in folders within it"
            raise Refusal(f"{source} holds no pictures ({', '.join(SUFFIXES)}){hint}\n{self._summary()}".strip())
        return sorted(found)

    def _summary(self) -> str:
        counts = collections.Counter(suffix_of(path) or "without extension" for path in sorted(self._passed, key=str))
        kinds = ", ".join(f"{count} {suffix}" for suffix, count in counts.most_common(_MOST_LISTED))
        more = " and more" * (len(counts) > _MOST_LISTED)
        return f"passed over {len(self._passed)} file(s) of other types: {kinds}{more}" if counts else ""

    def report(self, is_quiet: bool) -> None:
        if self._passed and not is_quiet:
            inform(self._summary())


def listed(lines: Sequence[str]) -> str:
    return "\n  ".join(
        [*lines[:_MOST_LISTED], *([f"and {len(lines) - _MOST_LISTED} more"] if lines[_MOST_LISTED:] else [])]
    )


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
