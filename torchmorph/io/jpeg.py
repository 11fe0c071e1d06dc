"""JPEG, through Pillow."""

from collections.abc import Sequence
from typing import BinaryIO

from PIL import JpegImagePlugin

from .picture import EXIF, PROFILE, RESOLUTION, XMP, Picture, Source, only
from .pillow import as_options, fitting, frames_of, read_with

_COMMENT, _IPTC = "JPEG comment", "IPTC"
_LONGEST_SEGMENT = 65_500


def _segment(marker: int, content: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2, "big") + content


def read(source: Source) -> list[Picture]:
    image = JpegImagePlugin.JpegImageFile(source.file)
    picture = read_with(image, source)
    picture.is_lossy = True
    if not image.info.get("jfif_unit") and 282 not in image.getexif():  # Pillow makes one up
        picture.metadata.pop(RESOLUTION, None)
    for name, label, marker in ((_COMMENT, "COM", 0xFE), (_IPTC, "APP13", 0xED)):
        if segments := b"".join(_segment(marker, content) for found, content in image.applist if found == label):
            picture.metadata[name] = segments
    return [picture]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "JPEG")
    (frame,) = frames_of(picture, "JPEG", "L RGB CMYK")
    found = fitting(picture, frame.mode, PROFILE, RESOLUTION, EXIF, XMP)
    kept = {name: x for name, x in found.items() if name == PROFILE or len(x) <= _LONGEST_SEGMENT}
    segments = fitting(picture, frame.mode, _COMMENT, _IPTC)
    frame.save(file, "JPEG", quality=95, subsampling=0, extra=b"".join(segments.values()), **as_options(kept))
    return {*kept, *segments}
