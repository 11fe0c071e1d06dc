"""Layers that build an adaptive element for each input. No gradient flows into the pilot."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..elements.ellipses import adaptive_lines, ellipses
from ..elements.ganse import ganse
from ..elements.grown import Grown, amoebas, regse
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
_FLAT = "ellipses", "adaptive_lines"
_OPERATORS = OPERATORS | {"laplacian": laplacian}


def _build(element: str, options: dict[str, Any], ndim: int, shared: bool, pilot: Tensor) -> Neighborhoods:
    options = options if element in _FLAT else {**options, "ndim": ndim}
    return _ELEMENTS[element](pilot, **options, channel_dim=-ndim - 1 if shared and pilot.ndim > ndim else None)


def _pilot(image: Tensor, guide: Tensor | None) -> Tensor:
    return image if guide is None else check_image(guide, "guide")


def _no_pixels(ndim: int) -> Tensor:
    """A pilot on which a new layer can have its options checked."""
    return torch.empty([0] * ndim, device="cpu")


class _AdaptiveMorphology(Layer):
    ndim: ClassVar[int]
    _shown = ("iterations", "shared")

    def __init__(
        self, element: str, operator: str, *, iterations: int = 1, shared: bool = True, **options: Any
    ) -> None:
        """
        Args:
            element: `"regse"`, `"amoebas"`, `"ellipses"`, `"adaptive_lines"` or `"ganse"`.
            operator: `"erosion"`, `"dilation"`, `"opening"`, `"closing"`, `"gradient"`, `"laplacian"`,
                `"white_tophat"`, `"black_tophat"`, `"median"` or `"mean"`.
            iterations: As for the operator.
            shared: Whether all channels of the pilot make one element together, or each its own.
            options: The arguments of the element's function, by name.
        """
        super().__init__()
        check_choice("element", element, _ELEMENTS)
        check_choice("operator", operator, _OPERATORS)
        names = list(inspect.signature(_ELEMENTS[element]).parameters)[1:]
        if self.ndim != 2 and element in _FLAT:
            raise ValueError(f"{element} are flat shapes; for volumes use 'regse', 'amoebas' or 'ganse'")
        known = [name for name in names if name not in ("channel_dim", "ndim")]
        if unknown := set(options) - set(known):
            raise TypeError(f"{element} has no option {unknown.pop()!r}; it takes {', '.join(known)}")
        try:
            _build(element, options, self.ndim, False, _no_pixels(self.ndim))
        except TypeError as error:
            raise TypeError(f"the options of {element} are wrong: {error}") from error
        if options.get("connectivity") is not None:
            options["connectivity"] = as_connectivity(options["connectivity"], self.ndim)
        self.element, self.operator, self.options = element, operator, options
        self.iterations, self.shared = check_int("iterations", iterations, 0), bool(shared)

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        return {**arguments.pop("options"), **arguments}

    def forward(self, image: Tensor, guide: Tensor | None = None) -> Tensor:
        element = _build(self.element, self.options, self.ndim, self.shared, _pilot(check_image(image), guide))
        operator = _OPERATORS[self.operator]
        if self.operator != "mean" or not isinstance(element, Grown) or element._is_symbolic():
            return operator(image, element, iterations=self.iterations)
        with element._forgetting(image):  # the backward pass of a mean needs all members
            return operator(image, element, iterations=self.iterations)

    def extra_repr(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{self.element!r}, {self.operator!r}{self._options()}{options}"


class AdaptiveMorphology2d(_AdaptiveMorphology):
    """An operator on `(..., C, H, W)` images, by an element that follows the input, or a guide. It has no parameters.

    >>> layer = AdaptiveMorphology2d("regse", "opening", size=9, smoothing=1.0)
    >>> layer(torch.rand(2, 8, 16, 16), guide=torch.rand(2, 3, 16, 16)).shape
    torch.Size([2, 8, 16, 16])
    """

    ndim = 2


class AdaptiveMorphology3d(_AdaptiveMorphology):
    """`AdaptiveMorphology2d` for `(..., C, D, H, W)` volumes, by `"regse"`, `"amoebas"` or `"ganse"`.

    >>> AdaptiveMorphology3d("regse", "median", size=7)(torch.rand(2, 4, 6, 8, 8)).shape
    torch.Size([2, 4, 6, 8, 8])
    """

    ndim = 3


class _AdaptiveMRL(Layer):
    ndim: ClassVar[int]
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
        """
        Args:
            channels: The number of channels. A layer with one treats all channels alike.
            size: The number of pixels in a REGSE.
            sigma, impulse: As for `mrl_filter`.
            smoothing, connectivity: As for `regse`. Without smoothing, an impulse gathers pixels like itself.
            shared: Whether all channels of the pilot make one element together, or each its own.
            device, dtype: Those of the parameters.
        """
        super().__init__()
        regse(_no_pixels(self.ndim), size, smoothing=smoothing, connectivity=connectivity, ndim=self.ndim)
        self.channels, self.size, self.shared = check_int("channels", channels, 1), size, bool(shared)
        advise_on_sigma(self, sigma, "(channels, size, sigma)", "it keeps the number of channels")
        self.sigma, self.impulse = check_impulse(sigma, impulse), impulse
        self.smoothing = smoothing
        self.connectivity = None if connectivity is None else as_connectivity(connectivity, self.ndim)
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
        element = _build("regse", options, self.ndim, self.shared, _pilot(check_floats(image), guide))
        parameters = self.heights, self.weights, self.rho, self.mix
        return adaptive_mrl_filter(image, element, *parameters, self.sigma, impulse=self.impulse)

    def extra_repr(self) -> str:
        return f"{self.channels}, size={self.size}{self._options()}"


class AdaptiveMRL2d(_AdaptiveMRL):
    """An MRL filter over the members of each pixel's REGSE, for each channel of `(..., C, H, W)` images.

    The parameters are `heights` and `weights`, of shape `(channels, size)` in the order of growth, and `rho` and
    `mix`, of shape `(channels,)`. A new filter is half adaptive median and half identity.

    >>> AdaptiveMRL2d(4)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class AdaptiveMRL3d(_AdaptiveMRL):
    """`AdaptiveMRL2d` for `(..., C, D, H, W)` volumes, whose REGSEs grow in all three dimensions.

    >>> AdaptiveMRL3d(4)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3
