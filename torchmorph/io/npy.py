"""NumPy's .npy, which does not say where its channels are."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from .picture import Picture, Source, only
from .raw import Coding


def _channel_axis(shape: Sequence[int]) -> int | None:
    """An axis of at most four, just before or just after the plane. Without one, the array is grey."""
    if len(shape) < 3 or min(shape[-3], shape[-1]) > 4:
        return None
    return -3 if shape[-3] <= shape[-1] else -1


def read(source: Source) -> list[Picture]:
    file = source.file
    read_header = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(file) == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, is_fortran, dtype = read_header(file)
    if len(shape) < 2 or dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ValueError(f"it holds {dtype} of shape {shape}, but a picture is real numbers in two or more dimensions")
    axis = _channel_axis(shape)
    source.check_size(shape, 1 if axis is None else shape[axis])
    array = Coding(dtype).read(file, shape[::-1] if is_fortran else shape, source.store)
    array = array.T if is_fortran else array
    pixels = np.expand_dims(array, -3) if axis is None else np.moveaxis(array, axis, -3)
    return [Picture(pixels, pixels.shape[-3], notes={"channel axis": axis})]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, ".npy").without_inks()
    pixels, axis = picture.pixels, picture.notes.get("channel axis", -3)
    is_flat = axis is None and pixels.shape[-3] == 1
    np.save(file, pixels.squeeze(-3) if is_flat else np.moveaxis(pixels, -3, axis or -3), allow_pickle=False)
    return set()
