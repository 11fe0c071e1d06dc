"""`kornia.morphology`, and `median_blur` of `kornia.filters`. `max_val` and `engine` have no effect."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import torch
from torch import Tensor

from ..functional import morphology, residuals
from ..functional.rank import median_filter
from ..support.checks import check_choice, check_image, per_axis
from ..support.dtypes import floating

__all__ = ["bottom_hat", "closing", "dilation", "erosion", "gradient", "median_blur", "opening", "top_hat"]

_PADDINGS = ("constant", "reflect", "replicate", "circular")


def _check_batch(name: str, tensor: Tensor) -> None:
    if check_image(tensor, name).ndim != 4:
        raise ValueError(f"{name} must have the shape (B, C, H, W), got {tuple(tensor.shape)}")


def _applied(
    operator: Callable[..., Tensor],
    tensor: Tensor,
    kernel: Tensor,
    heights: Tensor | None,
    origin: Sequence[int] | None,
    border: str,
    fill: float,
) -> Tensor:
    _check_batch("tensor", tensor)
    check_choice("border_type", border, ("geodesic", *_PADDINGS))
    if check_image(kernel, "kernel").ndim != 2:
        raise ValueError(f"kernel must have two dimensions, got the shape {tuple(kernel.shape)}")
    if heights is None and kernel.is_floating_point():
        tensor = tensor.to(torch.promote_types(tensor.dtype, kernel.dtype))
    options = {"border": "ignore" if border == "geodesic" else border, "fill": fill if border == "constant" else None}
    return operator(tensor, kernel != 0, heights, origin=None if origin is None else list(origin), **options)


def dilation(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `dilation`."""
    return _applied(morphology.dilation, tensor, kernel, structuring_element, origin, border_type, border_value)


def erosion(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `erosion`."""
    return _applied(morphology.erosion, tensor, kernel, structuring_element, origin, border_type, border_value)


def opening(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `opening`."""
    return _applied(morphology.opening, tensor, kernel, structuring_element, origin, border_type, border_value)


def closing(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `closing`."""
    return _applied(morphology.closing, tensor, kernel, structuring_element, origin, border_type, border_value)


def gradient(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `gradient`."""
    return _applied(residuals.gradient, tensor, kernel, structuring_element, origin, border_type, border_value)


def top_hat(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `top_hat`."""
    return _applied(residuals.white_tophat, tensor, kernel, structuring_element, origin, border_type, border_value)


def bottom_hat(
    tensor: Tensor,
    kernel: Tensor,
    structuring_element: Tensor | None = None,
    origin: Sequence[int] | None = None,
    border_type: str = "geodesic",
    border_value: float = 0.0,
    max_val: float = 1e4,
    engine: str = "auto",
) -> Tensor:
    """kornia's `bottom_hat`."""
    return _applied(residuals.black_tophat, tensor, kernel, structuring_element, origin, border_type, border_value)


def median_blur(input: Tensor, kernel_size: tuple[int, int] | int, border_type: str = "reflect") -> Tensor:
    """kornia's `median_blur`. Integers give floats."""
    _check_batch("input", input)
    size, border = per_axis("kernel_size", kernel_size, 2, 1), cast(Any, str(border_type).lower())
    check_choice("border_type", border, _PADDINGS)
    if not size[0] % 2 == size[1] % 2 == 1:
        raise ValueError(f"kernel_size must be odd, got {kernel_size}")
    return median_filter(input.to(floating(input.dtype)), size, border=border)
