"""Connected operators."""

import torch
from torch import Tensor

from .extension import call, new_output


def _readable(image: Tensor) -> Tensor:
    """The kernels for masks read whole runs."""
    return image.contiguous() if image.dtype == torch.bool else image


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    result = new_output(marker)
    call("reconstruct", _readable(marker), _readable(mask), bright, connectivity, ndim, result)
    return result


def area_filter(image: Tensor, area: int, bright: bool, connectivity: int, ndim: int) -> Tensor:
    result = new_output(image)
    call("area_filter", _readable(image), area, bright, connectivity, ndim, result)
    return result


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    result = new_output(codes)
    call("zone_minimum", image, codes.contiguous(), connectivity, ndim, result)
    return result
