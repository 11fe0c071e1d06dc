"""DICOM, through pydicom. A result is a new, derived instance in a series of its own."""

import copy
import io
import secrets
import warnings
import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.filereader import read_file_meta_info
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import pack_bits, pixel_array

from .picture import NODATA, PALETTE, SPACING, Array, Picture, Source, Spacing, only, to_channels_last
from .raw import Coding

_ATTRIBUTES = "DICOM attributes"
#: They describe the old pixels, or how those were stored.
_STALE = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries", "LargestPixelValueInSeries",
    "IconImageSequence", "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "DigitalSignaturesSequence",
)  # fmt: skip
_DECODERS: dict[Any, Any] = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), imagecodecs.jpeg_decode),
    **dict.fromkeys((uid.JPEGLSLossless, uid.JPEGLSNearLossless), imagecodecs.jpegls_decode),
}
_PROCESS = secrets.token_hex(8)  # stands for a derivation that nobody has described


def _shared(dataset: Any, group: str, *names: str) -> list[Any]:
    """Attributes of all frames. An enhanced file has them in a functional group."""
    groups = [*dataset.get("SharedFunctionalGroupsSequence", ()), *dataset.get("PerFrameFunctionalGroupsSequence", ())]
    found = [[item.get(name) for name in names] for each in groups for item in each.get(group, ())]
    if any(values != found[0] for values in found):
        raise ValueError(f"its frames differ in {' or '.join(names)}, which is not supported")
    return found[0] if found else [dataset.get(name) for name in names]


def _coding(dataset: Any) -> Coding:
    order = "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"
    is_signed, bits = dataset.PixelRepresentation == 1, dataset.BitsStored
    stored = np.dtype(f"{order}{'i' if is_signed else 'u'}{max(dataset.BitsAllocated // 8, 1)}")
    slope, intercept = _shared(dataset, "PixelValueTransformationSequence", "RescaleSlope", "RescaleIntercept")
    if dataset.PhotometricInterpretation == "MONOCHROME1":  # white is zero
        slope, intercept = -1, -1 if is_signed else 2**bits - 1
    blank = dataset.get("PixelPaddingValue") if "PixelPaddingRangeLimit" not in dataset else None
    blank = blank - 2**16 if isinstance(blank, int) and is_signed and blank >= 2**15 else blank
    return Coding(stored, float(slope or 1), float(intercept or 0), blank if isinstance(blank, int) else None, bits)


def _check_inflated_size(source: Source) -> None:
    """A deflated file has its header inside what is compressed, and pydicom inflates all at once."""
    meta = read_file_meta_info(source.path)
    if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
        source.file.seek(144 + meta.FileMetaInformationGroupLength)
        stream, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while not stream.eof and (block := source.file.read(1 << 14)):
            size += len(stream.decompress(block))
            source.check_size((max(size - 2**20, 0) // 8,))
    source.file.seek(0)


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


def read(source: Source) -> list[Picture]:
    _check_inflated_size(source)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # of attributes that are only passed on
        header = pydicom.dcmread(source.file, stop_before_pixels=True)
        frames = int(header.get("NumberOfFrames") or 1)
        source.check_size((frames, header.get("Rows") or 0, header.get("Columns") or 0))
        source.file.seek(0)
        dataset = pydicom.dcmread(source.file)
        if "PixelData" not in dataset:
            raise ValueError("it holds no integer pixels, or is truncated")
        stored = _stored(dataset, frames).reshape(*[frames] * (frames > 1), dataset.Rows, dataset.Columns, -1)
        del dataset.PixelData
        coding = _coding(dataset)
        metadata: dict[str, Any] = {_ATTRIBUTES: dataset}
        if dataset.PhotometricInterpretation == "PALETTE COLOR" and not source.labels:
            values, metadata = apply_color_lut(stored[..., 0], dataset)[..., :3], metadata | {PALETTE: None}
        else:
            values = stored != 0 if dataset.BitsAllocated == 1 else coding.values(stored)
        names = "PixelSpacing", "SpacingBetweenSlices", "SliceThickness"
        try:
            plane, between, thickness = _shared(dataset, "PixelMeasuresSequence", *names)
            spacing = Spacing.of(between or thickness, plane[0], plane[1], "mm")
        except (ValueError, TypeError, IndexError):
            spacing = None
    is_unsigned = values.dtype.kind == "u" and PALETTE not in metadata and coding.slope * coding.intercept <= 0
    bits = coding.bits if is_unsigned and dataset.BitsStored < 8 * values.itemsize else None
    pixels = np.moveaxis(source.store.keep(values if values.flags.writeable else values.copy()), -1, -3)
    return [Picture(pixels, pixels.shape[-3], bits, nodata=coding.nodata, spacing=spacing, metadata=metadata)]


def _mark_as_derived(dataset: Any, derivation: str | None) -> None:
    origin = pydicom.Dataset()
    origin.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    origin.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [origin]
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    # The slices of one series that are treated alike stay together, in whatever process or run.
    dataset.SeriesInstanceUID = uid.generate_uid(
        entropy_srcs=[str(dataset.get("SeriesInstanceUID")), derivation or _PROCESS]
    )
    kinds = dataset.get("ImageType") or []
    dataset.ImageType = (
        ["DERIVED", *([] if isinstance(kinds, str) else kinds[1:])] if kinds else ["DERIVED", "SECONDARY"]
    )
    dataset.DerivationDescription = (derivation or "torchmorph").encode("ascii", "replace").decode()[:1024]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "DICOM")
    if _ATTRIBUTES not in picture.metadata:
        raise ValueError("a DICOM file can only be written like one that was read; choose another format")
    dataset, values = copy.deepcopy(picture.metadata[_ATTRIBUTES]), to_channels_last(picture.pixels)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        if dataset.file_meta.TransferSyntaxUID.is_compressed:
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        if PALETTE in picture.metadata:
            dataset.SamplesPerPixel, dataset.BitsAllocated, dataset.BitsStored = 3, *[8 * values.itemsize] * 2
            dataset.HighBit = dataset.BitsStored - 1
            del dataset[0x00281101:0x00281225]  # the palette
        if dataset.SamplesPerPixel == 3:
            dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
        coding, is_packed = _coding(dataset), dataset.BitsAllocated == 1 and values.dtype == np.bool_
        if not (is_packed or coding.holds(values)) and values.dtype.kind in "iu" and coding.slope > 0:
            dataset.BitsStored, dataset.HighBit = dataset.BitsAllocated, dataset.BitsAllocated - 1
            coding = _coding(dataset)
            values = converted if ((converted := values.astype(coding.dtype)) == values).all() else values
        if picture.pixels.shape[-3] != dataset.SamplesPerPixel or not (is_packed or coding.holds(values)):
            raise ValueError(
                f"its {dataset.SamplesPerPixel} channel(s) of {coding.bits} bits, with their scaling, cannot hold this "
                f"result of {values.dtype}; write a TIFF or NIfTI"
            )
        data = pack_bits(values.view(np.uint8).ravel()) if is_packed else coding.encoded(values).tobytes()
        dataset.add_new("PixelData", "OW" if dataset.BitsAllocated > 8 else "OB", data + bytes(len(data) % 2))
        for tag in [tag for tag in dataset.keys() if dataset.get_item(tag).VR is None]:  # noqa: SIM118
            dataset[tag] = dataset[tag]  # gives it a type, which a file may lack although it says otherwise
        for name in _STALE:
            dataset.pop(name, None)
        _mark_as_derived(dataset, picture.notes.get("derivation"))
        dataset.save_as(buffer := io.BytesIO())
    file.write(buffer.getbuffer())
    return {_ATTRIBUTES, SPACING, *[NODATA] * (coding.nodata is not None)}
