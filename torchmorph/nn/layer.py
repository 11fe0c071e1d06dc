"""What all layers share."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor
from torch.fx import Proxy

from ..support.devices import autocast_dtype
from ..support.internals import has_forward_hooks

Module = TypeVar("Module", bound=torch.nn.Module)

_HALVES = torch.float16, torch.bfloat16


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
    #: A loss does not, and so keeps its precision under autocast.
    _returns_image: ClassVar[bool] = True
    _follows_autocast = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if inspect.isfunction(forward := vars(cls).get("forward")):
            cls.forward = _as_a_layer(forward)

    @property
    def _itself(self) -> "Layer":
        """A graph of `torch.fx` names a module by its path, and the one that is traced has no other."""
        return self

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._shown}

    def _arguments(self) -> dict[str, Any]:
        """The arguments that, with the state dict, make this layer again."""
        names = [name for name in inspect.signature(type(self)).parameters if hasattr(self, name)]
        return {name: getattr(self, name) for name in names if not isinstance(getattr(self, name), Tensor)}

    def _options(self) -> str:
        """`, name=value` for each argument that is not at its default."""
        defaults = {name: x.default for name, x in inspect.signature(type(self)).parameters.items()}
        return "".join(f", {name}={x!r}" for name, x in self._settings().items() if x != defaults.get(name))


def follow_autocast(model: Module, enabled: bool = True) -> Module:
    """Have the morphology layers of a model answer float32 inputs in the autocast dtype too, as a convolution does.

    Under `torch.autocast`, a layer computes in float32, and answers an input of the autocast dtype in that dtype. By
    default a float32 input keeps its precision, as with `MaxPool2d`. The setting is not part of a state dict or a
    model file.

    Args:
        model: A layer, or any module that holds some. It is changed in place.
        enabled: False restores the default.

    Returns:
        The model.

    >>> with torch.autocast("cpu", torch.bfloat16):
    ...     follow_autocast(tm.nn.Dilation2d(1, 3))(torch.rand(1, 1, 8, 8)).dtype
    torch.bfloat16
    """
    if isinstance(model, Layer):  # what it holds is its inside
        model._follows_autocast = bool(enabled)
    else:
        for child in model.children():
            follow_autocast(child, enabled)
    return model


def _as_a_layer(forward: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a `forward` one node of a symbolic trace, and gives its result the dtype that autocast asks for."""

    def run(self: Layer, *arguments: Any, **options: Any) -> Any:
        image: Any = arguments[0] if arguments else options.get("image", options.get("prediction"))
        if isinstance(image, Proxy):
            return _recorded(self, image.tracer, arguments, options)
        dtype = _result_dtype(self, image)
        if dtype is None:
            return forward(self, *arguments, **options)
        wide = image.float()
        result = (
            forward(self, wide, *arguments[1:], **options) if arguments else forward(self, **options | {"image": wide})
        )
        return result.to(dtype) if isinstance(result, Tensor) else result

    run.__code__ = run.__code__.replace()  # torch.compile keeps only a few graphs for each code object
    return functools.wraps(forward)(run)


def _result_dtype(layer: Layer, image: Any) -> torch.dtype | None:
    """That of autocast, if it applies."""
    if not (isinstance(image, Tensor) and layer._returns_image):
        return None
    if layer._follows_autocast:
        return autocast_dtype(image.device) if image.dtype in (torch.float32, *_HALVES) else None
    return image.dtype if image.dtype in _HALVES and image.dtype == autocast_dtype(image.device) else None


def _recorded(layer: Layer, tracer: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    path = tracer.path_of_module(layer)
    if path and has_forward_hooks(layer):  # the tracer is recording those, so they must not run again
        itself = tracer.create_proxy("get_attr", path, (), {})
        return tracer.create_proxy("call_method", "forward", (itself, *arguments), options)
    return tracer.create_proxy("call_module", path or "_itself", arguments, options)
