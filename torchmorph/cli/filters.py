"""How the pages of pictures are filtered, and what `apply` does to them."""

import argparse
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..elements import footprints
from ..elements.ellipses import ellipses
from ..elements.ganse import ganse
from ..elements.grown import amoebas, regse
from ..functional import by_reconstruction
from ..functional.by_name import OPERATORS
from ..functional.outliers import remove_outliers
from ..io.files import as_tensor
from ..io.picture import Array, Picture
from ..support.devices import on_side_stream
from ..support.dtypes import rounded_to
from ..tiling.tiles import in_place
from .arguments import ELEMENTS
from .reporting import Refusal, refusing


class Outcome(NamedTuple):
    """What became of one page, from a filter that reports on it."""

    treatment: str
    changed: int
    pixels: int
    mask: Array | None


Step = Callable[[Tensor], list[Outcome]]

# The pixels that are worked on at once: what stays in a CPU's cache, and what should keep a GPU busy.
_CPU_BATCH, _GPU_BATCH = 1 << 16, 1 << 22


def computable(pixels: Array) -> Tensor:
    """torch can hardly compute with the widest unsigned integers."""
    if pixels.dtype == np.uint64 and pixels.max() >= 2**63:
        raise ValueError("its values exceed 2**63")
    return as_tensor(pixels.astype(np.int64) if pixels.dtype in (np.uint32, np.uint64) else pixels)


class Filter(ABC):
    def __init__(self, device: torch.device) -> None:
        self.device = device
        self.batch_pixels = _CPU_BATCH if device.type == "cpu" else _GPU_BATCH

    def prepared(self, picture: Picture) -> Picture:
        """The picture in a form that this filter takes."""
        return picture

    @abstractmethod
    def step_for(self, pictures: Sequence[Picture]) -> Step:
        """What filters `(N, C, H, W)` pixels in place: one page of each picture, or any page of the only one."""

    def __call__(self, pictures: Sequence[Picture]) -> list[Outcome]:
        """Filter one prepared picture in place, or several of one shape and dtype that are no stacks."""
        step, outcomes = self.step_for(pictures), []
        with torch.no_grad():
            for index in np.ndindex(pictures[0].pixels.shape[:-3]):
                pages = [picture.colour[index] for picture in pictures]
                pixels = computable(np.stack(pages) if pages[1:] else pages[0][None])
                outcomes += step(pixels)
                for page, result in zip(pages, pixels.numpy(), strict=True):
                    if not np.may_share_memory(page, result):
                        page[...] = result
        return outcomes


def _element(text: str, smoothing: float | None, counts_members: bool) -> Callable[[Tensor], Any]:
    """The function that gives the described element for a batch of pictures."""
    name, _, numbers = text.partition(":")
    fixed: dict[str, tuple[Callable[..., Any], list[type]]] = {
        "box": (lambda *size: size * (2 // len(size)), [int] * (1 + ("x" in numbers))),
        "disk": (footprints.disk, [int]),
        "diamond": (footprints.diamond, [int]),
        "octagon": (footprints.octagon, [int]),
        "line": (lambda length, degrees: footprints.line(length, math.radians(degrees)), [int, float]),
    }
    adaptive: dict[str, tuple[Callable[..., Any], list[type]]] = {
        "regse": (regse, [int]),
        "amoebas": (amoebas, [float, float]),
        "ellipses": (ellipses, [float]),
        "ganse": (partial(ganse, symmetric=not counts_members), [float]),
    }
    try:
        make, kinds = (fixed | adaptive)[name]
        values = [kind(x) for kind, x in zip(kinds, numbers.replace("x", ",").split(","), strict=True)]
    except (KeyError, ValueError):
        raise Refusal(f"cannot read --element {text}; these are the {ELEMENTS.rstrip()}") from None
    if name in adaptive:
        options = {} if smoothing is None else {"smoothing": smoothing}
        return lambda pixels: make(pixels, *values, channel_dim=-3, **options)
    if smoothing is not None:
        raise Refusal(f"--smoothing is for adaptive elements, not for {name}")
    footprint = make(*values)
    return lambda _: footprint


class Operator(Filter):
    def __init__(self, options: argparse.Namespace, device: torch.device) -> None:
        super().__init__(device)
        self.batch_pixels *= 4  # an operator takes far less memory than a network
        self._name, self._iterations = options.operator, options.iterations
        self._settings = {name: x for name in ("threshold", "polarity") if (x := getattr(options, name)) is not None}
        if self._settings and self._name != "remove_outliers":
            raise Refusal(f"--{next(iter(self._settings))} is for remove_outliers, not for {self._name}")
        with refusing(f"--element {options.element}: "):
            counts_members = self._name in ("median", "mean", "remove_outliers")
            self._element = _element(options.element, options.smoothing, counts_members)
            self._applied(torch.empty(0, 1, 0, 0))

    def _applied(self, pixels: Tensor) -> Tensor:
        values = pixels.to(self.device)
        element = self._element(values)
        if self._name == "remove_outliers":
            for _ in range(self._iterations):
                values = remove_outliers(values, element, **self._settings)
            return values.cpu()
        function = OPERATORS.get(self._name) or getattr(by_reconstruction, self._name)
        is_deep = self._name == "mean" and values.element_size() > 2 and not values.is_floating_point()
        result = function(values.double() if is_deep else values, element, iterations=self._iterations)
        return rounded_to(result, pixels.dtype).cpu()

    def _step(self, pixels: Tensor) -> list[Outcome]:
        with on_side_stream(self.device):
            in_place(self._applied, pixels, 2 * math.isqrt(self.batch_pixels))
        return []

    def step_for(self, pictures: Sequence[Picture]) -> Step:
        return self._step
