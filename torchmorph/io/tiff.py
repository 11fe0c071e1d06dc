"""TIFF, through tifffile. A file gives a picture for each of its series, or for each page if they differ."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from .picture import Array, Picture, check_size, upright

_BUFFER = 1 << 25  # bytes of compressed data at a time
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_ALPHAS = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)  # their decoder turns YCbCr into RGB


@contextlib.contextmanager
def _damage_raises() -> Iterator[None]:
    """tifffile logs a broken chain of pages, and goes on with those that it has."""
    thread, errors = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        is_ours = record.thread == thread
        if is_ours and (record.levelno >= logging.ERROR or "missing" in record.getMessage()):
            errors.append(record.getMessage())
        return not is_ours

    tifffile.logger().addFilter(note)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(note)
    if errors:
        raise ValueError(f"it is truncated or damaged: {errors[0]}")


def _negative(values: Array, white: float) -> None:
    if values.dtype.kind == "f" or (white < 2 ** (8 * values.itemsize - 1) and values.dtype.kind == "u"):
        np.subtract(values.dtype.type(white), values, out=values)
    else:
        np.invert(values, out=values)


def _palette(page: Any) -> Array:
    """TIFF's has 16 bits, but nearly all hold 8, scaled in one of three ways."""
    colours: Array = page.colormap
    if colours.max() < 256:
        return colours.astype(np.uint8)
    return (colours >> 8).astype(np.uint8) if np.isin(colours & 255, 0).all() or not (colours % 257).any() else colours


def _picture(array: Array, axes: str, page: Any, notes: dict[str, Any]) -> Picture:
    kind = PHOTOMETRIC.RGB if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG else page.photometric
    if kind not in _COLOURS or not {"Y", "X"} <= set(axes) or array.dtype.kind not in "biuf":
        name = getattr(kind, "name", kind)
        raise ValueError(f"{array.dtype} pixels in the colour model {name} are not supported; save it as grey or RGB")
    if "S" not in axes and "C" not in axes:
        array, axes = array[None], "-" + axes
    order = [axes.index(axis) for axis in ("S" if "S" in axes else "C" if "C" in axes else "-", "Y", "X")]
    pixels = upright(np.moveaxis(array, order, (-3, -2, -1)), page.tags.valueof("Orientation"))
    notes = notes | {
        "axes": axes,
        "order": order,
        "extrasamples": tuple(page.extrasamples),
        "is_rgb": _COLOURS[kind] == 3,
    }
    notes["options"] = {"compression": None if page.compression == 1 else "zlib", "iccprofile": page.iccprofile}
    if "XResolution" in page.tags and all(page.resolution):
        notes["options"] |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    if kind == PHOTOMETRIC.PALETTE:
        if pixels.shape[-3] > 1:
            raise ValueError("a palette with further channels is not supported; save it as RGB")
        colours = np.moveaxis(_palette(page)[:, pixels[..., 0, :, :].astype(np.uint16, copy=False)], 0, -3)
        return Picture(colours, 3, notes={"options": notes["options"]})

    alphas = [_COLOURS[kind] + i for i, extra in enumerate(page.extrasamples) if extra in _ALPHAS]
    depth = max(page.bitspersample) if isinstance(page.bitspersample, tuple) else page.bitspersample
    bits = depth if pixels.dtype.kind == "u" and depth < 8 * pixels.itemsize else None
    picture = Picture(pixels, min([*alphas, pixels.shape[-3]]), bits, kind == PHOTOMETRIC.SEPARATED, notes)
    if kind in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED):
        _negative(picture.colour, picture.white)
    return picture


def read(file: BinaryIO, limit: int) -> list[Picture]:
    with _damage_raises(), tifffile.TiffFile(file) as tiff:
        parts: Sequence[Any] = tiff.series
        if len(parts) > 1 and parts[0].kind == "generic":  # such series gather like pages, out of their order
            parts = [page for page in (x.aspage() for x in tiff.pages) if not page.is_reduced] or parts
        if not parts:
            raise ValueError("it holds no picture")
        pixels = sum(part.size // min(part.keyframe.samplesperpixel, 4) for part in parts)
        check_size((pixels,), 1, limit)
        for page in (page for part in parts for page in getattr(part, "pages", None) or [part] if page is not None):
            if any(
                sum(segment) > page.parent.filehandle.size
                for segment in zip(page.dataoffsets, page.databytecounts, strict=False)
            ):
                raise ValueError("it is truncated")
        kept = {name: x for name, x in (tiff.imagej_metadata or {}).items() if name in ("spacing", "unit", "finterval")}
        notes = {"flavour": "ome" if tiff.is_ome else "imagej" if tiff.is_imagej else "", "metadata": kept}
        return [
            _picture(part.asarray(maxworkers=1, buffersize=_BUFFER), part.axes, part.keyframe, notes) for part in parts
        ]


def _write_one(writer: Any, picture: Picture, keeps_axes: bool) -> None:
    pixels, notes, channels = picture.pixels, picture.notes, picture.pixels.shape[-3]
    if picture.is_cmyk:
        pixels = pixels.copy()
        _negative(pixels[..., : picture.colours, :, :], picture.white)
    default = ("Q" * (pixels.ndim - 3) + "YX" + "-S"[channels > 1], (-1, -3, -2))
    axes, order = (notes["axes"], notes["order"]) if "axes" in notes else default
    if pixels.dtype == np.bool_ and axes.endswith("S"):  # tifffile packs interleaved bits wrongly
        axes, order = axes[:-3] + "SYX", (-3, -2, -1)
    array = np.moveaxis(pixels, (-3, -2, -1), order)
    array, axes = array.squeeze(axes.index("-")) if "-" in axes else array, axes.replace("-", "")
    samples = channels if "S" in axes else 1
    is_rgb = notes.get("is_rgb", picture.colours == 3)
    kind = PHOTOMETRIC.SEPARATED if picture.is_cmyk else PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK
    extras = [tifffile.EXTRASAMPLE.UNASSALPHA if i >= picture.colours else 0 for i in range(_COLOURS[kind], samples)]
    options = {"compression": "zlib"} | notes.get("options", {})
    if picture.bits:
        options |= {"bitspersample": picture.bits, "compression": None}  # tifffile packs bits only without compression
    writer.write(
        array,
        photometric=kind,
        planarconfig=None if samples == 1 else "contig" if axes.endswith("S") else "separate",
        extrasamples=notes.get("extrasamples") or extras or None,
        metadata={"axes": axes, **notes.get("metadata", {})} if keeps_axes else None,
        maxworkers=1,
        buffersize=_BUFFER,
        **options,
    )


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    is_big = sum(picture.pixels.nbytes for picture in pictures) > 2**32 - 2**26
    flavour = pictures[0].notes.get("flavour")
    with tifffile.TiffWriter(
        file, bigtiff=is_big, ome=flavour == "ome", imagej=flavour == "imagej" and not is_big
    ) as writer:
        for picture in pictures:
            _write_one(writer, picture, bool(flavour) or picture.pixels.ndim > 3 or len(pictures) == 1)
