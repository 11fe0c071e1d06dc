"""Flat extrema that follow one another, as one operator that crosses memory once and saves no winners."""

import itertools
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..backends.chains import Pass
from ..backends.window import Window, cropped
from ..support.dtypes import converted, working
from ..support.tracing import is_certain
from .folding import folded
from .primitive import Gradients, Primitive
from .registration import register
from .selection import extremum, pick
from .window import checked_count, checked_window


class Step(NamedTuple):
    """One extremum, so many `times`. It gathers, or with `scatters` it takes the reflected window."""

    maximum: bool
    scatters: bool
    times: int


def _runs(window: Window, steps: Iterable[Step]) -> Iterator[tuple[Window, bool, int]]:
    for (maximum, scatters), alike in itertools.groupby(steps, lambda step: step[:2]):
        yield window.reflected() if scatters else window, maximum, sum(step.times for step in alike)


def _steps(numbers: Sequence[int]) -> list[Step]:
    return [Step(bool(numbers[i]), bool(numbers[i + 1]), numbers[i + 2]) for i in range(0, len(numbers), 3)]


def _passes(window: Window, shape: Sequence[int], on_cpu: bool, *numbers: int) -> list[Pass]:
    """What a backend runs for the steps."""
    if window.mask is not None:
        checked_count(window)  # names the footprint as it was given
    runs = _runs(window, _steps(numbers))
    return [Pass(each, maximum) for run, maximum, times in runs for each in folded(run, times, shape, on_cpu)]


@dataclass
class _Chain(Primitive[Tensor]):
    """The steps of `first`, and with `subtracts` less those of `second`. Each step is three numbers.

    Its derivatives run the passes again, one by one, and carry each value's source along. So they break ties as the
    passes would, in memory that does not grow with their number.
    """

    image: Tensor
    window: Window
    first: Sequence[int]
    second: Sequence[int]
    _: KW_ONLY
    subtracts: bool

    def compute(self) -> Tensor:
        place = self.image.shape, self.image.is_cpu
        first, second = (self.window.prepared(_passes, *place, *numbers) for numbers in (self.first, self.second))
        for window, _ in (*first, *second):
            checked_window(self.image, window)
        return backend_for(self.image).chain(self.image, first, second if self.subtracts else None)

    def note(self, result: Tensor) -> Tensor:
        return self.image.detach().clone()  # the caller may go on to change the image in place

    def _sources(self, numbers: Sequence[int]) -> Tensor:
        """Which pixel of its plane each result is, counted from 1. It is 0 for a fill, or an empty window."""
        values, shape = self.noted, self.noted.shape[-self.window.ndim :]
        dtype = torch.float32 if is_certain(math.prod(shape) <= 2**24) else torch.float64
        sources = torch.arange(1, math.prod(shape) + 1, device=values.device).to(dtype).view(shape).expand(values.shape)
        for window, maximum, times in _runs(self.window, _steps(numbers)):
            window = cropped(window, values.shape)
            for _ in range(times):
                values, winners = extremum(values, None, window, maximum=maximum, track=True)
                sources = pick(sources, None, winners, window)
        return sources.flatten(-self.window.ndim).long()

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        sent = converted(grad, working(grad.dtype)).flatten(-self.window.ndim)
        total = sent.new_zeros(*sent.shape[:-1], sent.shape[-1] + 1).scatter_add(-1, self._sources(self.first), sent)
        if self.subtracts:
            total = total.scatter_add(-1, self._sources(self.second), -sent)
        return [converted(total[..., 1:], grad.dtype).reshape(grad.shape)]

    def jvp(self, d: Self) -> list[Tensor]:
        padded = torch.nn.functional.pad(d.image.flatten(-self.window.ndim), (1, 0))
        tangent = padded.gather(-1, self._sources(self.first))
        if self.subtracts:
            tangent = tangent - padded.gather(-1, self._sources(self.second))
        return [tangent.reshape(d.image.shape)]


_chain = register(_Chain)


def chain(image: Tensor, window: Window, first: Sequence[Step], second: Sequence[Step] | None) -> Tensor:
    """There is at least one step, and none of 0 times."""
    numbers = [[int(number) for step in steps for number in step] for steps in (first, second or ())]
    return _chain(image, window, numbers[0], numbers[1], subtracts=second is not None)
