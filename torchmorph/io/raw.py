"""Values that lie in a file one after another, perhaps scaled."""

import math
from typing import BinaryIO, NamedTuple

import numpy as np

from .store import Array, Store, pieces

_UNSEEN = 1e-3  # a rounding, as a share of a result's range. Whole numbers may be labels, and bear none


def read_exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError("it is truncated")
    return data


class Coding(NamedTuple):
    """A value is `slope * stored + intercept`. `blank` is the stored integer that marks a missing one."""

    stored: np.dtype[np.generic]
    slope: float = 1
    intercept: float = 0
    blank: int | None = None
    bits: int | None = None  # of an integer, if it has fewer than its dtype

    @property
    def is_scaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    @property
    def _limits(self) -> tuple[int, int]:
        bits = self.bits or 8 * self.stored.itemsize
        return (0, 2**bits - 1) if self.stored.kind == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The narrowest in which each stored value has a value of its own."""
        if not self.is_scaled:
            return self.stored.newbyteorder("=")
        if self.stored.kind == "f":
            return np.dtype(np.float64)
        if abs(self.slope) == 1 and self.intercept % 1 == 0:
            low, high = sorted(int(self.slope) * x + int(self.intercept) for x in self._limits)
            for kind in (f"{sign}{size}" for size in (1, 2, 4, 8) for sign in "ui"):
                if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
                    return np.dtype(kind)
        steps = self._limits[1] + abs(self.intercept / self.slope)
        return np.dtype(np.float32 if steps < 2**21 and 1e-30 < abs(self.slope) < 1e30 else np.float64)

    @property
    def nodata(self) -> float | None:
        if self.blank is None:
            return None
        return math.nan if self.dtype.kind == "f" else int(self.slope) * self.blank + int(self.intercept)

    def values(self, stored: Array) -> Array:
        dtype = self.dtype
        if not self.is_scaled:
            return stored.astype(dtype, copy=False)
        if dtype.kind != "f":  # it may wrap around on the way, but not in the end
            values = stored.astype(dtype) if self.slope > 0 else np.negative(stored.astype(dtype))
            return np.add(values, np.array(int(self.intercept) % 2**64, np.uint64).astype(dtype))  # type: ignore[no-any-return]
        values = (stored.astype(np.float64) * self.slope + self.intercept).astype(dtype)
        return values if self.blank is None else np.where(stored == self.blank, dtype.type(math.nan), values)

    def encoded(self, values: Array) -> Array:
        """Values that it `holds`, to the nearest step."""
        if not self.is_scaled:
            return values.astype(self.stored)
        if values.dtype.kind != "f":
            shifted = values - np.array(int(self.intercept) % 2**64, np.uint64).astype(values.dtype)
            return (shifted if self.slope > 0 else np.negative(shifted)).astype(self.stored)  # type: ignore[no-any-return]
        steps = (values.astype(np.float64) - self.intercept) / self.slope
        if self.stored.kind != "f":
            steps = np.where(np.isnan(steps), self.blank or 0, steps.round())
        return steps.astype(self.stored)

    def holds(self, values: Array) -> bool:
        """Whether they are of its dtype, in its range, and not visibly rounded by its steps."""
        if values.dtype != self.dtype or self.stored.kind == "f" or not (self.is_scaled or self.bits):
            return values.dtype == self.dtype
        (low, high), least, most, error, is_whole = self._limits, math.inf, -math.inf, 0.0, True
        for part in (values[index] for index in pieces(values.shape)):
            is_real = part.dtype.kind == "f"
            part = part[~np.isnan(part)] if is_real and self.blank is not None else part
            steps = ((part.astype(np.float64) - self.intercept) / self.slope).round()
            if not ((low <= steps) & (steps <= high)).all() or (is_real and (steps == self.blank).any()):
                return False
            if is_real and part.size:
                least, most = min(least, float(part.min())), max(most, float(part.max()))
                error = max(error, float(np.abs(self.values(steps) - part).max()))
                is_whole = is_whole and not np.modf(part)[0].any()
        return not error or (not is_whole and error <= _UNSEEN * (most - least))

    def read(self, file: BinaryIO, shape: tuple[int, ...], store: Store) -> Array:
        values = store.empty(shape, self.dtype)
        for index in pieces(shape):
            stored = np.frombuffer(read_exactly(file, values[index].size * self.stored.itemsize), self.stored)
            values[index] = self.values(stored).reshape(values[index].shape)
        return values

    def write(self, file: BinaryIO, values: Array) -> None:
        for index in pieces(values.shape):
            file.write(self.encoded(values[index]).tobytes())
