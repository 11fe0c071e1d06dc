"""How the pages or volumes of pictures go through a filter."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..io.picture import Array, Picture
from ..io.store import pieces
from ..io.tensors import as_tensor


class Outcome(NamedTuple):
    """What became of one page, from a filter that reports on it."""

    treatment: str
    changed: int
    pixels: int


class Filtered(NamedTuple):
    picture: Picture
    pages: list[Outcome]
    changes: Picture | None  # white where a pixel changed
    remarks: set[str]


#: Takes `(N, C, *spatial)` pixels, which of them are valid, where to mark changes, and markers. Its result may be
#: the pixels.
Step = Callable[[Tensor, Tensor | None, Tensor | None, Tensor | None], tuple[Tensor, list[Outcome]]]
#: Among a picture's notes: labels or a mask of its size, with one channel.
MARKERS = "markers"

# The pixels that are worked on at once: what stays in a CPU's cache, and what should keep a GPU busy.
_CPU_BATCH, _GPU_BATCH = 1 << 16, 1 << 22


def _moved_off(marker: np.generic, values: Array, valid: Array | None) -> bool:
    """Gives results that came out as the no-data value the next one, as GDAL does. Returns whether there were any."""
    if values.dtype.kind == "f":
        beside = np.nextafter(marker, values.dtype.type(marker == 0))
    else:
        beside = values.dtype.type(marker.item() + (-1 if marker == np.iinfo(values.dtype).max else 1))
    found = False
    for index in pieces(values.shape):
        clashes = (values[index] == marker) & (True if valid is None else valid[index])
        if clashes.any():
            values[index][clashes], found = beside, True
    return found


class Filter(ABC):
    ndim = 2
    #: Whether a palette's indices are what it filters. Those have their background at 0, whatever a file calls it.
    takes_labels = False
    #: Whether the results are labels or masks, whose background is 0 even if that is the no-data value.
    gives_labels = False
    marks_changes = False

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self.batch_pixels = _CPU_BATCH if device.type == "cpu" else _GPU_BATCH

    def prepared(self, picture: Picture) -> Picture:
        """The picture in a form that this filter takes."""
        if self.ndim == 3 and picture.pixels.ndim == 3:
            raise ValueError("it has a single page, but three dimensions need a stack")
        return picture

    def remarks_on(self, picture: Picture) -> set[str]:
        """What a user may not expect. Only in a TIFF is a channel of data often tagged as alpha."""
        alpha = picture.pixels[..., picture.colours :, :, :]
        if "TIFF" in picture.notes and not self.gives_labels and alpha.size and alpha.min() != alpha.max():
            return {"the channel that is tagged as alpha is not filtered; for a band or a slice, pass --filter-alpha"}
        return set()

    def result_for(self, picture: Picture) -> Picture:
        """Where the result goes: by default, in the place of the pixels."""
        return picture

    def finished(self, result: Picture) -> Picture:
        return result

    def kind_of(self, picture: Picture) -> Hashable:
        """The same for pictures that may be filtered together."""
        return picture.colour.shape, picture.colour.dtype

    @abstractmethod
    def step_for(self, pictures: Sequence[Picture], valids: Sequence[Array | None]) -> Step:
        """What filters one page of each picture, or any page or volume of the only one."""

    def _valid(self, picture: Picture) -> Array | None:
        return None if self.takes_labels and picture.nodata == 0 and picture.mask is None else picture.valid()

    def __call__(self, pictures: Sequence[Picture]) -> list[Filtered]:
        """Filter one prepared picture, or several of one kind that are no stacks."""
        first, valids = pictures[0], [self._valid(picture) for picture in pictures]
        step, results = self.step_for(pictures, valids), [self.result_for(picture) for picture in pictures]
        shape = (*first.pixels.shape[:-3], 1, *first.pixels.shape[-2:])
        changes = [Picture(x.store.empty(shape, np.uint8), 1) for x in pictures if self.marks_changes]
        outcomes: list[list[Outcome]] = [[] for _ in pictures]

        def parts(array: Array) -> Array:
            return np.moveaxis(array, first.depth_axis, -3) if self.ndim == 3 else array

        def batch(arrays: Sequence[Array], index: tuple[int, ...]) -> Tensor:
            return as_tensor(np.stack(arrays) if arrays[1:] else parts(arrays[0])[index][None])

        known = [np.broadcast_to(True, first.colour.shape) if x is None else x for x in valids]
        with torch.no_grad():
            for index in np.ndindex(parts(first.colour).shape[: -self.ndim - 1]):
                pixels = batch([picture.colour for picture in pictures], index)
                valid = batch(known, index) if any(x is not None for x in valids) else None
                marks = None
                if changes:
                    marks = batch([x.pixels for x in changes], index).zero_().view(torch.bool)
                markers = batch([x.notes[MARKERS] for x in pictures], index) if MARKERS in first.notes else None
                values, reported = step(pixels, None if valid is None or valid.all() else valid, marks, markers)
                for i, result in enumerate(results):
                    outcomes[i] += reported[i : i + 1]
                    if not np.may_share_memory(place := parts(result.colour)[index], values[i].numpy()):
                        place[...] = values[i].numpy()
                    if marks is not None:
                        np.multiply(marks[i].numpy().view(np.uint8), 255, out=parts(changes[i].pixels)[index])

        found = []
        for i, result in enumerate(results):
            is_moved = (
                result.marker is not None
                and not self.gives_labels
                and _moved_off(result.marker, result.colour, valids[i])
            )
            remarks = {"results that equal the no-data value were moved to the next value"} if is_moved else set()
            found.append(Filtered(self.finished(result), outcomes[i], changes[i] if changes else None, remarks))
        return found
