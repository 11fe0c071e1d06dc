"""What all backends agree on about flat extrema that follow one another."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from ..support.dtypes import saturating_sub
from .window import Window


class Pass(NamedTuple):
    window: Window
    maximum: bool


def one_by_one(
    extremum: Callable[..., tuple[Tensor, Tensor]], image: Tensor, first: Sequence[Pass], second: Sequence[Pass] | None
) -> Tensor:
    """A `chain` by a backend's `extremum`."""

    def run(passes: Sequence[Pass]) -> Tensor:
        values = image
        for window, maximum in passes:
            values = extremum(values, None, maximum, False, window)[0]
        return values

    return (run(first) if second is None else saturating_sub(run(first), run(second))).contiguous()
