"""NIfTI-1 and NIfTI-2, through nibabel. The axes (i, j, k, t) become `(t, k, C, j, i)`, as they are stored."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import nibabel
import numpy as np

from .picture import SPACING, Picture, Source, Spacing, only
from .raw import Coding, read_exactly

_HEADER, _SCALING = "NIfTI header and affine", "scaling to integers"
_UNITS = {1: "m", 2: "mm", 3: "um"}
_COLOURS = {3: "RGB", 4: "RGBA"}


def _coding(header: Any) -> Coding:
    dtype, (slope, intercept) = header.get_data_dtype(), header.get_slope_inter()
    return Coding(np.dtype(np.uint8)) if dtype.names else Coding(dtype, slope or 1, intercept or 0)


def read(source: Source) -> list[Picture]:
    file = source.file
    kind: Any = nibabel.Nifti2Header if file.read(8)[4:7] == b"n+2" else nibabel.Nifti1Header
    file.seek(0)
    bare = kind(read_exactly(file, kind.sizeof_hdr), check=False)
    shape, dtype = bare.get_data_shape()[::-1], bare.get_data_dtype()
    source.check_size((max(int(np.prod(shape, dtype=object)), bare.get_data_offset()),))
    if len(shape) < 2 or not (dtype.names or (dtype.kind in "iuf" and dtype.itemsize <= 8)):
        raise ValueError(f"it holds {dtype} of shape {shape[::-1]}, but a picture is real numbers on two or more axes")
    file.seek(0)
    header = kind.from_fileobj(file, check=False)
    file.seek(max(header.get_data_offset(), kind.single_vox_offset))
    coding = _coding(header)
    values = coding.read(file, (*shape, len(dtype.names or "1")), source.store)
    x, y, z = header["pixdim"][1:4]
    spacing = Spacing.of(z if len(shape) > 2 else None, y, x, _UNITS.get(int(header["xyzt_units"]) % 8))
    metadata = {_HEADER: header} | ({_SCALING: None} if coding.is_scaled else {})
    return [Picture.of(np.moveaxis(values, -1, -3), spacing=spacing, metadata=metadata)]


def _new_header(picture: Picture, shape: Sequence[int]) -> tuple[Any, set[str]]:
    header: Any = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    if (spacing := picture.spacing) is None or spacing.unit not in (None, *_UNITS.values()):
        return header, set()
    header.set_sform(np.diag([spacing.x, spacing.y, spacing.z or 1, 1]), "aligned")
    header["pixdim"][1:4] = spacing.x, spacing.y, spacing.z or 1
    header["xyzt_units"] = next((code for code, unit in _UNITS.items() if unit == spacing.unit), 0)
    return header, {SPACING}


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "NIfTI").without_inks()
    pixels = picture.pixels.view(np.uint8) if picture.pixels.dtype == np.bool_ else picture.pixels
    channels, given = pixels.shape[-3], picture.metadata.get(_HEADER)
    is_colour = pixels.dtype == np.uint8 and channels in _COLOURS and picture.colours == 3
    pixels = np.moveaxis(pixels, picture.depth_axis, -4) if pixels.ndim > 3 else pixels
    if is_colour or channels == 1:
        values = np.moveaxis(pixels, -3, -1)
    else:  # they are the fifth axis, as NIfTI has it for vectors
        values = np.moveaxis(pixels.reshape((1,) * (5 - pixels.ndim) + pixels.shape), -3, 0)[..., None]
    if values.dtype == np.float16 or values.ndim > 8:
        raise ValueError(f"NIfTI cannot hold {values.dtype} of shape {pixels.shape}; write a TIFF, or convert")
    shape = values.shape[-2::-1]
    header, kept = _new_header(picture, shape) if given is None else (given.copy(), {_HEADER, SPACING})
    if header.get_data_shape() != shape:
        header.set_data_shape(shape)
    if (
        given is not None
        and len(header.get_data_dtype().names or "1") == values.shape[-1]
        and _coding(header).holds(values)
    ):
        kept.add(_SCALING)
    else:
        header.set_data_dtype(_COLOURS[channels] if is_colour else values.dtype)
        header["scl_slope"], header["scl_inter"], header["cal_min"], header["cal_max"] = 1, 0, 0, 0
    header.set_data_offset(0)  # which has it placed after the extensions
    header.write_to(file)
    file.write(bytes(header.get_data_offset() - file.tell()))
    _coding(header).write(file, values)
    return kept
