"""Finding pictures."""

import collections
import os
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.files import kind_of
from ..support.formats import SUFFIXES, header_of, suffix_of
from .errors import Refusal

_MOST_LISTED = 20


class Found(NamedTuple):
    path: Path
    name: Path  # within its folder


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
            raise Refusal(f"{source} holds no pictures ({', '.join(SUFFIXES)}){hint}\n{self.summary()}".strip())
        return sorted(found)

    def summary(self) -> str:
        """Empty if it has passed over nothing."""
        counts = collections.Counter(suffix_of(path) or "without extension" for path in sorted(self._passed, key=str))
        kinds = ", ".join(f"{count} {suffix}" for suffix, count in counts.most_common(_MOST_LISTED))
        more = " and more" * (len(counts) > _MOST_LISTED)
        return f"passed over {len(self._passed)} file(s) of other types: {kinds}{more}" if counts else ""
