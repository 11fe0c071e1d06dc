"""Layers that build an adaptive element for each input. No gradient flows into the pilot."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.types import Device

from ..elements.ellipses import adaptive_lines, ellipses
from ..elements.ganse import ganse
from ..elements.grown import Grown, amoebas, regse
from ..elements.member_values import forgetting
from ..elements.neighborhoods import Neighborhoods
from ..functional.by_name import OPERATORS
from ..functional.mrl import Impulse, adaptive_mrl_filter, check_impulse
from ..functional.residuals import laplacian
from ..support.checks import as_connectivity, check_choice, check_image, check_int
from .layer import Layer
from .mrl import advise_on_sigma, check_floats

_ELEMENTS: dict[str, Callable[..., Neighborhoods]] = {
    make.__name__: make for make in (regse, amoebas, ellipses, adaptive_lines, ganse)
}
_OPERATORS = OPERATORS | {"laplacian": laplacian}


def _build(element: str, options: dict[str, Any], shared: bool, image: Tensor, guide: Tensor | None) -> Neighborhoods:
    pilot = image if guide is None else check_image(guide, "guide")
    return _ELEMENTS[element](pilot, **options, channel_dim=-3 if shared and pilot.ndim > 2 else None)


class AdaptiveMorphology2d(Layer):
    """An operator on `(..., C, H, W)` images, by an element that follows the input, or a guide. It has no parameters.

    Args:
        element: `"regse"`, `"amoebas"`, `"ellipses"`, `"adaptive_lines"` or `"ganse"`.
        operator: `"erosion"`, `"dilation"`, `"opening"`, `"closing"`, `"gradient"`, `"laplacian"`, `"white_tophat"`,
            `"black_tophat"`, `"median"` or `"mean"`.
        iterations: As for the operator.
        shared: Whether all channels of the pilot make one element together, or each its own.
        options: The arguments of the element's function, by name.

    >>> layer = AdaptiveMorphology2d("regse", "opening", size=9, smoothing=1.0)
    >>> layer(torch.rand(2, 8, 16, 16), guide=torch.rand(2, 3, 16, 16)).shape
    torch.Size([2, 8, 16, 16])
    """

    _shown = ("iterations", "shared")

    def __init__(
        self, element: str, operator: str, *, iterations: int = 1, shared: bool = True, **options: Any
    ) -> None:
        super().__init__()
        check_choice("element", element, _ELEMENTS)
        check_choice("operator", operator, _OPERATORS)
        names = list(inspect.signature(_ELEMENTS[element]).parameters)[1:]
        known = [name for name in names if name not in ("channel_dim", "ndim")]
        if unknown := set(options) - set(known):
            raise TypeError(f"{element} has no option {unknown.pop()!r}; it takes {', '.join(known)}")
        try:
            _ELEMENTS[element](torch.empty(0, 0, device="cpu"), **options)  # checks the values now
        except TypeError as error:
            raise TypeError(f"the options of {element} are wrong: {error}") from error
        if options.get("connectivity") is not None:
            options["connectivity"] = as_connectivity(options["connectivity"], 2)
        self.element, self.operator, self.options = element, operator, options
        self.iterations, self.shared = check_int("iterations", iterations, 0), bool(shared)

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        return {**arguments.pop("options"), **arguments}

    def forward(self, image: Tensor, guide: Tensor | None = None) -> Tensor:
        element = _build(self.element, self.options, self.shared, check_image(image), guide)
        operator = partial(_OPERATORS[self.operator], iterations=self.iterations)
        if self.operator != "mean" or not isinstance(element, Grown) or element._is_symbolic():
            return operator(image, element)
        # The backward pass of a mean needs all members, so it grows them again. The caller may change the image.
        return forgetting(lambda x: operator(x, copy.copy(element)), image.clone())

    def extra_repr(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{self.element!r}, {self.operator!r}{self._options()}{options}"


class AdaptiveMRL2d(Layer):
    """An MRL filter over the members of each pixel's REGSE, for each channel of `(..., C, H, W)` images.

    The parameters are `heights` and `weights`, of shape `(channels, size)` in the order of growth, and `rho` and
    `mix`, of shape `(channels,)`. A new filter is half adaptive median and half identity.

    Args:
        channels: The number of channels. A layer with one treats all channels alike.
        size: The number of pixels in a REGSE.
        sigma: As for `mrl_filter`, and so is `impulse`.
        smoothing: As for `regse`, and so is `connectivity`. Without it, an impulse gathers pixels like itself.
        shared: Whether all channels of the pilot make one element together, or each its own.
    """

    ndim = 2
    _shown = ("sigma", "impulse", "smoothing", "connectivity", "shared")

    def __init__(
        self,
        channels: int = 1,
        size: int = 9,
        sigma: float = 1e-3,
        *,
        impulse: Impulse = "gaussian",
        smoothing: float = 1.0,
        connectivity: int | None = None,
        shared: bool = True,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        regse(torch.empty(0, 0, device="cpu"), size, smoothing=smoothing, connectivity=connectivity)  # checks them now
        self.channels, self.size, self.shared = check_int("channels", channels, 1), size, bool(shared)
        advise_on_sigma(self, sigma, "(channels, size, sigma)", "it keeps the number of channels")
        self.sigma, self.impulse = check_impulse(sigma, impulse), impulse
        self.smoothing = smoothing
        self.connectivity = None if connectivity is None else as_connectivity(connectivity, 2)
        self.heights, self.weights, self.rho, self.mix = (
            torch.nn.Parameter(torch.empty(channels, *shape, device=device, dtype=dtype))
            for shape in ((size,), (size,), (), ())
        )
        self.reset_parameters()

    def reset_parameters(self) -> None:
        with torch.no_grad():
            self.heights.zero_()
            self.weights.zero_()[:, 0] = 1
            self.rho.zero_()
            self.mix.fill_(0.5)

    def forward(self, image: Tensor, guide: Tensor | None = None) -> Tensor:
        options = {"size": self.size, "smoothing": self.smoothing, "connectivity": self.connectivity}
        element = _build("regse", options, self.shared, check_floats(image), guide)
        parameters = self.heights, self.weights, self.rho, self.mix
        return adaptive_mrl_filter(image, element, *parameters, self.sigma, impulse=self.impulse)

    def extra_repr(self) -> str:
        return f"{self.channels}, size={self.size}{self._options()}"
