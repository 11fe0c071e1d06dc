"""What every format is read into, and written from."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class TooLargeError(ValueError):
    """A file's header announces more pixels than the limit."""


def check_size(shape: Sequence[int], channels: int, limit: int) -> None:
    """`shape` includes the channels. Beyond four, they count as further pixels."""
    pixels = math.prod(shape) // max(min(channels, 4), 1)
    if pixels > limit:
        raise TooLargeError(f"it has {pixels:,} pixels, above the limit of {limit:,}")


@dataclasses.dataclass
class Picture:
    """A picture or a stack of them, upright, with larger values brighter.

    Attributes:
        pixels: `(..., C, H, W)`, with any strides.
        colours: How many channels are not alpha. Those come first.
        bits: The depth that the file declares, if it is less than the dtype's.
        is_cmyk: Whether the four colours are what the inks leave of white.
        notes: What the format that was read needs to write the same kind of file again.
    """

    pixels: Array
    colours: int
    bits: int | None = None
    is_cmyk: bool = False
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)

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

    def without_inks(self) -> "Picture":
        if not self.is_cmyk:
            return self
        rgb = self.pixels[..., :3, :, :] * (self.pixels[..., 3:4, :, :] / np.float32(self.white))
        rgb = (rgb if self.pixels.dtype.kind == "f" else rgb.round()).astype(self.pixels.dtype)
        return Picture(np.concatenate([rgb, self.pixels[..., 4:, :, :]], -3), 3, self.bits)


def from_channels_last(array: Array) -> Array:
    return array[None] if array.ndim == 2 else np.moveaxis(array, -1, -3)


def to_channels_last(pixels: Array) -> Array:
    return np.ascontiguousarray(pixels[..., 0, :, :] if pixels.shape[-3] == 1 else np.moveaxis(pixels, -3, -1))


def upright(pixels: Array, orientation: object) -> Array:
    """Undo an EXIF or TIFF orientation. One that does not exist is ignored, as viewers do."""
    pixels = pixels.swapaxes(-1, -2) if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[..., ::-1] if orientation in (2, 3, 6, 7) else pixels
    return pixels[..., ::-1, :] if orientation in (3, 4, 7, 8) else pixels
