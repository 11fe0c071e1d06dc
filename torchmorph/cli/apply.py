"""What `apply` does to pictures."""

import argparse
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..folders.errors import Refusal
from ..folders.filters import MARKERS, Filter, Outcome, Step
from ..io.picture import Array, Picture
from ..io.tensors import as_tensor
from ..support.flatness import has_touching_labels
from ..tiling.tiles import in_place
from .arguments import OPERATOR_DEFAULTS
from .elements import Element, Lengths, spacing_in
from .objects import snap_to_whole_numbers
from .operators import FOR_LABELS, FOR_PICTURES, ON_A_THRESHOLD, Call, Operator, after_threshold
from .reporting import refusing

_BYTES_A_VALUE = 64


def _chosen(options: argparse.Namespace) -> Operator:
    name, table = options.operator, FOR_LABELS if options.labels else FOR_PICTURES
    if name not in table:
        way = f"would mix labels; with --labels there are {', '.join(table)}" if options.labels else "needs --labels"
        raise Refusal(f"{name} {way}")
    for flag, default in OPERATOR_DEFAULTS.items():
        is_given = getattr(options, flag) != default
        if flag in table[name].needs and not is_given:
            raise Refusal(f"{name} needs --{flag}")
        if is_given and flag not in table[name].flags:
            takers = [other for other, operator in table.items() if flag in operator.flags] or ["other operators"]
            raise Refusal(f"--{flag} is for {', '.join(takers)}, not for {name}")
    if options.labels and options.format in ("jpg", "jpeg"):
        raise Refusal("JPEG would blur labels into others; choose --format png or tif")
    if options.markers and options.height is not None:
        raise Refusal("--markers and --height both say where the watershed starts; give one")
    if name == "remove_outliers" and (options.threshold == "otsu" or (options.threshold or 0) < 0):
        raise Refusal(f"remove_outliers takes a --threshold of at least 0, got {options.threshold}")
    return after_threshold(table[name]) if options.threshold is not None and name in ON_A_THRESHOLD else table[name]


class Applying(Filter):
    lightness = 4

    def __init__(self, options: argparse.Namespace, device: torch.device) -> None:
        super().__init__(device, _BYTES_A_VALUE)
        self._options, self._operator = options, _chosen(options)
        self.takes_labels = options.labels or (self._operator.is_for_masks and options.threshold is None)
        self.gives_labels = self.takes_labels or self._operator.dtype is not None
        self._element, self.ndim = None, options.ndim or 2
        with refusing(f"--element {options.element}: " if "element" in self._operator.flags else ""):
            if "element" in self._operator.flags:
                self._element = Element(options, options.operator in ("median", "mean", "mode", "remove_outliers"))
                self.ndim = self._element.ndim
                if self._element.is_adaptive and self._operator.is_for_masks:
                    raise Refusal(f"{options.operator} takes a fixed element here")
            # A radius that has a unit is tried on pixels so large that it spans one.
            spacing = (1e12,) * self.ndim if options.unit and self._element else None
            self._function(spacing)(torch.empty(0, 1, *[0] * self.ndim))

    def prepared(self, picture: Picture) -> Picture:
        picture = super().prepared(picture)
        if self._options.labels and picture.colours == 3 and picture.pixels.dtype == np.uint8:
            raise ValueError("it has three colours, but a label map has a palette or one number for each pixel")
        if self.takes_labels and picture.pixels.dtype.kind == "f":
            snap_to_whole_numbers(picture.colour)
        return picture

    def remarks_on(self, picture: Picture) -> set[str]:
        takes_heights = self._options.operator == "clear_border" and not (self.takes_labels or self.gives_labels)
        first = picture.colour[(0,) * (picture.colour.ndim - 2)]
        if takes_heights and has_touching_labels(as_tensor(first), 2):
            return {"it looks like a label map, but clear_border takes values for heights without --labels"}
        return super().remarks_on(picture)

    def kind_of(self, picture: Picture) -> Hashable:
        return (
            super().kind_of(picture),
            self._options.unit and picture.spacing,
            getattr(picture.notes.get(MARKERS), "dtype", None),
        )

    def result_for(self, picture: Picture) -> Picture:
        if (dtype := self._operator.dtype) is None:
            return picture.with_meaning("difference") if self._operator.is_difference else picture
        result = picture.with_pixels(picture.store.empty(picture.colour.shape, dtype), picture.colours)
        result.nodata = None if picture.nodata is None else math.nan if dtype == "float32" else 0
        result.metadata |= {"alpha channel": None} if picture.colours < picture.pixels.shape[-3] else {}
        return result.with_meaning("other")

    def finished(self, result: Picture) -> Picture:
        """Labels get 16 bits if they fit, since nearly every format holds those."""
        if self._operator.dtype != "int32" or result.pixels.max() >= 2**16:
            return result
        narrow = result.store.empty(result.pixels.shape, np.uint16)
        narrow[...] = result.pixels
        return result.with_pixels(narrow, result.colours)

    def _function(self, spacing: Lengths) -> Callable[..., Tensor]:
        make: Any = self._element and self._element.maker(spacing)

        def run(pixels: Tensor, valid: Tensor | None = None, markers: Tensor | None = None) -> Tensor:
            upload = self.link.upload
            values, valid = upload(pixels), None if valid is None else upload(valid)
            if valid is None and values.is_floating_point() and values.isnan().any():  # in the trial for tiles
                valid = values == values
            call = Call(
                self._options,
                self.ndim,
                spacing,
                make and make(values, valid),
                valid,
                None if markers is None else upload(markers),
            )
            return self.link.download(self._operator.function(values, call))

        return run

    def step_for(self, pictures: Sequence[Picture], valids: Sequence[Array | None]) -> Step:
        run = self._function(spacing_in(self._options.unit, pictures[0], self.ndim))

        def step(
            _: object, pixels: Tensor, valid: Tensor | None, __: object, markers: Tensor | None
        ) -> tuple[Tensor, list[Outcome]]:
            if self._operator.dtype:
                return run(pixels, valid, markers), []
            side = 2 * math.isqrt(self.batch_pixels)
            in_place(run, pixels, side, [] if valid is None else [valid], ndim=self.ndim)
            return pixels, []

        return step
