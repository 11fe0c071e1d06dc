"""Passes on to SciPy what has no kernel here."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .arrays import as_tensor

#: The other functions of SciPy 1.17's `ndimage`, to tell them from misspelt names where it is not installed.
OTHERS = (
    "affine_transform", "center_of_mass", "convolve", "convolve1d", "correlate", "correlate1d", "extrema",
    "find_objects", "fourier_ellipsoid", "fourier_gaussian", "fourier_shift", "fourier_uniform", "gaussian_filter",
    "gaussian_filter1d", "gaussian_gradient_magnitude", "gaussian_laplace", "generic_filter", "generic_filter1d",
    "generic_gradient_magnitude", "generic_laplace", "geometric_transform", "histogram", "labeled_comprehension",
    "laplace", "map_coordinates", "maximum", "maximum_position", "mean", "median", "minimum", "minimum_position",
    "prewitt", "rotate", "shift", "sobel", "spline_filter", "spline_filter1d", "standard_deviation", "sum",
    "sum_labels", "uniform_filter", "uniform_filter1d", "value_indices", "variance", "vectorized_filter",
    "watershed_ift", "zoom",
)  # fmt: skip


def scipys_names() -> list[str]:
    """Empty where it is not installed."""
    try:
        return importlib.import_module("scipy.ndimage").__all__  # type: ignore[no-any-return]
    except ImportError:
        return []


def scipy_has(name: str) -> bool:
    """Whether it is installed, and the name is still its own: a program may have put our function in its place."""
    if name not in scipys_names():
        return False
    return str(getattr(importlib.import_module("scipy.ndimage"), name).__module__).startswith("scipy.")


def _for_scipy(value: Any) -> Any:
    if isinstance(value, torch.dtype):
        return torch.empty(0, dtype=value).numpy().dtype
    if not isinstance(value, Tensor):
        return value
    if not value.is_cpu or (value.requires_grad and torch.is_grad_enabled()):
        raise TypeError("this function is SciPy's own, which has neither a GPU nor a gradient; pass .detach().cpu()")
    return value.detach().resolve_neg().numpy()


def _from_scipy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_from_scipy, value))
    if not isinstance(value, np.ndarray) or value.dtype == object:
        return value
    return torch.from_numpy(value) if value.dtype.kind == "c" else as_tensor(value)


@functools.cache
def scipys(name: str) -> Callable[..., Any]:
    """SciPy's function, for arrays and for tensors on the CPU. A tensor as its input gives tensors."""
    function = getattr(importlib.import_module("scipy.ndimage"), name)

    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def call(*arguments: Any, **options: Any) -> Any:
        result = function(*map(_for_scipy, arguments), **{key: _for_scipy(x) for key, x in options.items()})
        return (
            _from_scipy(result) if isinstance(arguments[0] if arguments else options.get("input"), Tensor) else result
        )

    call.__module__ = __package__  # where pickle finds it
    return call
