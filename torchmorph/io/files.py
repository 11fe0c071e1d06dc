"""Finds a file's format, and reads and writes its pictures."""

import contextlib
import dataclasses
import gzip
import importlib
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from ..support.formats import data_of, header_of
from ..support.writing import PathLike, replacing
from .meaning import DISPLAY, OFFSET, UNIT
from .picture import Picture, Source, TooLargeError
from .store import Store, zero_or_one

#: Bytes, and where they stand. DICOM is first, because the start of such a file may be that of a TIFF.
_SIGNATURES = {
    "DICOM": [(128, b"DICM")],
    "PNG": [(0, b"\x89PNG")],
    "TIFF": [(0, start) for start in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")],
    "JPEG": [(0, b"\xff\xd8\xff")],
    "BMP": [(0, b"BM")],
    "WebP": [(0, b"RIFF")],
    "NPY": [(0, b"\x93NUMPY")],
    "FITS": [(0, b"SIMPLE  =")],
    "NIfTI": [(344, b"n+1\0"), (4, b"n+2\0"), (344, b"ni1\0"), (4, b"ni2\0")],
}
#: A DICOM file without a preamble starts with an early attribute of group 2 or 8, and then its type or a short length.
_BARE_DICOM = re.compile(rb"[\x02\x08]\0[\0-\x18]\0(?:UL|CS|UI|OB|DA|TM|[\0-\x80]\0\0\0)")
_SCIENCE = {"FITS": "astropy", "NIfTI": "nibabel", "DICOM": "pydicom"}
_GZIPPED = "FITS", "NIfTI", "DICOM"


def _format(kind: str, path: PathLike) -> ModuleType:
    """Each format's library is imported when it is first needed."""
    try:
        return importlib.import_module(f".{kind.lower()}", __package__)
    except ImportError as error:
        if kind not in _SCIENCE:
            raise
        raise ImportError(
            f"{path} is {kind}, which needs {_SCIENCE[kind]}; run `pip install {_SCIENCE[kind]}`, or install "
            "torchmorph with its 'science' extra"
        ) from error


def kind_of(file: BinaryIO) -> str | None:
    """The format, which the content decides."""
    start = file.read(348)
    file.seek(0)
    kinds = (kind for kind, marks in _SIGNATURES.items() if any(start.startswith(x, at) for at, x in marks))
    return next(kinds, "DICOM" if _BARE_DICOM.match(start) else None)


def _why_unknown(file: BinaryIO, kind: str | None) -> str:
    if kind is not None:
        return f"it is a gzipped {kind} file; unpack it"
    with contextlib.suppress(OSError, EOFError, zlib.error):
        if file.read(4) in (b"\x5c\1\0\0", b"\0\0\1\x5c"):
            return "it is an Analyze header, which does not tell left from right; convert it to NIfTI"
    return f"it is damaged, or none of {', '.join(_SIGNATURES)}"


def _sidecars(path: Path) -> list[str]:
    """Those in which GDAL finds a picture's position, and perhaps its scale and its no-data value."""
    suffix = path.suffix
    worlds = [x for end in (suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld") for x in (end.lower(), end.upper())]
    has_world = len(suffix) > 1 and any(path.with_suffix(end).is_file() for end in worlds)
    has_auxiliary = path.with_name(f"{path.name}.aux.xml").is_file()
    return ["position in its world file"] * has_world + ["position and values in its .aux.xml"] * has_auxiliary


def read_pictures(
    path: PathLike, max_pixels: int, store: Store | None = None, labels: bool = False
) -> tuple[str, list[Picture]]:
    """A file's format and its pictures."""
    store, kind, path = store or Store(), None, header_of(Path(path))
    with open(path, "rb") as stored, contextlib.ExitStack() as stack:
        if not (start := stored.peek(2)):
            raise ValueError(f"cannot read {path}: it is empty")
        is_gzipped = start.startswith(b"\x1f\x8b")
        file: Any = stack.enter_context(gzip.GzipFile(fileobj=stored)) if is_gzipped else stored
        with contextlib.suppress(OSError, EOFError, zlib.error):
            kind = kind_of(file)
        if kind is None or (is_gzipped and kind not in _GZIPPED):
            raise ValueError(f"cannot read {path}: {_why_unknown(file, kind)}")
        decode = _format(kind, path).read
        try:
            pictures: list[Picture] = decode(Source(file, Path(path), max_pixels, store, labels))
            if is_gzipped:
                file.read(1 << 20)  # its checksum is at the end
        except TooLargeError as error:
            raise TooLargeError(f"cannot read {path}: {error}; raise max_pixels, or --max-pixels") from None
        except Exception as error:  # each decoder has errors of its own for a damaged file
            raise ValueError(f"cannot read {path} as {kind}: {str(error) or type(error).__name__}") from error
    if not all(picture.pixels.size for picture in pictures):
        raise ValueError(f"cannot read {path}: it has no pixels")
    for picture in pictures:
        picture.pixels, picture.store = zero_or_one(picture.pixels, store), store
    pictures[0].metadata |= dict.fromkeys(_sidecars(path))
    return kind, pictures


def write_pictures(path: PathLike, kind: str, pictures: Sequence[Picture], overwrite: bool) -> list[str]:
    """Returns the names of the metadata that the file could not take."""
    encode = _format(kind, path).write
    pictures = [
        dataclasses.replace(x, pixels=zero_or_one(x.pixels, x.store), notes=x.notes | {"path": Path(path)})
        for x in pictures
    ]
    with replacing(path, overwrite) as file, contextlib.ExitStack() as stack:
        if kind in _GZIPPED and Path(path).suffix.lower() == ".gz":
            file = stack.enter_context(gzip.GzipFile("", "wb", 3, file, 0))  # type: ignore[assignment]
        data = data_of(Path(path))  # it is whole before its header appears
        others = [] if data is None else [stack.enter_context(replacing(data, overwrite))]
        try:
            kept = encode(file, pictures, *others)
            if others:
                file.flush()  # a full disk must show before either is in its place
        except OSError:
            raise
        except Exception as error:
            raise ValueError(f"cannot write {path}: {str(error) or type(error).__name__}") from error
    lost = {name for x in pictures for name in x.carried if name not in kept or not x.keeps(name)}
    return sorted(lost, key=lambda name: (name in (UNIT, OFFSET, DISPLAY), name))
