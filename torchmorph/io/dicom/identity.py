"""Makes a dataset a new instance in a derived series, which a viewer can tell from its source and from others."""

import collections
import secrets
import threading
import zlib
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid

_PROCESS = secrets.token_hex(8)
_lock = threading.Lock()
#: The files that each slice has been written to in a folder, and the number of each result that had no description.
_files: dict[tuple[Path, str], list[str]] = collections.defaultdict(list)
_results: dict[tuple[Path, int], int] = {}


def _number_of_result(dataset: Any, path: Path) -> int:
    """Without a description, a slice's first file in a folder is of one result, its second of another, and so on."""
    folder = path.absolute().parent
    with _lock:
        names = _files[folder, str(dataset.get("SOPInstanceUID"))]
        names += [path.name] * (path.name not in names)
        return _results.setdefault((folder, names.index(path.name)), len(_results) + 1)


def _plain(text: str) -> str:
    return "".join(x if " " <= x <= "~" and x != "\\" else "?" for x in text)


def mark_as_derived(dataset: Any, path: Path, derivation: str | None, title: str | None) -> None:
    """The slices of one series that have one derivation stay together, in whatever process or run."""
    title = title or derivation or f"torchmorph {_number_of_result(dataset, path)}"
    origin = pydicom.Dataset()
    origin.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    origin.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [origin]
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    sources = [
        str(dataset.get("SeriesInstanceUID")),
        (derivation or _PROCESS + title).encode(errors="backslashreplace").decode(),
    ]
    dataset.SeriesInstanceUID = series = uid.generate_uid(entropy_srcs=sources)
    dataset.SeriesNumber = 10_000 + zlib.crc32(series.encode()) % 90_000  # after those of the scanner
    old, own = str(dataset.get("SeriesDescription") or ""), _plain(title)[:44]
    dataset.SeriesDescription = f"{old[: 61 - len(own)]} ({own})" if old else own
    kinds = dataset.get("ImageType") or []
    dataset.ImageType = (
        ["DERIVED", *([] if isinstance(kinds, str) else kinds[1:])] if kinds else ["DERIVED", "SECONDARY"]
    )
    dataset.DerivationDescription = _plain(derivation or "torchmorph")[:1024]
