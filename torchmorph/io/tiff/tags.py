"""What a page says besides its pixels, and which of that can be written again."""

import math
import re
from typing import Any, NamedTuple

from ...support.units import in_unit
from ..orientation import TURNED
from ..picture import EXIF, PROFILE, RESOLUTION, XMP, Spacing

IMAGEJ, OME, GEO, TAGS = "ImageJ metadata", "OME metadata", "GeoTIFF coordinates", "TIFF tags"
GDAL_TAG, NODATA_TAG, ORIENTATION_TAG, XMP_TAG = 42112, 42113, 274, 700
IMAGEJ_TAGS = 50838, 50839

_GEO_TAGS = {33550, 33922, 34264, 34735, 34736, 34737, 50844}
#: The writer sets these anew, or they describe how the old pixels were stored.
_RENEWED = {
    *(*range(254, 260), 262, 266, 270, 273, *range(277, 285), 288, 289, 292, 293, 296, 317, 320, *range(322, 326)),
    *(330, *range(338, 342), 347, *range(512, 522), *range(529, 533), 32997, 32998, 34675, 50674, NODATA_TAG),
}
#: These hold offsets into the old file.
_POINTERS = {34665: EXIF, 34853: "GPS tags"} | dict.fromkeys(
    (400, 40965, 34362, 34412, 50740, *range(33628, 33632), *range(65420, 65460)), "makers' TIFF tags"
)
_PER_INCH = {2: 1, 3: 2.54}

Tag = tuple[int, int, int, bytes, bool]


class Page(NamedTuple):
    """What is written again with a page. `tags` are in the file's byte order."""

    number: int
    description: bytes | None
    tags: tuple[Tag, ...]
    options: dict[str, Any]
    metadata: dict[str, Any]


def _raw(tag: Any) -> Tag:
    file = tag.parent.filehandle
    file.seek(tag.valueoffset)
    data = file.read(tag.valuebytecount)
    if tag.code == GDAL_TAG:
        data = re.sub(rb'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>', b"", data)
    return tag.code, int(tag.dtype), len(data) if tag.dtype == 2 else tag.count, data, False


def _resolution(page: Any) -> dict[str, Any]:
    values = [page.tags.valueof(code) for code in (282, 283)]
    if not all(type(x) is tuple and len(x) == 2 and all(type(n) is int and n > 0 for n in x) for x in values):
        return {}
    unit = page.tags.valueof(296, 2)
    return {"resolution": values, "resolutionunit": int(unit) if unit in (1, 2, 3) else 1}


def page_of(page: Any, is_malformed: bool) -> Page:
    tags, metadata, description = {}, dict.fromkeys(["malformed TIFF tags"] * is_malformed), None
    options: dict[str, Any] = _resolution(page) | {"compression": None if page.compression == 1 else "zlib"}
    for tag in page.tags.values():
        if tag.code == 270 and description is None and tag.dtype in (1, 2, 7):
            description = _raw(tag)[3].rstrip(b"\0")
        elif tag.code == 270:  # tifffile's own only gives the shape
            metadata |= (
                {}
                if str(tag.value).startswith(('{"shape"', "shape=")) or not str(tag.value).strip()
                else {"second description": None}
            )
        elif tag.code in _POINTERS or (tag.dtype in (13, 18) and tag.code != 330):
            metadata[_POINTERS.get(tag.code, _POINTERS[400])] = None
        elif tag.code == 34675:
            options["iccprofile"] = metadata[PROFILE] = _raw(tag)[3]
        elif tag.code not in _RENEWED and tag.count:
            tags[tag.code] = _raw(tag)
    if page.is_tiled and page.tilewidth % 16 == page.tilelength % 16 == 0:
        options["tile"] = page.tilelength, page.tilewidth
    if factor := _PER_INCH.get(options.get("resolutionunit", 1)):
        dots = tuple(factor * count / length for count, length in options["resolution"])
        metadata[RESOLUTION] = dots[::-1] if page.tags.valueof(ORIENTATION_TAG) in TURNED else dots
    metadata |= {XMP: tags[XMP_TAG][3]} if XMP_TAG in tags else {}
    metadata |= {GEO: None} if _GEO_TAGS & set(tags) else {}
    has_words = description and not description.startswith((b'{"shape"', b"ImageJ=", b"<?xml", b"<OME"))
    if has_words or set(tags) - {ORIENTATION_TAG, XMP_TAG, 297, 305, *IMAGEJ_TAGS, *_GEO_TAGS}:
        metadata[TAGS] = None
    return Page(page.index, description, tuple(tags.values()), options, metadata)


def nodata_of(page: Any) -> float | None:
    try:
        return float(page.tags.valueof(NODATA_TAG).replace(",", "."))
    except (AttributeError, TypeError, ValueError):
        return None


def _geo_spacing(page: Any) -> Spacing | None:
    scale, matrix = (page.tags.valueof(code) for code in (33550, 34264))
    x, y = scale[:2] if scale else (math.hypot(matrix[i], matrix[i + 4]) for i in (0, 1))
    keys = page.tags.valueof(34735) or ()
    found = {keys[i]: keys[i + 3] for i in range(4, len(keys) - 3, 4)}
    unit = "deg" if found.get(1024) == 2 else {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}.get(found.get(3076, 0))
    return Spacing.of(None, y, x, unit)


def _ome_spacing(description: str, image: int) -> Spacing | None:
    pixels = dict(re.findall(r'(\w+)="([^"]*)"', re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", description)[image]))
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm").replace("&#181;", "µ") for axis in "ZYX"}
    sizes = [in_unit(pixels.get(f"PhysicalSize{axis}"), units[axis], units["X"]) for axis in "ZYX"]
    return Spacing.of(sizes[0], sizes[1], sizes[2], units["X"])


def spacing_of(page: Any, image: int) -> Spacing | None:
    """As stored. `image` is the number of the series. A resolution for printing is no calibration."""
    tiff = page.parent
    try:
        if tiff.is_ome:
            return _ome_spacing(tiff.ome_metadata, image)
        if tiff.is_imagej and (described := tiff.imagej_metadata).get("unit", "pixel") not in ("pixel", "pixels"):
            x, y = (length / count for count, length in _resolution(page)["resolution"])
            unit, y_unit, z_unit = (
                str(described.get(name, described["unit"])).replace("\\u00B5", "µ")
                for name in ("unit", "yunit", "zunit")
            )
            return Spacing.of(in_unit(described.get("spacing", 1), z_unit, unit), in_unit(y, y_unit, unit), x, unit)
        return _geo_spacing(page) if 33550 in page.tags or 34264 in page.tags else None
    except (LookupError, TypeError, ValueError):
        return None
