"""NIfTI-1 and NIfTI-2, through nibabel. The axes (i, j, k, t) become `(t, k, C, j, i)`, as they are stored."""

import contextlib
from collections.abc import Sequence
from typing import Any, BinaryIO

import nibabel
import numpy as np

from ..support.formats import data_of
from .meaning import DISPLAY, STEPS, UNIT
from .picture import SPACING, Picture, Source, Spacing, only
from .raw import Coding, read_exactly

_HEADER = "NIfTI header and affine"
_UNITS = {1: "m", 2: "mm", 3: "um"}
_COLOURS = {3: "RGB", 4: "RGBA"}
_PAIRS = {nibabel.Nifti1Header: nibabel.nifti1.Nifti1PairHeader, nibabel.Nifti2Header: nibabel.nifti2.Nifti2PairHeader}


def _has_statistic(header: Any) -> bool:
    """Whether it says what its values are, such as t-scores. Later codes say what its axes are."""
    return 0 < int(header["intent_code"]) <= 1003


def _coding(header: Any) -> Coding:
    dtype, (slope, intercept) = header.get_data_dtype(), header.get_slope_inter()
    return Coding(np.dtype(np.uint8)) if dtype.names else Coding(dtype, slope or 1, intercept or 0)


def read(source: Source) -> list[Picture]:
    file = source.file
    kind: Any = nibabel.Nifti2Header if file.read(8)[4:7] in (b"n+2", b"ni2") else nibabel.Nifti1Header
    file.seek(0)
    bare = kind(read_exactly(file, kind.sizeof_hdr), check=False)
    shape, dtype = bare.get_data_shape()[::-1], bare.get_data_dtype()
    source.check_size((max(int(np.prod(shape, dtype=object)), bare.get_data_offset()),))
    if len(shape) < 2 or not (dtype.names or (dtype.kind in "iuf" and dtype.itemsize <= 8)):
        raise ValueError(f"it holds {dtype} of shape {shape[::-1]}, but a picture is real numbers on two or more axes")
    file.seek(0)
    is_single = bare["magic"].item() == kind.single_magic
    header = (kind if is_single else _PAIRS[kind]).from_fileobj(file, check=False)
    coding, beside = _coding(header), data_of(source.path)
    if not is_single and (beside is None or not beside.is_file()):
        raise ValueError(f"it is only a header, and its voxels, {beside or 'an .img file'}, are missing or compressed")
    with contextlib.nullcontext(file) if is_single or beside is None else beside.open("rb") as data:
        data.seek(max(header.get_data_offset(), kind.single_vox_offset * is_single))
        values = coding.read(data, (*shape, len(dtype.names or "1")), source.store)
    x, y, z = header["pixdim"][1:4]
    spacing = Spacing.of(z if len(shape) > 2 else None, y, x, _UNITS.get(int(header["xyzt_units"]) % 8))
    of_values = {STEPS: coding.is_scaled, DISPLAY: header["cal_min"] != header["cal_max"], UNIT: _has_statistic(header)}
    metadata = {_HEADER: header} | {name: None for name, is_there in of_values.items() if is_there}
    return [Picture.of(np.moveaxis(values, -1, -3), spacing=spacing, metadata=metadata)]


def _new_header(picture: Picture, shape: Sequence[int]) -> tuple[Any, set[str]]:
    header: Any = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    if (spacing := picture.spacing) is None or spacing.unit not in (None, *_UNITS.values()):
        return header, set()
    if picture.affine is not None:  # otherwise the file says that its orientation is unknown
        header.set_sform(picture.affine, "scanner"), header.set_qform(picture.affine, "scanner")
    header["pixdim"][1:4] = spacing.x, spacing.y, spacing.z or 1
    header["xyzt_units"] = next((code for code, unit in _UNITS.items() if unit == spacing.unit), 0)
    return header, {SPACING}


def write(file: BinaryIO, pictures: Sequence[Picture], data: BinaryIO | None = None) -> set[str]:
    """With `data`, the voxels go there, and the header alone into `file`."""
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
    header, kept = _new_header(picture, shape) if given is None else (given.copy(), {_HEADER, SPACING, DISPLAY, UNIT})
    if header.get_data_shape() != shape:
        header.set_data_shape(shape)
    is_alike = given is not None and len(header.get_data_dtype().names or "1") == values.shape[-1]
    if not (is_alike and picture.keeps(STEPS) and _coding(header).holds(values)):
        header.set_data_dtype(_COLOURS[channels] if is_colour else values.dtype)
        header["scl_slope"], header["scl_inter"] = 1, 0
    else:
        kept.add(STEPS)
    if not picture.keeps(DISPLAY):
        header["cal_min"] = header["cal_max"] = 0
    if not picture.keeps(UNIT) and _has_statistic(header):
        header.set_intent("none")
    kind: Any = nibabel.Nifti2Header if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Header
    header = (kind if data is None else _PAIRS[kind])(header.binaryblock, header.endianness, False, header.extensions)
    header["magic"] = header.single_magic if data is None else header.pair_magic
    header.set_data_offset(0)  # which in a single file has it placed after the extensions
    header.write_to(file)
    file.write(bytes(max(header.get_data_offset() - file.tell(), 0)))
    _coding(header).write(data or file, values)
    return kept
