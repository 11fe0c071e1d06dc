"""How the pages or volumes of pictures go through a filter."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..io.picture import Array, Picture
from ..io.store import pieces
from ..io.tensors import as_tensor
from ..support.links import link_to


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


#: Takes the number of each page's picture, their `(N, C, *spatial)` pixels, which of those are valid, where to mark
#: changes, and markers. Its result may be the pixels.
Step = Callable[[Sequence[int], Tensor, Tensor | None, Tensor | None, Tensor | None], tuple[Tensor, list[Outcome]]]
#: Among a picture's notes: labels or a mask of its size, with one channel.
MARKERS = "markers"

#: The number of a picture, and the index of one of its pages or volumes.
_Page = tuple[int, tuple[int, ...]]

_CPU_BATCH = 1 << 16  # values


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
    #: How many times less of the cache it takes than a network.
    lightness = 1

    def __init__(self, device: torch.device, bytes_a_value: int) -> None:
        """A batch is as many values as a CPU's cache holds, or the memory of another device."""
        self.link = link_to(device)
        self.batch_pixels = _CPU_BATCH * self.lightness if self.link.is_host else self.link.batch_values(bytes_a_value)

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
        """What filters some pages or volumes of these pictures."""

    def _valid(self, picture: Picture) -> Array | None:
        return None if self.takes_labels and picture.nodata == 0 and picture.mask is None else picture.valid()

    def _in_batches(self, filter_: Callable[[Sequence[_Page]], None], pages: Sequence[_Page], size: int) -> None:
        """If the device is full, this batch and all later ones are halved."""
        while pages:
            batch = pages[: max(self.batch_pixels // size, 1)]
            try:
                filter_(batch)
                pages = pages[len(batch) :]
            except torch.OutOfMemoryError:
                if len(batch) == 1:
                    raise
                self.batch_pixels = min(self.batch_pixels, len(batch) // 2 * size)

    def __call__(self, pictures: Sequence[Picture]) -> list[Filtered]:
        """Filter one prepared picture, or several of one kind that are no stacks."""
        first, valids = pictures[0], [self._valid(picture) for picture in pictures]
        step = self.step_for(pictures, valids)
        if pictures[1:]:  # if one of them fails, the others must be as they were, to be filtered again
            pictures = [dataclasses.replace(x, pixels=x.pixels.copy()) for x in pictures]
        results = [self.result_for(picture) for picture in pictures]
        shape = (*first.pixels.shape[:-3], 1, *first.pixels.shape[-2:])
        changes = [Picture(x.store.empty(shape, np.uint8), 1) for x in pictures if self.marks_changes]
        outcomes: list[list[Outcome]] = [[] for _ in pictures]

        def parts(array: Array) -> Array:
            return np.moveaxis(array, first.depth_axis, -3) if self.ndim == 3 else array

        def filter_(pages: Sequence[_Page]) -> None:
            """Several pages are filtered in a copy, so that they can be filtered again in halves."""

            def batch(arrays: Sequence[Array]) -> Tensor:
                taken = [parts(arrays[i])[index] for i, index in pages]
                return as_tensor(np.stack(taken) if taken[1:] else taken[0][None])

            pixels = batch([picture.colour for picture in pictures])
            valid = batch(known) if any(x is not None for x in valids) else None
            valid = None if valid is None or valid.all() else valid
            marks = batch([x.pixels for x in changes]).zero_().view(torch.bool) if changes else None
            markers = batch([x.notes[MARKERS] for x in pictures]) if MARKERS in first.notes else None
            with torch.no_grad(), self.link.lane():
                values, reported = step([i for i, _ in pages], pixels, valid, marks, markers)
            for k, (i, index) in enumerate(pages):
                outcomes[i] += reported[k : k + 1]
                if not np.may_share_memory(place := parts(results[i].colour)[index], values[k].numpy()):
                    place[...] = values[k].numpy()
                if marks is not None:
                    np.multiply(marks[k].numpy().view(np.uint8), 255, out=parts(changes[i].pixels)[index])

        known = [np.broadcast_to(True, first.colour.shape) if x is None else x for x in valids]
        *leading, _ = parts(first.colour).shape[: -self.ndim]
        pages = [(i, index) for i in range(len(pictures)) for index in np.ndindex(*leading)]
        self._in_batches(filter_, pages, first.colour.size // math.prod(leading))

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
