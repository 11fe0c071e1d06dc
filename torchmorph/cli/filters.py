"""What `denoise` and `apply` do to pictures."""

import argparse
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._dtypes import rounded_to
from .._halo import halo_of
from ..elements import footprints
from ..elements.ellipses import ellipses
from ..elements.ganse import ganse
from ..elements.grown import amoebas, regse
from ..functional import by_reconstruction
from ..functional.by_name import OPERATORS
from ..io.files import as_tensor
from ..io.picture import Array, Levels, Picture, levels_of
from ..models.files import load, pretrained
from ..ops.reach import NotLocalError
from ..tiling import in_tiles
from .arguments import ELEMENTS
from .reporting import Refusal, refusing

Step = Callable[[Tensor], Tensor]

# The pixels that are worked on at once: what stays in a CPU's cache, and what should keep a GPU busy.
_CPU_BATCH, _GPU_BATCH = 1 << 16, 1 << 22


def computable(pixels: Array) -> Tensor:
    """torch can hardly compute with the widest unsigned integers."""
    if pixels.dtype == np.uint64 and pixels.max() >= 2**63:
        raise ValueError("its values exceed 2**63")
    return as_tensor(pixels.astype(np.int64) if pixels.dtype in (np.uint32, np.uint64) else pixels)


def to_unit(pixels: Tensor, black: Tensor | float, white: Tensor | float) -> Tensor:
    return (
        (pixels.to(torch.float64 if pixels.element_size() > 2 else torch.float32) - black) / (white - black)
    ).float()


class Filter(ABC):
    def __init__(self, device: torch.device) -> None:
        self.device = device
        self.batch_pixels = _CPU_BATCH if device.type == "cpu" else _GPU_BATCH

    def prepared(self, picture: Picture) -> Picture:
        """The picture in a form that this filter takes."""
        return picture

    @abstractmethod
    def step_for(self, pictures: Sequence[Picture]) -> Step:
        """A local or global function of `(N, C, H, W)` pixels that keeps their dtype.

        It serves one plane of each picture, or any planes of the only one.
        """

    def __call__(self, pictures: Sequence[Picture]) -> None:
        """Filter one prepared picture in place, or several of one shape and dtype that are no stacks."""
        step = self.step_for(pictures)

        def on_device(pixels: Tensor) -> Tensor:
            return step(pixels.to(self.device)).cpu()

        with torch.no_grad():
            if len(pictures) > 1:
                results = on_device(computable(np.stack([picture.colour for picture in pictures])))
                for picture, result in zip(pictures, results.numpy(), strict=True):
                    picture.colour[...] = result
                return
            colour, side = pictures[0].colour, 2 * math.isqrt(self.batch_pixels)
            for index in np.ndindex(colour.shape[:-3]):
                pixels = computable(colour[index])[None]
                halo = self._halo(on_device, pixels) if pixels.shape[-2:].numel() > side**2 else None
                result = (
                    on_device(pixels)
                    if halo is None
                    else in_tiles(on_device, pixels, [max(side, 4 * max(halo))] * 2, halo, out=pixels, check=False)
                )
                if not np.may_share_memory(colour, result.numpy()):
                    colour[index] = result[0].numpy()

    @staticmethod
    def _halo(step: Step, pixels: Tensor) -> list[int] | None:
        try:
            return halo_of(step, pixels, 2)
        except NotLocalError:
            return None


class Denoiser(Filter):
    def __init__(self, path: Path | None, levels: Levels | None, device: torch.device) -> None:
        super().__init__(device)
        with refusing():
            self.model, self.levels = (
                load(path, device=device) if path else pretrained("impulse", device=device),
                levels,
            )
        layers: list[Any] = [layer for layer in self.model.modules() if hasattr(layer, "channels")]
        self.channels: int = layers[0].channels if layers else 1
        sample = torch.full((1, self.channels, 16, 16), 0.5, device=device)
        with refusing(f"{path} is no denoiser of pictures: "), torch.no_grad():
            if any(getattr(layer, "ndim", 2) != 2 for layer in layers) or self.model(sample).shape != sample.shape:
                raise ValueError("it must be two-dimensional, and keep the size and the channels")

    def prepared(self, picture: Picture) -> Picture:
        picture = picture.without_inks() if self.channels == 3 else picture
        if self.channels not in (1, picture.colours):
            raise ValueError(f"it has {picture.colours} channel(s), but the model takes {self.channels}")
        return picture

    def denoised(self, unit: Tensor) -> Tensor:
        """For `(N, C, H, W)` floats in [0, 1]. A grey model takes the channels one by one."""
        result: Tensor = self.model(unit.reshape(-1, self.channels, *unit.shape[-2:]))
        return result.reshape(unit.shape).clamp(0, 1)

    def step_for(self, pictures: Sequence[Picture]) -> Step:
        levels = [levels_of([picture]) for picture in pictures]  # also with given ones, since it refuses NaN
        black, white = torch.tensor([self.levels or each for each in levels], dtype=torch.float64).T.view(
            2, -1, 1, 1, 1
        )

        def step(pixels: Tensor) -> Tensor:
            low, high = (
                x.to(pixels.device, torch.float64 if pixels.element_size() > 2 else torch.float32)
                for x in (black, white)
            )
            unit = to_unit(pixels, low, high).clamp(0, 1)
            # Adding the change keeps what float32 cannot hold of deep pixels, and what lies beyond given levels.
            return rounded_to(pixels.to(low.dtype) + (self.denoised(unit) - unit) * (high - low), pixels.dtype)

        return step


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
        function = OPERATORS.get(options.operator) or getattr(by_reconstruction, options.operator)
        self.function = partial(function, iterations=options.iterations)
        with refusing(f"--element {options.element}: "):
            self.element = _element(options.element, options.smoothing, options.operator in ("median", "mean"))
            self._step(torch.empty(0, 1, 0, 0, device=device))

    def _step(self, pixels: Tensor) -> Tensor:
        is_deep = (
            self.function.func is OPERATORS["mean"] and pixels.element_size() > 2 and not pixels.is_floating_point()
        )
        return rounded_to(self.function(pixels.double() if is_deep else pixels, self.element(pixels)), pixels.dtype)

    def step_for(self, pictures: Sequence[Picture]) -> Step:
        return self._step
