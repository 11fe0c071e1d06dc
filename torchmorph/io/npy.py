"""NumPy's .npy, which does not say where its channels are."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from .picture import Picture, check_size


def _channel_axis(shape: Sequence[int]) -> int | None:
    """An axis of at most four, just before or just after the plane. Without one, the array is grey."""
    if len(shape) < 3 or min(shape[-3], shape[-1]) > 4:
        return None
    return -3 if shape[-3] <= shape[-1] else -1


def read(file: BinaryIO, limit: int) -> list[Picture]:
    read_header = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(file) == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if len(shape) < 2 or dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ValueError(f"it holds {dtype} of shape {shape}, but a picture is real numbers in two or more dimensions")
    axis = _channel_axis(shape)
    check_size(shape, 1 if axis is None else shape[axis], limit)
    file.seek(0)
    array = np.load(file, allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
    pixels = np.expand_dims(array, -3) if axis is None else np.moveaxis(array, axis, -3)
    return [Picture(pixels, pixels.shape[-3], notes={"channel axis": axis})]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    if len(pictures) > 1:
        raise ValueError(".npy cannot hold pages that differ; write a TIFF")
    pixels, axis = pictures[0].without_inks().pixels, pictures[0].notes.get("channel axis", -3)
    np.save(file, pixels.squeeze(-3) if axis is None else np.moveaxis(pixels, -3, axis), allow_pickle=False)
