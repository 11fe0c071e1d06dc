"""Finds a file's format, and turns its pictures into tensors and back."""

import importlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..support.checks import check_int
from ..support.formats import MAX_PIXELS, SUFFIXES
from ..support.storage import PathLike, replacing
from .picture import Array, Picture, TooLargeError

_SIGNATURES = {
    "PNG": (b"\x89PNG",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JPEG": (b"\xff\xd8\xff",),
    "BMP": (b"BM",),
    "WebP": (b"RIFF",),
    "NPY": (b"\x93NUMPY",),
}


def _codec(kind: str, job: str) -> Callable[..., Any]:
    """Each format's library is imported when it is first needed."""
    if kind in ("JPEG", "BMP", "WebP"):
        return partial(getattr(importlib.import_module(".pillow", __package__), job), kind)
    return getattr(importlib.import_module(f".{kind.lower()}", __package__), job)  # type: ignore[no-any-return]


def read_pictures(path: PathLike, max_pixels: int) -> tuple[str, list[Picture]]:
    """A file's format, which its content decides, and its pictures."""
    with open(path, "rb") as file:
        start = file.read(8)
        kind = next((kind for kind, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)
        if kind is None:
            raise ValueError(f"cannot read {path}: it is {'none of ' + ', '.join(_SIGNATURES) if start else 'empty'}")
        file.seek(0)
        decode = _codec(kind, "read")
        try:
            pictures: list[Picture] = decode(file, max_pixels)
        except TooLargeError as error:
            raise TooLargeError(f"cannot read {path}: {error}; raise max_pixels, or --max-pixels") from None
        except Exception as error:  # each decoder has errors of its own for a damaged file
            raise ValueError(f"cannot read {path} as {kind}: {error or type(error).__name__}") from error
    if not all(picture.pixels.size for picture in pictures):
        raise ValueError(f"cannot read {path}: it has no pixels")
    return kind, pictures


def write_pictures(path: PathLike, kind: str, pictures: Sequence[Picture], overwrite: bool) -> None:
    with replacing(path, overwrite) as file:
        try:
            _codec(kind, "write")(file, pictures)
        except (ValueError, KeyError) as error:
            raise ValueError(f"cannot write {path}: {error}") from error


def as_tensor(pixels: Array) -> Tensor:
    """Shares memory with the array unless that is flipped."""
    return torch.from_numpy(pixels.copy() if min(pixels.strides) < 0 else pixels)


def _stacked(pictures: Sequence[Picture]) -> Array:
    """Pages of one size but of different kinds, all as the richest kind."""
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


def read(path: PathLike, *, page: int | None = None, max_pixels: int = MAX_PIXELS) -> Tensor:
    """Read a picture as `(C, H, W)`, or a stack as `(..., C, H, W)`, in the file's own dtype.

    The picture is upright, and larger values are brighter. Alpha is a channel after the colours. Palettes and CMYK
    become RGB, and one bit becomes bool.

    Args:
        path: A PNG, TIFF, JPEG, BMP, WebP or .npy file. Its content counts, not its extension.
        page: Which page of a stack to return. A file whose pages differ in size needs it.
        max_pixels: A file with more pixels, on all its pages together, is refused from its header.

    Raises:
        ValueError: If the file is damaged, too large, or of another format.
    """
    pictures = [x.without_inks() for x in read_pictures(path, check_int("max_pixels", max_pixels, 1))[1]]
    if page is not None:
        pages = [x.pixels[index] for x in pictures for index in np.ndindex(x.pixels.shape[:-3])]
        if not -len(pages) <= check_int("page", page) < len(pages):
            raise ValueError(f"page is {page}, but {path} has {len(pages)}, counted from 0")
        return torch.from_numpy(pages[page].copy())
    sizes = {x.pixels.shape[:-3] + x.pixels.shape[-2:] for x in pictures}
    if len(sizes) > 1 or len({x.colours for x in pictures} - {1}) > 1:
        shapes = ", ".join(dict.fromkeys(str(x.pixels.shape) for x in pictures))
        raise ValueError(f"the pages of {path} have the shapes {shapes}, which do not stack; choose one with page=")
    return as_tensor(pictures[0].pixels if len(pictures) == 1 else _stacked(pictures)).contiguous()


def write(path: PathLike, image: Tensor) -> None:
    """Write `(H, W)`, `(C, H, W)` or a stack `(..., C, H, W)`, atomically, in the format of the path's extension.

    The last of two or four channels is alpha. Values are never converted: a format that cannot hold the dtype, the
    channels or the pages raises a `ValueError`. TIFF holds all. JPEG is written at quality 95, and WebP without loss.
    """
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a torch.Tensor, got {type(image).__name__}; convert it with torch.as_tensor")
    if image.ndim < 2 or not image.numel() or image.is_complex():
        raise ValueError(f"image must be real, with shape (..., C, H, W), got {image.dtype} of {tuple(image.shape)}")
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"cannot write {path}: its extension must be one of {', '.join(SUFFIXES)}")
    pixels = (image.float() if image.dtype == torch.bfloat16 else image).numpy(force=True)
    write_pictures(path, SUFFIXES[suffix], [Picture.of(pixels[None] if image.ndim == 2 else pixels)], overwrite=True)
