"""How a file's pixels become a mask or a label map."""

import numpy as np
import torch
from torch import Tensor

from ..functional.thresholds import above, threshold_otsu
from ..io.picture import Array, Picture
from ..io.store import pieces
from ..io.tensors import as_tensor

_NEARLY = 0.05  # half a step, where 8 bits hold labels up to 25, or 16 bits up to 6,500


def foreground(image: Tensor, threshold: float | str, valid: Tensor | None, ndim: int) -> Tensor:
    level = threshold_otsu(image, valid=valid, ndim=ndim) if isinstance(threshold, str) else threshold
    return above(image, level, ndim) if valid is None else above(image, level, ndim) & valid


def snap_to_whole_numbers(pixels: Array) -> None:
    """Rounds labels in place that a scaling to integers has left a little off, as 3.00005, if all are so."""
    parts = [pixels[index] for index in pieces(pixels.shape)]
    with np.errstate(invalid="ignore"):
        if any((np.abs(x) > 0.5).any() for x in parts) and not any(
            (np.abs(x - x.round()) > _NEARLY).any() for x in parts
        ):
            for part in parts:
                part[...] = part.round() + 0  # and no negative zeros


def whole_numbers(image: Tensor, way_out: str) -> Tensor:
    """Labels that a file holds as floats."""
    if not image.is_floating_point():
        return image
    if not torch.equal(numbers := image.long(), image):
        raise ValueError(f"it holds fractions, so it is no label map; {way_out}")
    return numbers


def one_channel(picture: Picture, way_out: str) -> Array:
    """Gray that is saved as colour counts once."""
    colour = picture.colour
    if not all(np.array_equal(colour[..., 0, :, :], colour[..., k, :, :], True) for k in range(1, picture.colours)):
        raise ValueError(f"it has {picture.colours} channels that differ; {way_out}")
    return colour[..., :1, :, :]


def objects_in(picture: Picture, way_out: str, may_be_mask: bool = True) -> Array:
    """Integers of shape `(..., 1, H, W)`, or bool for a file of 0 and 1, or of 0 and white. Missing pixels are 0."""
    pixels, valid = one_channel(picture, way_out), picture.valid()
    pixels = pixels if valid is None else np.where(valid[..., :1, :, :], pixels, pixels.dtype.type(0))
    if pixels.dtype.kind == "f":
        snap_to_whole_numbers(pixels)
    pixels = whole_numbers(as_tensor(pixels), way_out).numpy()
    top = pixels.max()
    if (
        may_be_mask
        and top in (1, 255, picture.white)
        and all(np.isin(pixels[i], (0, top)).all() for i in pieces(pixels.shape))
    ):
        return pixels.astype(bool)
    return pixels.view(np.uint8) if pixels.dtype == bool else pixels
