"""Which of a source's metadata is still true of a result. Metadata describes one of three things.

- *Place*, such as spacing, orientation and coordinates, always stays.
- *Identity*, such as identifiers and file names, is renewed by each writer.
- *Values* have the names below, in every format. They stay only while the result has a meaning that they outlive.
"""

from typing import Literal, TypeAlias

import numpy as np

from .store import Array

#: A result is in its source's units, is a difference of such values, or is another quantity, as labels are.
Meaning: TypeAlias = Literal["same", "difference", "other"]
MEANINGS = "same", "difference", "other"

UNIT, OFFSET, DISPLAY = "unit of the values", "offset of the values", "display range"
#: The steps in which integers store floats. Any result that they do not visibly round may use them.
STEPS = "scaling to integers"
PALETTE = "palette"

_OUTDATED = {"same": set(), "difference": {OFFSET, DISPLAY}, "other": {UNIT, OFFSET, DISPLAY, STEPS, PALETTE}}
_SAMPLE = 1 << 18  # values


def outdated_by(meaning: Meaning) -> set[str]:
    return _OUTDATED[meaning]


def guessed(source: Array, result: Array, valid: Array | None) -> Meaning:
    """A filter keeps the dtype, or else keeps near the source. Probabilities and masks lie between 0 and 1."""
    if source.shape != result.shape:
        return "same" if source.dtype == result.dtype else "other"
    places = np.random.default_rng(0).integers(source.size, size=_SAMPLE) if source.size > _SAMPLE else np.s_[:]
    before, after = (x.flat[places].astype(np.float64) for x in (source, result))
    is_known = np.isfinite(before) & np.isfinite(after) & (True if valid is None else valid.flat[places])
    before, after = before[is_known], after[is_known]
    if np.array_equal(before, after):
        return "same"
    if source.dtype == result.dtype:
        return "other" if after.min() >= 0 and 0 < after.max() <= 1 < before.max() / 2 else "same"
    with np.errstate(over="ignore", invalid="ignore"):
        changes, spread = after - before, np.abs(before - np.median(before)).mean()
        return "same" if abs(changes.mean()) <= spread / 2 and (changes**2).mean() <= 1.5 * before.var() else "other"
