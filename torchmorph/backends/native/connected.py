"""Connected operators."""

from torch import Tensor

from .extension import call, new_output


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    result = new_output(marker)
    call("reconstruct", marker, mask, bright, connectivity, ndim, result)
    return result


def area_filter(image: Tensor, area: int, bright: bool, connectivity: int, ndim: int) -> Tensor:
    result = new_output(image)
    call("area_filter", image, area, bright, connectivity, ndim, result)
    return result


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    result = new_output(codes)
    call("zone_minimum", image, codes.contiguous(), connectivity, ndim, result)
    return result
