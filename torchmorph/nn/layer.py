"""What all layers share."""

import contextlib
import inspect
from collections.abc import Iterator
from typing import Any, ClassVar

import torch
from torch import Tensor


@contextlib.contextmanager
def in_mode(model: torch.nn.Module, training: bool) -> Iterator[None]:
    modes = [(module, module.training) for module in model.modules()]
    try:
        model.train(training)
        yield
    finally:
        for module, mode in modes:
            module.training = mode


@contextlib.contextmanager
def evaluating(model: torch.nn.Module) -> Iterator[None]:
    with torch.no_grad(), in_mode(model, training=False):
        yield


class Layer(torch.nn.Module):
    """Keeps each argument of its constructor in an attribute of that name, unless it only starts a parameter."""

    #: The arguments that `extra_repr` shows when they are not at their defaults.
    _shown: ClassVar[tuple[str, ...]] = ()

    def _arguments(self) -> dict[str, Any]:
        """The arguments that, with the state dict, make this layer again."""
        names = [name for name in inspect.signature(type(self)).parameters if hasattr(self, name)]
        return {name: getattr(self, name) for name in names if not isinstance(getattr(self, name), Tensor)}

    def _options(self) -> str:
        """`, name=value` for each argument that is not at its default."""
        defaults = {name: x.default for name, x in inspect.signature(type(self)).parameters.items()}
        values = {name: getattr(self, name) for name in self._shown}
        return "".join(f", {name}={value!r}" for name, value in values.items() if value != defaults.get(name))
