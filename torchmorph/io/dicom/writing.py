"""A result in the dataset that it came from."""

import copy
import io
import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels.utils import pack_bits

from ..meaning import STEPS, UNIT
from ..picture import MASK, NODATA, PALETTE, SPACING, Array, Picture, only, to_channels_last
from .attributes import ATTRIBUTES, OF_VALUES, coding_of, groups_of, items_of, padding_of
from .identity import mark_as_derived

#: They describe the old pixels, or how those were stored.
_STALE = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries", "LargestPixelValueInSeries",
    "IconImageSequence", "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "DigitalSignaturesSequence",
)  # fmt: skip


def _drop_outdated(dataset: Any, picture: Picture) -> None:
    outdated = [key for name, keys in OF_VALUES.items() if not picture.keeps(name) for key in keys]
    for place in (dataset, *groups_of(dataset)):
        for key in (*outdated, *_STALE):
            place.pop(key, None)


def _store_anew(dataset: Any, picture: Picture, values: Array) -> None:
    """Has the dataset hold integers as they are, or floats in 16 bits, with the lowest step for those that are NaN."""
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 0)
    has_holes, slope, intercept = known.size < values.size, 1.0, 0.0
    is_dose = dataset.pop("DoseGridScaling", None) is not None and low >= 0 and not has_holes
    low = 0 if is_dose else low  # its scaling has no intercept
    if values.dtype.kind == "f":
        is_whole = not np.modf(known)[0].any() and high - low < 2**16 - 3
        slope = 1 if is_whole else float(f"{(high - low) / (2**16 - 8) or 1:.8g}")
        intercept = float(f"{low - 2 * slope * has_holes:.9g}")
    is_signed, is_wide = low < 0 and values.dtype.kind != "f", dataset.BitsAllocated > 16 and values.dtype.kind != "f"
    bits = (
        32
        if is_wide
        else 16
        if dataset.BitsAllocated > 8 or values.dtype.kind == "f" or high > 255 >> is_signed or low < -128
        else 8
    )
    dataset.update(
        {"BitsAllocated": bits, "BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": int(is_signed)}
    )
    dataset.PhotometricInterpretation = "MONOCHROME2"
    dataset.update({"PresentationLUTShape": "IDENTITY"} if "PresentationLUTShape" in dataset else {})
    for name in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
        dataset.pop(name, None)
    if has_holes:
        dataset.add_new("PixelPaddingValue", "US", 0)
    if is_dose:
        dataset.DoseGridScaling = f"{slope:.8g}"
        return
    for place in items_of(dataset, "PixelValueTransformationSequence") or [dataset]:
        if "RescaleSlope" in place or (slope, intercept) != (1, 0):
            place.RescaleSlope, place.RescaleIntercept = f"{slope:.8g}", f"{intercept:.9g}"
            place.update({} if picture.keeps(UNIT) else {"RescaleType": "US"})


def _in_its_dtype(dataset: Any, values: Array) -> Array:
    """If that changes none of them."""
    with np.errstate(invalid="ignore", over="ignore"):
        converted = values.astype(coding_of(dataset).dtype)
    return (
        converted if converted.dtype.kind == "f" == values.dtype.kind or np.array_equal(converted, values) else values
    )


def _fitted(dataset: Any, picture: Picture, values: Array) -> tuple[Array, bool]:
    """The values, with the dataset changed to hold them if it can be, and whether its scaling stays."""
    is_scaled = coding_of(dataset).dtype.kind == "f"
    if dataset.SamplesPerPixel > 1 or (values.dtype.kind == "f" and not is_scaled):
        return _in_its_dtype(dataset, values), True
    if picture.keeps(STEPS):
        if not coding_of(dataset).holds(values) and coding_of(dataset).slope > 0:
            dataset.BitsStored, dataset.HighBit = dataset.BitsAllocated, dataset.BitsAllocated - 1
        if coding_of(dataset).holds(converted := _in_its_dtype(dataset, values)):
            return converted, True
    _store_anew(dataset, picture, values)
    return _in_its_dtype(dataset, values), False


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "DICOM")
    if ATTRIBUTES not in picture.metadata:
        raise ValueError("a DICOM file can only be written like one that was read; choose another format")
    dataset, values = copy.deepcopy(picture.metadata[ATTRIBUTES]), to_channels_last(picture.pixels)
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
        _drop_outdated(dataset, picture)
        is_packed = dataset.BitsAllocated == 1 and values.dtype == np.bool_
        values, has_steps = (values, True) if is_packed else _fitted(dataset, picture, values)
        coding = coding_of(dataset)
        if picture.pixels.shape[-3] != dataset.SamplesPerPixel or not (is_packed or coding.holds(values)):
            raise ValueError(
                f"its {dataset.SamplesPerPixel} channel(s) of {coding.bits} bits, with their scaling, cannot hold this "
                f"result of {values.dtype}; write a TIFF or NIfTI"
            )
        data = pack_bits(values.view(np.uint8).ravel()) if is_packed else coding.encoded(values).tobytes()
        dataset.add_new("PixelData", "OW" if dataset.BitsAllocated > 8 else "OB", data + bytes(len(data) % 2))
        for tag in [tag for tag in dataset.keys() if dataset.get_item(tag).VR is None]:  # noqa: SIM118
            dataset[tag] = dataset[tag]  # gives it a type, which a file may lack although it says otherwise
        mark_as_derived(dataset, picture.notes["path"], picture.notes.get("derivation"), picture.notes.get("title"))
        dataset.preamble = bytes(128)  # the old one may point into the old file, as a TIFF's header does
        dataset.file_meta.setdefault("MediaStorageSOPClassUID", dataset.get("SOPClassUID"))
        dataset.file_meta.FileMetaInformationGroupLength = 0  # which has it counted
        pydicom.dcmwrite(buffer := io.BytesIO(), dataset)
    file.write(buffer.getbuffer())
    paddings = [NODATA, MASK][: len(padding_of(dataset))]
    return {ATTRIBUTES, SPACING, *OF_VALUES, *paddings, *[STEPS] * has_steps}
