"""The pixels of a DICOM file, in its physical units."""

import gzip
import warnings
import zlib
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.filereader import read_dataset, read_preamble
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array

from ..meaning import STEPS
from ..picture import PALETTE, Array, Picture, Source
from .attributes import ATTRIBUTES, OF_VALUES, coding_of, groups_of, padding_of, place_of

_DECODERS: dict[Any, Any] = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), imagecodecs.jpeg_decode),
    **dict.fromkeys((uid.JPEGLSLossless, uid.JPEGLSNearLossless), imagecodecs.jpegls_decode),
}
#: By whether a file without a preamble has implicit types.
_BARE_SYNTAXES = {True: uid.ImplicitVRLittleEndian, False: uid.ExplicitVRLittleEndian}


def _check_inflated_size(source: Source) -> None:
    """A deflated file has its header inside what is compressed, and pydicom inflates all at once, as it reads all."""
    file, size = source.file, 0
    read_preamble(file, force=True)
    meta = read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2)
    is_deflated = meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    while (is_deflated or isinstance(file, gzip.GzipFile)) and not stream.eof and (block := file.read(1 << 14)):
        size += len(stream.decompress(block) if is_deflated else block)
        source.check_size((max(size - 2**20, 0) // 8,))
    file.seek(0)


def _stored(dataset: Any, frames: int) -> Array:
    """pydicom needs further packages for these common kinds of JPEG, which imagecodecs knows."""
    decode = _DECODERS.get(dataset.file_meta.get("TransferSyntaxUID"))
    if decode is None or dataset.SamplesPerPixel > 1:
        return pixel_array(dataset)
    values = np.empty((frames, dataset.Rows, dataset.Columns), f"u{dataset.BitsAllocated // 8}")
    for frame, data in zip(values, generate_frames(dataset.PixelData, number_of_frames=frames), strict=True):
        frame[...] = decode(data).reshape(frame.shape)
    spare = dataset.BitsAllocated - dataset.BitsStored
    return (values << spare).view(f"{'ui'[dataset.PixelRepresentation]}{values.itemsize}") >> spare  # type: ignore[no-any-return]


def _looked_up(dataset: Any, stored: Array) -> Array:
    """The values of a modality table. The dataset then says that those are what it stores."""
    values, bits = apply_modality_lut(stored.astype(np.int32), dataset), dataset.ModalityLUTSequence[0].LUTDescriptor[2]
    for name in (
        "ModalityLUTSequence",
        "RescaleSlope",
        "RescaleIntercept",
        "PixelPaddingValue",
        "PixelPaddingRangeLimit",
    ):
        dataset.pop(name, None)
    dataset.update(
        {"BitsAllocated": 8 * values.itemsize, "BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": 0}
    )
    return values


def read(source: Source) -> list[Picture]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # of attributes that are only passed on
        _check_inflated_size(source)
        header = pydicom.dcmread(source.file, stop_before_pixels=True, force=True)
        frames = int(header.get("NumberOfFrames") or 1)
        source.check_size((frames, header.get("Rows") or 0, header.get("Columns") or 0))
        source.file.seek(0)
        dataset = pydicom.dcmread(source.file, force=True)
        if "PixelData" not in dataset:
            cause = (
                "its pixels are floats, which is not supported"
                if "FloatPixelData" in dataset or "DoubleFloatPixelData" in dataset
                else "it holds no integer pixels, or is truncated"
            )
            raise ValueError(cause)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = _BARE_SYNTAXES[bool(dataset.original_encoding[0])]
        stored = _stored(dataset, frames).reshape(*[frames] * (frames > 1), dataset.Rows, dataset.Columns, -1)
        del dataset.PixelData
        dataset.buffer = None  # an open file cannot be copied with it
        places, padding, mask = [dataset, *groups_of(dataset)], padding_of(dataset), None
        metadata: dict[str, Any] = {
            name: None for name, keys in OF_VALUES.items() if any(key in x for key in keys for x in places)
        }
        if len(padding) > bool(not dataset.get("ModalityLUTSequence")):
            mask = np.moveaxis((stored < padding[0]) | (stored > padding[-1]), -1, -3)
        if dataset.get("ModalityLUTSequence"):
            stored, metadata = _looked_up(dataset, stored), metadata | {"modality table": None}
        coding = coding_of(dataset)
        if dataset.PhotometricInterpretation == "PALETTE COLOR" and not source.labels:
            values, metadata = apply_color_lut(stored[..., 0], dataset)[..., :3], metadata | {PALETTE: None}
        else:
            values = stored != 0 if dataset.BitsAllocated == 1 else coding.values(stored)
        spacing, affine = place_of(dataset, frames)
    metadata |= {ATTRIBUTES: dataset} | ({STEPS: None} if values.dtype.kind == "f" else {})
    is_unsigned = values.dtype.kind == "u" and PALETTE not in metadata and coding.slope * coding.intercept <= 0
    bits = coding.bits if is_unsigned and dataset.BitsStored < 8 * values.itemsize else None
    pixels = np.moveaxis(source.store.keep(values if values.flags.writeable else values.copy()), -1, -3)
    return [
        Picture(
            pixels,
            pixels.shape[-3],
            bits,
            nodata=coding.nodata,
            mask=mask,
            spacing=spacing,
            affine=affine,
            metadata=metadata,
        )
    ]
