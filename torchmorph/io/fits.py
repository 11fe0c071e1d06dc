"""FITS, through astropy. Each image of two or more axes is a picture, and all other units go along as bytes."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .extensions import is_auxiliary
from .meaning import DISPLAY, STEPS, UNIT
from .picture import NODATA, SPACING, Array, Extension, Picture, Source, Spacing, kept_by_all
from .raw import Coding, read_exactly

_HEADER, _OTHERS, _ACCENTS = "FITS header", "FITS tables", "accents in the FITS header"
_OF_VALUES = {UNIT: ("BUNIT", "BTYPE"), DISPLAY: ("DATAMIN", "DATAMAX")}
_AS_ASCII = bytes(code if code < 127 else ord("?") for code in range(256))
_BLOCK = 2880
_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: The BITPIX and BZERO of each dtype.
_CODES = {
    **{np.dtype(stored).name: (bits, 0) for bits, stored in _STORED.items()},
    **{f"uint{bits}": (bits, 2 ** (bits - 1)) for bits in (16, 32, 64)},
    "int8": (8, -128),
}


def _coding(header: Any) -> Coding:
    blank = header.get("BLANK") if header["BITPIX"] > 0 and type(header.get("BLANK")) is int else None
    return Coding(np.dtype(_STORED[header["BITPIX"]]), header.get("BSCALE") or 1, header.get("BZERO") or 0, blank)


def _spacing(header: Any) -> Spacing | None:
    """Of the first two axes. A third is seldom a length."""
    matrix = [[header.get(f"CD{i}_{j}", 0) for i in (1, 2)] for j in (1, 2)]
    if not any(map(any, matrix)):
        matrix = [[header.get(f"CDELT{i}", 0) * header.get(f"PC{i}_{j}", i == j) for i in (1, 2)] for j in (1, 2)]
    x, y = (math.hypot(*column) for column in matrix)
    units = {header.get(f"CUNIT{i}") or ("deg" if "-" in str(header.get(f"CTYPE{i}")) else None) for i in (1, 2)}
    return Spacing.of(None, y, x, units.pop()) if len(units) == 1 else None


def _picture(header: Any, values: Array, number: int, before: bytes) -> Picture:
    try:
        spacing = _spacing(header)
    except (TypeError, fits.VerifyError):
        spacing = None
    metadata = {_HEADER: header} | ({"FITS checksums": None} if "CHECKSUM" in header or "DATASUM" in header else {})
    metadata |= {STEPS: None} if _coding(header).is_scaled and values.dtype.kind == "f" else {}
    metadata |= {name: None for name, keys in _OF_VALUES.items() if any(key in header for key in keys)}
    # Cubes often have further axes of size 1, which come first.
    deepest = max((axis - values.ndim - 1 for axis, n in enumerate(values.shape[:-2]) if n > 1), default=-4)
    picture = Picture(values[..., None, :, :], 1, nodata=_coding(header).nodata, spacing=spacing, depth_axis=deepest)
    picture.metadata, picture.notes = metadata, {"before": before}
    name = str(header.get("EXTNAME", "" if number else "PRIMARY"))
    picture.extension = Extension(number, name, is_auxiliary(name, header.get("HDUCLAS2"), header.get("EXTTYPE")))
    return picture


def _headers(source: Source) -> Iterator[tuple[Any, bytes]]:
    """Each with its bytes. The caller reads the data in between."""
    while (block := source.file.read(_BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
        blocks = [block + read_exactly(source.file, _BLOCK - len(block))]
        while not any(blocks[-1].startswith(b"END     ", start) for start in range(0, _BLOCK, 80)):
            source.check_size((len(blocks), _BLOCK // 80))
            blocks.append(read_exactly(source.file, _BLOCK))
        yield fits.Header.fromstring(b"".join(blocks).translate(_AS_ASCII)), b"".join(blocks)
    if block and b"XTENSION".startswith(block):
        raise ValueError("it is truncated")


def _decompressed(unit: bytes) -> tuple[Any, Array]:
    primary = fits.PrimaryHDU().header.tostring().encode()
    image = fits.HDUList.fromstring(primary + unit, do_not_scale_image_data=True)[1]
    header = image.header.copy()
    if "SIMPLE" in header:  # it was the primary image, and is now an extension
        header = fits.ImageHDU(image.data, header, do_not_scale_image_data=True).header
    return header, _coding(header).values(image.data)


def read(source: Source) -> list[Picture]:
    pictures: list[Picture] = []
    others, has_tables, total = b"", False, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        for number, (header, text) in enumerate(_headers(source)):
            has_accents = not text.isascii()
            prefix = "Z" * (header.get("ZIMAGE") is True)
            shape = tuple(header[f"{prefix}NAXIS{i}"] for i in range(header[f"{prefix}NAXIS"], 0, -1))
            is_image = (prefix or header.get("XTENSION", "IMAGE") == "IMAGE") and len(shape) > 1 and all(shape)
            size = header.data_size
            source.check_size((total := total + max(math.prod(shape) if is_image else 0, size // 8),))
            if is_image and not prefix:
                values = _coding(header).read(source.file, shape, source.store)
            else:
                text += read_exactly(source.file, size)
            padding = source.file.read(-size % _BLOCK).ljust(-size % _BLOCK, b"\0")  # some writers leave the last out
            if not is_image:
                others, has_tables = others + text + padding, has_tables or size > 0
                continue
            if prefix:
                header, values = _decompressed(text + padding)
                values = source.store.keep(values)
            pictures.append(_picture(header, values, number, others))
            pictures[-1].metadata |= {_ACCENTS: None} if has_accents else {}
            pictures[-1].metadata |= {"tile compression": None} if prefix else {}
            others = b""
    if not pictures:
        raise ValueError("it holds no image of two or more axes")
    pictures[-1].notes["after"] = others
    pictures[-1].metadata |= {_OTHERS: None} if has_tables else {}
    return pictures


def _header_for(picture: Picture, values: Array, is_first: bool) -> tuple[Any, set[str]]:
    given = picture.metadata.get(_HEADER)
    start = [("SIMPLE", True)] if is_first else [("XTENSION", "IMAGE")]
    end = [("EXTEND", True)] if is_first else [("PCOUNT", 0), ("GCOUNT", 1)]
    header = fits.Header([*start, ("BITPIX", 8), ("NAXIS", 0), *end]) if given is None else given.copy()
    kept = set() if given is None else {_HEADER, _OTHERS, SPACING, *_OF_VALUES}
    outdated = [key for name, keys in _OF_VALUES.items() if not picture.keeps(name) for key in keys]
    for name in ("CHECKSUM", "DATASUM", *outdated, *(f"NAXIS{i + 1}" for i in range(values.ndim, header["NAXIS"]))):
        header.remove(name, ignore_missing=True)
    header["NAXIS"] = values.ndim
    for i, n in enumerate(values.shape[::-1]):
        header.set(f"NAXIS{i + 1}", n, after=f"NAXIS{i or ''}")
    if given is not None and picture.keeps(STEPS) and _coding(header).holds(values):
        kept.add(STEPS)
    elif values.dtype.name in _CODES:
        for name in ("BSCALE", "BZERO", "BLANK"):
            header.remove(name, ignore_missing=True)
        header["BITPIX"], zero = _CODES[values.dtype.name]
        header.update({"BSCALE": 1, "BZERO": zero} if zero else {})
    else:
        raise ValueError(f"FITS cannot hold {values.dtype}; write a TIFF, or convert")
    if values.dtype.kind != "f" and picture.marker is not None:
        header["BLANK"] = int(_coding(header).encoded(np.array([picture.marker]))[0])
    return header, kept | ({NODATA} if values.dtype.kind != "f" or picture.marker is None else set())


def _renamed(start: bytes, name: str) -> bytes:
    """The start of a file, whose primary header may give the file's name."""
    header = fits.Header.fromstring(start.translate(_AS_ASCII))
    if "FILENAME" not in header:
        return start
    end = next(i for i in range(0, len(start), 80) if start.startswith(b"END     ", i)) // _BLOCK * _BLOCK + _BLOCK
    header["FILENAME"] = "".join(x if " " <= x <= "~" else "?" for x in name)
    if "CHECKSUM" in header:  # it covers the header too
        del header["CHECKSUM"]
    return bytes(header.tostring().encode("ascii")) + start[end:]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    kept = []
    for number, picture in enumerate(x.without_inks() for x in pictures):
        values = picture.pixels.view(np.uint8) if picture.pixels.dtype == np.bool_ else picture.pixels
        values = values.squeeze(-3) if values.shape[-3] == 1 else values
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fits.verify.VerifyWarning)
            header, names = _header_for(picture, values, number == 0)
            own = picture.notes.get("before", b"") + header.tostring().encode("ascii", "replace")
            file.write(own if number else _renamed(own, picture.notes["path"].name))
        _coding(header).write(file, values)
        file.writelines([bytes(-header.data_size % _BLOCK), picture.notes.get("after", b"")])
        kept.append(names)
    return kept_by_all(pictures, kept)
