"""What every format is read into, and written from.

A format is a module with two functions. `read(source)` returns its pictures. `write(file, pictures)` returns the names
of the metadata that it kept.
"""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .meaning import PALETTE as PALETTE
from .meaning import Meaning, outdated_by
from .store import Array as Array
from .store import Store, pieces

#: The names of the metadata that several formats share. The resolution is in dots per inch, x first.
PROFILE, RESOLUTION, EXIF, XMP, TIMING = "colour profile", "resolution", "EXIF", "XMP", "frame timing"
#: Those of the attributes of a picture that a format may have no place for.
NODATA, MASK, SPACING = "no-data value", "mask of missing pixels", "pixel spacing"


class TooLargeError(ValueError):
    """A file's header announces more pixels than the limit."""


class Source(NamedTuple):
    """An open file. With `labels`, the pixels of a picture that has a palette stay its indices."""

    file: BinaryIO
    path: Path
    limit: int
    store: Store
    labels: bool

    def check_size(self, shape: Sequence[int], channels: int = 1) -> None:
        """`shape` includes the channels. Beyond four, they count as further pixels."""
        pixels = math.prod(shape) // max(min(channels, 4), 1)
        if pixels > self.limit:
            raise TooLargeError(f"it has {pixels:,} pixels, above the limit of {self.limit:,}")


class Spacing(NamedTuple):
    """The size of a pixel. `z` is None where the file does not give the distance between pages."""

    z: float | None
    y: float
    x: float
    unit: str | None

    @staticmethod
    def of(z: Any, y: Any, x: Any, unit: str | None) -> "Spacing | None":
        """From whatever a file holds."""

        def length(value: Any) -> float | None:
            try:
                return abs(float(value)) if 0 < abs(float(value)) < math.inf else None
            except (TypeError, ValueError):
                return None

        depth, height, width = map(length, (z, y, x))
        return Spacing(depth, height, width, unit) if height and width else None


class Extension(NamedTuple):
    """The place of an image in a FITS file."""

    number: int
    name: str
    is_auxiliary: bool


@dataclasses.dataclass
class Picture:
    """A picture or a stack of them, upright, with larger values brighter.

    Attributes:
        pixels: `(..., C, H, W)`, with any strides.
        colours: How many channels are not alpha. Those come first.
        bits: The depth that the file declares, if it is less than the dtype's.
        is_cmyk: Whether the four colours are what the inks leave of white.
        is_lossy: Whether the file is compressed with loss, so that to decode and encode it again has a cost.
        nodata: The value of missing pixels. NaN is always missing.
        mask: False where pixels are missing. It broadcasts to them.
        palette: If the pixels are indices, a row of red, green, blue and perhaps alpha for each.
        depth_axis: The one of the axes before the channels that runs through a volume.
        affine: From `(column, row, page, 1)` to millimetres towards the patient's right, front and head, if known.
        meaning: What the pixels are to those of the file that the rest describes.
        metadata: All else that the file says, under names that tell a user what it is. The value is None where
            only the name, or the notes, are left.
        notes: What the format that was read needs to lay out the same kind of file again.
    """

    pixels: Array
    colours: int
    bits: int | None = None
    is_cmyk: bool = False
    is_lossy: bool = False
    nodata: float | None = None
    mask: Array | None = None
    palette: Array | None = None
    spacing: Spacing | None = None
    depth_axis: int = -4
    affine: Array | None = None
    extension: Extension | None = None
    meaning: Meaning = "same"
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)
    store: Store = dataclasses.field(default_factory=Store)

    @staticmethod
    def of(pixels: Array, **others: Any) -> "Picture":
        """The last of two or four channels is alpha."""
        return Picture(pixels, pixels.shape[-3] - (pixels.shape[-3] in (2, 4)), **others)

    @property
    def colour(self) -> Array:
        return self.pixels[..., : self.colours, :, :]

    @property
    def white(self) -> float:
        kind = self.pixels.dtype.kind
        return 1 if kind in "bf" else 2**self.bits - 1 if self.bits else int(np.iinfo(self.pixels.dtype).max)

    @property
    def carried(self) -> set[str]:
        """The names of all that it has besides its pixels."""
        own = {NODATA: self.nodata, MASK: self.mask, PALETTE: self.palette, SPACING: self.spacing}
        return {*self.metadata, *(name for name, value in own.items() if value is not None)}

    @property
    def marker(self) -> Any:
        """The no-data value in the pixels' dtype, or None if that has no such number."""
        dtype, value = self.pixels.dtype, self.nodata
        if value is None or math.isnan(value) or dtype.kind == "b":
            return None
        if dtype.kind == "f":  # files give the end of the range in too few digits
            top = float(np.finfo(dtype).max)
            value = math.copysign(top, value) if top < abs(value) < 1.00001 * top else value
            return None if top < abs(value) < math.inf else dtype.type(value)
        return dtype.type(value) if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value % 1 == 0 else None

    def valid(self) -> Array | None:
        """Which values of the colours are there, or None if all are."""
        colour, marker, found = self.colour, self.marker, None
        if marker is None and self.mask is None and colour.dtype.kind != "f":
            return None
        for index in pieces(colour.shape):
            part = colour[index] == colour[index]
            if marker is not None:
                part &= colour[index] != marker
            if self.mask is not None:
                part &= np.broadcast_to(self.mask, colour.shape)[index]
            if found is None and not part.all():
                found = self.store.empty(colour.shape, bool)
                found.fill(True)
            if found is not None:
                found[index] = part
        return found

    def with_pixels(self, pixels: Array, colours: int) -> "Picture":
        """The same place in the same file, for values of another dtype, or other channels."""
        lost = [PALETTE] * (self.palette is not None) + [PROFILE] * (
            PROFILE in self.metadata and colours != self.colours
        )
        metadata = self.metadata | dict.fromkeys(lost)
        return dataclasses.replace(
            self, pixels=pixels, colours=colours, bits=None, is_cmyk=False, palette=None, metadata=metadata
        )

    def keeps(self, name: str) -> bool:
        """Whether the source's metadata of this name is true of these pixels."""
        return name not in outdated_by(self.meaning) and not (name == NODATA and self.nodata is None)

    def with_meaning(self, meaning: Meaning) -> "Picture":
        result = dataclasses.replace(self, meaning=meaning)
        if self.palette is not None and not result.keeps(PALETTE):
            result.palette, result.metadata = None, self.metadata | {PALETTE: None}
        return result

    def without_inks(self) -> "Picture":
        if not self.is_cmyk:
            return self
        rgb = self.pixels[..., :3, :, :] * (self.pixels[..., 3:4, :, :] / np.float32(self.white))
        rgb = (rgb if self.pixels.dtype.kind == "f" else rgb.round()).astype(self.pixels.dtype)
        result = self.with_pixels(np.concatenate([rgb, self.pixels[..., 4:, :, :]], -3), 3)
        result.bits = self.bits
        return result


def only(pictures: Sequence[Picture], kind: str) -> Picture:
    if len(pictures) > 1:
        raise ValueError(f"{kind} cannot hold pages that differ; write a TIFF")
    return pictures[0]


def kept_by_all(pictures: Sequence[Picture], kept: Sequence[set[str]]) -> set[str]:
    """The names that no picture has lost, from those that each has kept."""
    return set().union(*kept).difference(*(x.carried - names for x, names in zip(pictures, kept, strict=True)))


def is_grey(palette: Array) -> bool:
    return bool((palette[:, :3] == palette[:, :1]).all())


def from_channels_last(array: Array) -> Array:
    return array[None] if array.ndim == 2 else np.moveaxis(array, -1, -3)


def to_channels_last(pixels: Array) -> Array:
    return np.ascontiguousarray(pixels[..., 0, :, :] if pixels.shape[-3] == 1 else np.moveaxis(pixels, -3, -1))
