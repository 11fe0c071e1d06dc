"""The parts of GDAL's, ImageJ's and OME's metadata that describe a file's values, or name the file itself."""

import re
import uuid
from collections.abc import Iterator

from tifffile import imagej_metadata_tag

from ..meaning import DISPLAY, OFFSET, PALETTE, UNIT
from ..picture import Picture
from .tags import GDAL_TAG, IMAGEJ_TAGS, Page, Tag

_IN_GDAL = {
    name: re.compile(rb'\s*<Item\b[^>]*\brole="(?:%s)"[^>]*>[^<]*</Item>' % roles)
    for name, roles in ((UNIT, b"scale|unittype"), (OFFSET, b"offset"))
}
#: ImageJ's calibration is one function, with its offset in it.
_IN_IMAGEJ = {DISPLAY: re.compile(rb"(?m)^(?:min|max)=.*\n?"), OFFSET: re.compile(rb"(?m)^(?:cf|c\d|vunit)=.*\n?")}
_IN_IMAGEJ_TAGS = {DISPLAY: "Ranges", PALETTE: "LUTs"}
_FILE_OF_A_PLANE = re.compile(r"<((?:\w+:)?UUID)\b[^>]*?(?:/>|>[^<]*</\1>)")


def names_of_values(page: Page, imagej: dict[str, object]) -> Iterator[str]:
    gdal = b"".join(tag[3] for tag in page.tags if tag[0] == GDAL_TAG)
    yield from (name for name, pattern in _IN_GDAL.items() if pattern.search(gdal))
    if (page.description or b"").startswith(b"ImageJ="):
        yield from (name for name, pattern in _IN_IMAGEJ.items() if pattern.search(page.description or b""))
    yield from (name for name, key in _IN_IMAGEJ_TAGS.items() if key in imagej)


def as_one_file(ome: str) -> str:
    """Without the names of files, so that a reader takes the planes from the one that holds this description."""
    return _FILE_OF_A_PLANE.sub("", ome)


def renewed_description(description: bytes, picture: Picture, is_retyped: bool) -> bytes:
    """That of ImageJ or OME, for a new file of these pixels. ImageJ's ranges and calibration are those of one dtype."""
    if description.startswith(b"ImageJ="):
        for name, pattern in _IN_IMAGEJ.items():
            description = pattern.sub(b"", description) if is_retyped or not picture.keeps(name) else description
        return description
    text = as_one_file(description.decode("latin-1"))
    if not picture.notes.get("is a copy"):
        text = re.sub(r'(<(?:\w+:)?OME\s[^>]*\bUUID=")[^"]*', rf"\g<1>{uuid.uuid4().urn}", text, count=1)
    dtype = {"float32": "float", "float64": "double", "bool": "bit"}.get(name := picture.pixels.dtype.name, name)

    def retyped(pixels: re.Match[str]) -> str:
        typed = re.sub(r'(\s(?:Pixel)?Type=")\w+', rf"\g<1>{dtype}", pixels[0]) if is_retyped else pixels[0]
        return re.sub(r'\sSignificantBits="\d+"', "", typed) if is_retyped or not picture.keeps(UNIT) else typed

    return re.sub(r"<(?:\w+:)?Pixels\s[^>]*>", retyped, text).encode("latin-1")


def renewed_tags(page: Page, picture: Picture, imagej: dict[str, object], byteorder: str) -> Iterator[Tag]:
    outdated = {key for name, key in _IN_IMAGEJ_TAGS.items() if not picture.keeps(name)} & set(imagej)
    for code, kind, count, data, is_once in page.tags:
        if code == GDAL_TAG:
            for name, pattern in _IN_GDAL.items():
                data = data if picture.keeps(name) else pattern.sub(b"", data)
            yield code, kind, len(data), data, is_once
        elif not (outdated and code in IMAGEJ_TAGS):
            yield code, kind, count, data, is_once
        elif code == IMAGEJ_TAGS[0]:
            yield from imagej_metadata_tag({key: x for key, x in imagej.items() if key not in outdated}, byteorder)  # type: ignore[arg-type]
