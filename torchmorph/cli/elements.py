"""The elements that `apply` takes, and the units of their radii."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from torch import Tensor

from ..denoising.holes import filled
from ..elements import footprints
from ..elements.ellipses import ellipses
from ..elements.ganse import ganse
from ..elements.grown import amoebas, regse
from ..folders.errors import Refusal
from ..io.picture import Picture
from ..support.dtypes import with_holes
from ..support.units import in_unit
from .arguments import ELEMENTS

Lengths = tuple[float, ...] | None

_NUMBERS: dict[str, list[type]] = {
    **{name: [float] for name in ("disk", "ball", "ellipses", "ganse")},
    **{name: [int] for name in ("diamond", "octagon", "regse")},
    "line": [int, float],
    "amoebas": [float, float],
}
_ADAPTIVE = "regse", "amoebas", "ellipses", "ganse"
_IN_ANY_DIMENSION = "diamond", "regse", "amoebas", "ganse"


def spacing_in(unit: str | None, picture: Picture, ndim: int) -> Lengths:
    """The size of the picture's pixels along each axis. Without a unit, lengths are in pixels."""
    if unit is None:
        return None
    if (spacing := picture.spacing) is None or (ndim == 3 and spacing.z is None):
        what = "the size of its pixels" if spacing is None else "the distance between its pages"
        raise ValueError(f"it does not give {what}, which --unit needs")
    sizes = [in_unit(size, spacing.unit, spacing.unit if unit == "file" else unit) for size in spacing[3 - ndim : 3]]
    if None in sizes:
        raise ValueError(
            f"its pixels are measured in {spacing.unit or 'no known unit'}, not in {unit}; try --unit file"
        )
    return tuple(size for size in sizes if size is not None)


class Element:
    """What `--element` describes."""

    def __init__(self, options: argparse.Namespace, counts_members: bool) -> None:
        name, _, numbers = options.element.partition(":")
        given = numbers.replace("x", ",").split(",")
        try:
            kinds = [int] * min(len(given), 3) if name == "box" else _NUMBERS[name]
            self._values = [kind(x) for kind, x in zip(kinds, given, strict=True)]
        except (KeyError, ValueError):
            raise Refusal(f"cannot read --element {options.element}; these are the {ELEMENTS.rstrip()}") from None
        is_open = name in _IN_ANY_DIMENSION or (name == "box" and len(given) == 1)
        own = len(given) if name == "box" else 3 if name == "ball" else 2
        self.ndim: int = (options.ndim or 2) if is_open else own
        self.is_adaptive = name in _ADAPTIVE
        self._name, self._smoothing, self._counts_members = name, options.smoothing, counts_members
        if options.ndim not in (None, self.ndim):
            raise Refusal(f"--element {options.element} has {self.ndim} dimensions, but --ndim is {options.ndim}")
        if options.smoothing is not None and not self.is_adaptive:
            raise Refusal(f"--smoothing is for adaptive elements, not for {name}")
        if options.unit and name not in ("disk", "ball"):
            raise Refusal(f"--unit is for the radius of a disk or a ball, not for {name}")

    def maker(self, spacing: Lengths) -> Callable[[Tensor, Tensor | None], Any]:
        """What gives the element for a batch of pictures, and for which of their pixels are valid."""
        name, values, ndim = self._name, self._values, self.ndim
        if self.is_adaptive:
            return self._adaptive
        fixed: dict[str, Callable[..., Any]] = {
            "box": lambda *size: size * (ndim // len(size)),
            "disk": partial(footprints.disk, spacing=spacing),
            "ball": partial(footprints.ball, spacing=spacing),
            "diamond": partial(footprints.diamond, ndim=ndim),
            "octagon": footprints.octagon,
            "line": lambda length, degrees: footprints.line(length, math.radians(degrees)),
        }
        footprint = fixed[name](*values)
        return lambda pixels, valid: footprint

    def _adaptive(self, pixels: Tensor, valid: Tensor | None) -> Any:
        makers: dict[str, Callable[..., Any]] = {
            "regse": partial(regse, ndim=self.ndim),
            "amoebas": partial(amoebas, ndim=self.ndim),
            "ellipses": ellipses,
            "ganse": partial(ganse, symmetric=not self._counts_members, ndim=self.ndim),
        }
        if valid is not None:
            pixels = filled(with_holes(pixels, valid))
        options = {} if self._smoothing is None else {"smoothing": self._smoothing}
        return makers[self._name](pixels, *self._values, channel_dim=-self.ndim - 1, **options)
