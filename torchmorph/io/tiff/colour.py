"""Between the values that a page stores and those of a picture."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ..store import Array, pieces

COLOURS = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
JPEG = COMPRESSION.JPEG, COMPRESSION.OJPEG
INVERTED = PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED


def model_of(page: Any) -> Any:
    """The colour model of the decoded page. JPEG's decoder turns YCbCr into RGB."""
    kind = PHOTOMETRIC.RGB if page.photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG else page.photometric
    if kind not in COLOURS or page.dtype is None or page.dtype.kind not in "biuf":
        name = getattr(kind, "name", kind)
        raise ValueError(f"{page.dtype} pixels in the colour model {name} are not supported; save it as grey or RGB")
    return kind


def negate(values: Array, white: float) -> None:
    if values.dtype.kind == "f" or (white < 2 ** (8 * values.itemsize - 1) and values.dtype.kind == "u"):
        np.subtract(values.dtype.type(white), values, out=values)
    else:
        np.invert(values, out=values)


def palette_of(page: Any) -> Array:
    """A row for each index. TIFF's has 16 bits, but nearly all hold 8, scaled in one of three ways."""
    colours: Array = page.colormap.T
    if colours.max() < 256:
        return colours.astype(np.uint8)
    return (colours >> 8).astype(np.uint8) if np.isin(colours & 255, 0).all() or not (colours % 257).any() else colours


def look_up(indices: Array, palette: Array, colours: Array) -> None:
    """From `(..., H, W)` to `(..., H, W, 3)`."""
    for index in pieces(indices.shape):
        colours[index] = palette[indices[index].astype(np.uint16, copy=False)]


def colormap_of(palette: Array, bits: int) -> Array:
    colormap = np.zeros((3, 2**bits), np.uint16)
    colormap[:, : len(palette)] = palette[: 2**bits, :3].T.astype(np.uint16) * (257 if palette.itemsize == 1 else 1)
    return colormap
