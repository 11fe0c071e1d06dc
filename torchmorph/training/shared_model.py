"""Lets several starts take turns in one model, so that its hooks and settings hold for all of them."""

from collections.abc import Mapping

import torch
from torch import Tensor


class Start:
    """The values and gradients of the free parameters and the buffers, for the time when they are not in the model."""

    def __init__(self, values: list[Tensor]) -> None:
        self.values = values
        self.gradients: list[Tensor | None] = [None] * len(values)


class SharedModel:
    def __init__(self, model: torch.nn.Module) -> None:
        self.model = model
        self.parameters = {name: x for name, x in model.named_parameters() if x.requires_grad}
        self.tensors = [*self.parameters.values(), *model.buffers()]
        self._current: Start | None = None

    def start(self, changes: Mapping[str, Tensor]) -> Start:
        """The model as it is, but for some parameters. With no changes, this is what is in it now."""
        if not changes:
            self._current = Start([x.detach() for x in self.tensors])
            return self._current
        start = Start([x.detach().clone() for x in self.tensors])
        for name, value in changes.items():
            start.values[list(self.parameters).index(name)].copy_(value)
        return start

    def take(self, start: Start) -> None:
        """Put `start` into the model. If that is interrupted, every start is still whole."""
        if start is self._current:
            return
        if (leaving := self._current) is not None:
            leaving.values = [x.detach().clone() for x in self.tensors]
            leaving.gradients = [x.grad for x in self.tensors]
        self._current = None
        for tensor, value, gradient in zip(self.tensors, start.values, start.gradients, strict=True):
            tensor.detach().copy_(value)
            tensor.grad = gradient
        self._current = start
