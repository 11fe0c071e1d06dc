"""Layers with a temperature, the schedule that cools them, and their conversion to hard filters."""

import copy
import math

import torch
from torch import Tensor
from torch.types import Device

from ..support.checks import check_int, check_positive
from ..support.dtypes import working


class Tempered(torch.nn.Module):
    """A layer that may have the parameter `log_temperature`, with a value for each output channel."""

    log_temperature: torch.nn.Parameter | None

    def _add_temperature(self, first: float | None, channels: int, device: Device, dtype: torch.dtype | None) -> None:
        self._first_temperature = None if first is None else check_positive("temperature", first)
        values = None if first is None else torch.nn.Parameter(torch.empty(channels, device=device, dtype=dtype))
        self.register_parameter("log_temperature", values)

    def _reset_temperature(self) -> None:
        if self.log_temperature is not None and self._first_temperature is not None:
            torch.nn.init.constant_(self.log_temperature, math.log(self._first_temperature))

    def _temperature(self) -> Tensor:
        assert self.log_temperature is not None
        return self.log_temperature.to(working(self.log_temperature.dtype)).exp()

    @property
    def temperature(self) -> Tensor | None:
        return None if self.log_temperature is None else self._temperature()


class Annealing:
    """Cools the soft layers of a model. Call it with the step's number after each update, or pass it to `fit`.

    It caps every `log_temperature` at a ceiling that falls geometrically from `start` at step 0 to `end` at
    `steps`. Below the ceiling a temperature learns freely. The schedule has no state, so a resumed run needs none.

    >>> layer = tm.nn.SoftRank2d(1, 3, temperature=1.0)
    >>> round(Annealing(layer, start=1.0, end=0.01, steps=100)(50), 6), round(layer.temperature.item(), 6)
    (0.1, 0.1)
    """

    def __init__(self, model: torch.nn.Module, start: float, end: float, steps: int) -> None:
        """
        Args:
            model: A module with soft layers in it.
            start, end: The ceiling at the first step and at the last.
            steps: How many the cooling takes.
        """
        self.start, self.end = check_positive("start", start), check_positive("end", end)
        self.steps = check_int("steps", steps, 1)
        if end > start:
            raise ValueError(f"end is {end}, but annealing only cools; choose one of at most start={start}")
        self._layers = [x for x in model.modules() if isinstance(x, Tempered) and x.log_temperature is not None]
        if not self._layers:
            raise ValueError("model has no layer with a temperature, such as SoftRank2d or MRL2d(temperature=0.1)")

    def __call__(self, step: int) -> float:
        """Apply the ceiling of this step, and return it."""
        share = min(check_int("step", step, 0) / self.steps, 1)
        ceiling = math.log(self.start) + share * math.log(self.end / self.start)
        for layer in self._layers:
            layer.get_parameter("log_temperature").detach().clamp_(max=ceiling)
        return math.exp(ceiling)


def to_hard(model: torch.nn.Module) -> torch.nn.Module:
    """A copy of `model` for inference, in which every soft rank has become the nearest hard one.

    Args:
        model: Any module. It is left as it is.

    Returns:
        The copy.

    >>> type(to_hard(torch.nn.Sequential(tm.nn.SoftRank2d(1, 3)))[0]).__name__
    'Rank2d'
    """
    hard = {id(x): x.to_hard() for x in model.modules() if isinstance(x, Tempered) and hasattr(x, "to_hard")}  # type: ignore[operator]
    return copy.deepcopy(model, hard)
