"""Turns the pictures of a file into a tensor, and back."""

import dataclasses
import math
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..support.checks import check_choice, check_int
from ..support.formats import MAX_PIXELS, SUFFIXES, data_of, suffix_of
from ..support.writing import PathLike
from . import extensions as fits_extensions
from .files import read_pictures, write_pictures
from .meaning import MEANINGS, Meaning, guessed
from .picture import NODATA, Array, Picture
from .store import pieces

Extensions = Sequence[str | int] | None


def as_tensor(pixels: Array) -> Tensor:
    """Shares memory with the array unless that is flipped."""
    pixels = pixels.view(pixels.dtype.str)  # NumPy has two types for 64 bits, and torch knows one
    return torch.from_numpy(pixels.copy() if min(pixels.strides) < 0 else pixels)


def _stacked(pictures: Sequence[Picture]) -> Array:
    """Pages of one size but of different kinds, all as the richest kind. Measurements keep their values."""
    if all(picture.extension for picture in pictures):
        return np.stack([picture.pixels for picture in pictures])
    deepest = max(
        pictures, key=lambda picture: (picture.pixels.dtype.kind == "f", picture.white, picture.pixels.itemsize)
    )
    colours, channels = max(x.colours for x in pictures), max(x.pixels.shape[-3] - x.colours for x in pictures)
    pages = []
    for picture in pictures:
        pixels = picture.pixels
        if picture.white != deepest.white:
            pixels = pixels * (deepest.white / picture.white)
            pixels = pixels if deepest.pixels.dtype.kind == "f" else pixels.round()
        page = np.full(
            (*pixels.shape[:-3], colours + channels, *pixels.shape[-2:]), deepest.white, deepest.pixels.dtype
        )
        page[..., :colours, :, :] = pixels[..., : picture.colours, :, :]
        page[..., colours : colours + pixels.shape[-3] - picture.colours, :, :] = pixels[..., picture.colours :, :, :]
        pages.append(page)
    return np.stack(pages)


def _checksum(pictures: Sequence[Picture]) -> list[int]:
    return [zlib.crc32(x.pixels[index].tobytes()) for x in pictures for index in pieces(x.pixels.shape)]


class Metadata:
    """What a file says besides its pixels, for `write(..., like=metadata)`.

    Of a file with several images, such as FITS extensions, `spacing`, `unit` and `nodata` are those of the first.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        page: int | None = None,
        max_pixels: int = MAX_PIXELS,
        labels: bool = False,
        extensions: Extensions = None,
    ) -> None:
        """It reads the whole file. The arguments are those of `read_with_metadata`."""
        self._kind, self._whole, self._places, self._page = _opened(path, page, max_pixels, labels, extensions)
        self._pictures = [self._whole[i] for i in self._places]
        self._first = self._pictures[self._page[0] if self._page else 0]
        # Now, because the tensor that was read may be changed in place.
        self._valids = [(x, x.valid()) for x in ([self._first] if self._page else self._pictures)]
        self._checksum = _checksum(self._whole) if "OME metadata" in self._first.metadata else None

    def _joined_valids(self) -> Tensor | None:
        chosen, found = zip(*self._valids, strict=True)
        if all(x is None for x in found):
            return None
        is_shared = (
            len({(x.colours, x.pixels.shape[-3]) for x in chosen}) > 1 or chosen[0].colours < chosen[0].pixels.shape[-3]
        )
        masks = [np.ones(x.colour.shape, bool) if each is None else each for x, each in zip(chosen, found, strict=True)]
        masks = [each.all(-3, keepdims=True) if is_shared else each for each in masks]
        return torch.from_numpy(masks[0][self._page[1]] if self._page else np.stack(masks) if masks[1:] else masks[0])

    @property
    def format(self) -> str:
        """Such as `"TIFF"` or `"NIfTI"`."""
        return self._kind

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel as `(y, x)`, or `(z, y, x)` in a calibrated volume, or None if the file does not say."""
        if (spacing := self._first.spacing) is None:
            return None
        is_volume = self._first.pixels.ndim > 3 and not self._page
        return (spacing.z, spacing.y, spacing.x) if spacing.z and is_volume else (spacing.y, spacing.x)

    @property
    def unit(self) -> str | None:
        """That of `spacing`, such as `"mm"`."""
        return self._first.spacing.unit if self._first.spacing else None

    @property
    def nodata(self) -> float | None:
        """The value that marks missing pixels, if the file names one."""
        return self._first.nodata

    @property
    def valid(self) -> Tensor | None:
        """For the operators' `valid=`: false at no-data, NaN and what a mask hides. None if no pixel is missing."""
        return self._joined_valids()

    @property
    def names(self) -> list[str]:
        """The kinds of metadata that the file has."""
        return sorted({name for picture in self._whole for name in picture.carried})

    def __repr__(self) -> str:
        return f"Metadata({self._kind}: {', '.join(self.names) or 'none'})"

    def _with(self, pixels: Array, meaning: Meaning | None) -> list[Picture]:
        """The file's pictures, with these pixels in the place of those that were read."""
        pictures, first, whole = self._pictures, self._first, list(self._whole)
        leading = () if self._page else (len(pictures),) * (len(pictures) > 1) + first.pixels.shape[:-3]
        if pixels.shape[:-3] + pixels.shape[-2:] != leading + first.pixels.shape[-2:]:
            wanted = ", ".join(map(str, (*leading, "C", *first.pixels.shape[-2:])))
            raise ValueError(f"image has shape {pixels.shape}, but must have ({wanted}) to be written like that file")
        if not self._page:
            stacked = np.result_type(*(x.pixels.dtype for x in pictures))
            for place, (picture, valid), own in zip(
                self._places, self._valids, pixels if pictures[1:] else [pixels], strict=True
            ):
                own = _as_it_was(own, picture) if picture.extension and pixels.dtype == stacked else own
                whole[place] = _replaced(picture, own, valid, meaning)
            return whole
        number, index = self._page
        if index:
            if (pixels.dtype, pixels.shape) != (first.pixels.dtype, first.pixels.shape[-3:]):
                raise ValueError(
                    f"a page of that stack must be {first.pixels.dtype} of shape {first.pixels.shape[-3:]}"
                )
            page, pixels = pixels, first.pixels.copy()
            pixels[index] = page
        whole[self._places[number]] = _replaced(first, pixels, self._valids[0][1], meaning)
        return whole


def _as_it_was(pixels: Array, picture: Picture) -> Array:
    """One extension of a stack in its own dtype again, unless that would change whole numbers."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = pixels.astype(picture.pixels.dtype, copy=False)
    return narrow if narrow.dtype.kind == "f" or np.array_equal(narrow, pixels) else pixels


def _replaced(picture: Picture, pixels: Array, valid: Array | None, meaning: Meaning | None) -> Picture:
    if (pixels.dtype, pixels.shape) == (picture.pixels.dtype, picture.pixels.shape):
        fits = not picture.bits or pixels.max() <= picture.white
        result = dataclasses.replace(picture, pixels=pixels, bits=picture.bits if fits else None)
    else:
        result = picture.with_pixels(
            pixels, picture.colours if pixels.shape == picture.pixels.shape else Picture.of(pixels).colours
        )
    result = result.with_meaning(meaning or guessed(picture.colour, result.colour, valid))
    marker = result.marker
    if marker is not None and result.meaning == "other":  # it stays only if it hides nothing new
        hidden = (result.colour == marker).any(-3) & (True if valid is None else valid.all(-3))
        marker = None if hidden.any() else marker
    if picture.nodata is not None and marker is None:
        result.nodata = math.nan if pixels.dtype.kind == "f" else None
        result.metadata = result.metadata | ({NODATA: None} if result.nodata is None else {})
    return result


def _opened(
    path: PathLike, page: int | None, max_pixels: int, labels: bool, extensions: Extensions
) -> tuple[str, list[Picture], list[int], tuple[int, tuple[int, ...]] | None]:
    """The format, all pictures, the places of those that are wanted, and the place of the page among those."""
    kind, found = read_pictures(path, check_int("max_pixels", max_pixels, 1), labels=bool(labels))
    whole, wanted = (
        [picture.without_inks() for picture in found],
        [extensions] if isinstance(extensions, (str, int)) else extensions,
    )
    places = list(range(len(whole))) if wanted is None else fits_extensions.chosen(whole, wanted)
    pictures = [whole[i] for i in places]
    if page is None:
        return kind, whole, places, None
    pages = [(i, index) for i, x in enumerate(pictures) for index in np.ndindex(x.pixels.shape[:-3])]
    if not -len(pages) <= check_int("page", page) < len(pages):
        raise ValueError(f"page is {page}, but {path} has {len(pages)}, counted from 0")
    return kind, whole, places, pages[page]


def _tensor_of(path: PathLike, pictures: Sequence[Picture], page: tuple[int, tuple[int, ...]] | None) -> Tensor:
    if page:
        return as_tensor(pictures[page[0]].pixels[page[1]].copy())
    sizes = {x.pixels.shape[:-3] + x.pixels.shape[-2:] for x in pictures}
    if len(sizes) > 1 or len({x.colours for x in pictures} - {1}) > 1:
        shapes = ", ".join(dict.fromkeys(str(x.pixels.shape) for x in pictures))
        raise ValueError(f"the pages of {path} have the shapes {shapes}, which do not stack; choose one with page=")
    return as_tensor(pictures[0].pixels if len(pictures) == 1 else _stacked(pictures)).contiguous()


def read(
    path: PathLike,
    *,
    page: int | None = None,
    max_pixels: int = MAX_PIXELS,
    labels: bool = False,
    extensions: Extensions = None,
) -> Tensor:
    """Read a picture as `(C, H, W)`, or a stack as `(..., C, H, W)`, in the file's own dtype.

    The picture is upright, and larger values are brighter. Alpha is a channel after the colours. Palettes and CMYK
    become RGB, and one bit becomes bool. The scaling of FITS, NIfTI and DICOM is applied.

    Args:
        path: A PNG, TIFF, JPEG, BMP, WebP, .npy, FITS, NIfTI or DICOM file. Its content counts, not its extension.
        page: Which page of a stack to return. A file whose pages differ in size needs it.
        max_pixels: A file with more pixels, on all its pages together, is refused from its header.
        labels: Whether a picture with a palette gives its indices, as a label map should, rather than their colours.
        extensions: The names or numbers of the images of a FITS file that are wanted, such as `["SCI"]`. By default all
            are read, its errors and flags too.

    Returns:
        A contiguous tensor on the CPU.

    Raises:
        ValueError: If the file is damaged, too large, or of another format.
        ImportError: If its format needs the `science` extra, and that is missing.

    >>> write("a.png", torch.zeros(3, 4, 5, dtype=torch.uint8))
    >>> read("a.png").shape
    torch.Size([3, 4, 5])
    """
    _, pictures, places, chosen = _opened(path, page, max_pixels, labels, extensions)
    return _tensor_of(path, [pictures[i] for i in places], chosen)


def read_with_metadata(
    path: PathLike,
    *,
    page: int | None = None,
    max_pixels: int = MAX_PIXELS,
    labels: bool = False,
    extensions: Extensions = None,
) -> tuple[Tensor, Metadata]:
    """`read` a file, together with its calibration, its missing pixels and all else that it says.

    Args:
        path: As for `read`.
        page: Which page to return. Writing like it then gives the whole file, with that page replaced.
        max_pixels: As for `read`.
        labels: As for `read`. Writing like it keeps the palette.
        extensions: As for `read`. Writing like it passes the others on unchanged.

    Returns:
        What `read` returns, of shape `(..., C, H, W)`, and the file's `Metadata`.

    >>> write("a.tif", torch.tensor([[1.0, torch.nan]]))
    >>> image, metadata = read_with_metadata("a.tif")
    >>> metadata.valid
    tensor([[[ True, False]]])
    """
    metadata = Metadata(path, page=page, max_pixels=max_pixels, labels=labels, extensions=extensions)
    return _tensor_of(path, metadata._pictures, metadata._page), metadata


def write(
    path: PathLike,
    image: Tensor,
    *,
    like: Metadata | None = None,
    meaning: Meaning | None = None,
    description: str | None = None,
) -> None:
    """Write a picture or a stack, atomically, in the format of the path's extension.

    Values are never converted: a format that cannot hold the dtype, the channels or the pages raises a `ValueError`.
    TIFF holds all. JPEG is written at quality 95, and WebP without loss.

    Args:
        path: Where to write. A file that is there is replaced.
        image: `(H, W)`, `(C, H, W)` or `(..., C, H, W)`. The last of two or four channels is alpha.
        like: The metadata of a file of the same size and pages, which the new one gets. A warning names whatever
            it cannot take. DICOM needs it.
        meaning: What the values are to those of `like`. With `"same"`, its units, scale, display range and palette
            stay. A `"difference"`, such as a top-hat, loses the offset and the display range, and any `"other"`
            quantity, such as labels, loses all. By default it is guessed: the same dtype, or values near the source's,
            are the same, but for probabilities.
        description: What was done, which a DICOM viewer shows. Slices with one description are one series.

    >>> write("stack.tif", torch.rand(5, 1, 4, 6))
    >>> image, metadata = read_with_metadata("stack.tif")
    >>> write("opened.tif", tm.opening(image, 3), like=metadata)
    >>> read("opened.tif").shape
    torch.Size([5, 1, 4, 6])
    """
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a torch.Tensor, got {type(image).__name__}; convert it with torch.as_tensor")
    if image.ndim < 2 or not image.numel() or image.is_complex():
        raise ValueError(f"image must be real, with shape (..., C, H, W), got {image.dtype} of {tuple(image.shape)}")
    if like is not None and not isinstance(like, Metadata):
        raise TypeError(f"like must be the Metadata from read_with_metadata, got {type(like).__name__}")
    if meaning is not None:
        check_choice("meaning", meaning, MEANINGS)
    if (kind := "NIfTI" if data_of(Path(path)) else SUFFIXES.get(suffix_of(Path(path)))) is None:
        raise ValueError(f"cannot write {path}: its extension must be one of {', '.join(SUFFIXES)}")
    pixels = (image.float() if image.dtype == torch.bfloat16 else image).numpy(force=True)
    pixels = pixels[None] if image.ndim == 2 else pixels
    pictures = [Picture.of(pixels)] if like is None else like._with(pixels, meaning)
    if like is not None and like._checksum is not None and like._checksum == _checksum(pictures):
        pictures = [dataclasses.replace(x, notes=x.notes | {"is a copy": True}) for x in pictures]
    if description is not None:
        pictures = [dataclasses.replace(x, notes=x.notes | {"derivation": str(description)}) for x in pictures]
    lost = write_pictures(path, kind, pictures, overwrite=True)
    if lost:
        is_guessed = meaning is None and any(not x.keeps(name) for x in pictures for name in lost)
        hint = '; the values seem to be another quantity, and if they are not, pass meaning="same"' * is_guessed
        warnings.warn(f"{path} is written without its source's {', '.join(lost)}{hint}", stacklevel=2)
