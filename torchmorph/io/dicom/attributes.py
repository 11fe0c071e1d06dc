"""What a dataset says of its values and of their place."""

from typing import Any

import numpy as np

from ..meaning import DISPLAY, UNIT
from ..picture import Array, Spacing
from ..raw import Coding

ATTRIBUTES = "DICOM attributes"
OF_VALUES = {
    DISPLAY: (
        *("WindowCenter", "WindowWidth", "WindowCenterWidthExplanation"),
        *("VOILUTFunction", "VOILUTSequence", "FrameVOILUTSequence"),
    ),
    UNIT: ("RescaleType", "Units", "DoseUnits", "RealWorldValueMappingSequence"),
}


def groups_of(dataset: Any) -> list[Any]:
    """An enhanced file has some attributes in these."""
    return [*dataset.get("SharedFunctionalGroupsSequence", ()), *dataset.get("PerFrameFunctionalGroupsSequence", ())]


def items_of(dataset: Any, group: str) -> list[Any]:
    return [item for each in groups_of(dataset) for item in each.get(group, ())]


def _shared(dataset: Any, group: str, *names: str) -> list[Any]:
    """Attributes of all frames."""
    found = [[item.get(name) for name in names] for item in items_of(dataset, group)]
    if any(values != found[0] for values in found):
        raise ValueError(f"its frames differ in {' or '.join(names)}, which is not supported")
    return found[0] if found else [dataset.get(name) for name in names]


def padding_of(dataset: Any) -> list[int]:
    """The stored value that marks missing pixels, or the two ends of a range of them."""
    values = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    wrapped = 2**16 * (dataset.PixelRepresentation == 1)
    return sorted({x - wrapped * (x >= 2**15) for x in values if isinstance(x, int)})


def coding_of(dataset: Any) -> Coding:
    order = "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"
    is_signed, bits, padding = dataset.PixelRepresentation == 1, dataset.BitsStored, padding_of(dataset)
    stored = np.dtype(f"{order}{'i' if is_signed else 'u'}{max(dataset.BitsAllocated // 8, 1)}")
    slope, intercept = _shared(dataset, "PixelValueTransformationSequence", "RescaleSlope", "RescaleIntercept")
    if dataset.PhotometricInterpretation == "MONOCHROME1":  # white is zero
        slope, intercept = -1, -1 if is_signed else 2**bits - 1
    slope = dataset.get("DoseGridScaling") or slope
    return Coding(stored, float(slope or 1), float(intercept or 0), padding[0] if len(padding) == 1 else None, bits)


def _numbers(value: Any, count: int) -> Array | None:
    numbers = np.array(list(value) if hasattr(value, "__len__") else [], float)
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def _positions(dataset: Any, normal: Array | None, frames: int) -> Array | None:
    """Of the first pixel of each frame, or of the first frame alone."""
    found = [
        _numbers(x.get("ImagePositionPatient"), 3) for x in items_of(dataset, "PlanePositionSequence") or [dataset]
    ]
    if len(given := [x for x in found if x is not None]) < len(found):
        return None
    offsets = _numbers(dataset.get("GridFrameOffsetVector"), frames)
    if len(given) == 1 and offsets is not None and normal is not None:
        return np.array([given[0] + offset * normal for offset in offsets - offsets[0]])
    return np.array(given, float)


def place_of(dataset: Any, frames: int) -> tuple[Spacing | None, Array | None]:
    """The spacing and the affine. Frames that are unevenly apart have no distance, and no affine."""
    try:
        names = "PixelSpacing", "SpacingBetweenSlices", "SliceThickness"
        plane, between, thickness = _shared(dataset, "PixelMeasuresSequence", *names)
        plane = plane or dataset.get("ImagerPixelSpacing") or dataset.get("NominalScannedPixelSpacing")
        spacing = Spacing.of(between or thickness, plane[0], plane[1], "mm")
    except (ValueError, TypeError, IndexError):
        return None, None
    try:
        axes = _numbers(_shared(dataset, "PlaneOrientationSequence", "ImageOrientationPatient")[0], 6)
        normal = None if axes is None else np.cross(axes[:3], axes[3:])
        positions = _positions(dataset, normal, frames)
    except (ValueError, TypeError):
        return spacing, None
    if spacing is None or positions is None:
        return spacing, None
    step = None if normal is None or frames > 1 else normal * (spacing.z or 1)
    if len(positions) > 1:
        steps = np.diff(positions, axis=0)
        length = np.linalg.norm(step := steps.mean(0))
        if not length or np.abs(steps - step).max() > length / 100:
            return spacing._replace(z=None), None
        spacing = spacing._replace(z=float(length if normal is None else abs(step @ normal)) or None)
    if axes is None or step is None or (not spacing.z and frames > 1):
        return spacing, None
    columns = np.column_stack([axes[:3] * spacing.x, axes[3:] * spacing.y, step, positions[0]])
    affine = np.vstack([columns * [[-1], [-1], [1]], [0, 0, 0, 1]])  # DICOM's axes run to the left and the back
    return spacing, affine if np.linalg.det(affine) else None
