"""BMP, through Pillow, which reads alpha but does not declare it when it writes."""

import struct
from collections.abc import Sequence
from typing import BinaryIO

from PIL import BmpImagePlugin

from .picture import PALETTE, RESOLUTION, Picture, Source, only
from .pillow import fitting, frames_of, read_with

_USUAL_DOTS = 96  # what writers put for no resolution


def read(source: Source) -> list[Picture]:
    picture = read_with(BmpImagePlugin.BmpImageFile(source.file), source)
    if all(round(x) == _USUAL_DOTS for x in picture.metadata.get(RESOLUTION, ())):
        picture.metadata.pop(RESOLUTION, None)
    return [picture]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "BMP").without_inks()
    (frame,) = frames_of(picture, "BMP", "1 L P RGB RGBA")
    dots = fitting(picture, frame.mode, RESOLUTION).get(RESOLUTION, (_USUAL_DOTS,) * 2)
    if frame.mode == "RGBA":
        rows, per_metre = frame.tobytes("raw", "BGRA", 0, -1), [round(x / 0.0254) for x in dots]
        masks = 0xFF0000, 0xFF00, 0xFF, 0xFF000000
        header = struct.pack("<IiiHHIIii8x4I4s48x", 108, *frame.size, 1, 32, 3, len(rows), *per_metre, *masks, b"BGRs")
        file.writelines([struct.pack("<2sI4xI", b"BM", 122 + len(rows), 122), header, rows])
    else:
        frame.save(file, "BMP", dpi=dots)
    return {RESOLUTION, *[PALETTE] * (frame.mode == "P")}
