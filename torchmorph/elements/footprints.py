"""Footprints of the usual shapes, as bool tensors whose origin is the cell `size // 2`."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..backends.window import neighbourhood
from ..support.checks import check_int, check_memory, check_ndim, check_number, check_spacing


def check_box(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"{name} must have 1, 2 or 3 sizes, got {shape}")
    sizes = tuple([check_int(f"each size of {name}", size) for size in shape])
    if min(sizes) < 1:
        raise ValueError(f"{name} is an empty box of shape {shape}; every size must be at least 1")
    return sizes


def _distances(radius: float, ndim: int) -> list[Tensor]:
    """The distance from the centre along each axis of the cube that holds a ball."""
    reach = int(check_number("radius", radius, 0))
    check_memory(8 * (2 * reach + 1) ** ndim, f"a footprint of radius {radius}")
    axis = torch.arange(-reach, reach + 1, device="cpu").abs()
    return [axis.view(-1, *[1] * trailing) for trailing in reversed(range(ndim))]


def box(*shape: int) -> Tensor:
    """A full line, rectangle or cuboid, with one size for each dimension.

    Args:
        *shape: One, two or three sizes.

    Returns:
        A bool tensor of that shape, all true.

    >>> box(2, 3).int()
    tensor([[1, 1, 1],
            [1, 1, 1]], dtype=torch.int32)
    """
    shape = check_box("shape", shape)
    check_memory(math.prod(shape), f"a box of shape {shape}")
    return torch.ones(shape, dtype=torch.bool, device="cpu")


def euclidean_ball(radius: float, spacing: float | Sequence[float] | None, ndim: int) -> Tensor:
    if spacing is None:
        first, *others = (steps * steps for steps in _distances(radius, ndim))
        return sum(others, first) <= int(radius * radius + 1e-9)
    sizes, radius = check_spacing(spacing, ndim), check_number("radius", radius, 0) * (1 + 1e-12)
    reaches = [int(radius / size) for size in sizes]
    check_memory(9 * math.prod(2 * reach + 1 for reach in reaches), f"a footprint of radius {radius:g} at that spacing")
    squares = torch.zeros((), dtype=torch.float64, device="cpu")
    for reach, size in zip(reaches, sizes, strict=True):
        squares = squares[..., None] + (torch.arange(-reach, reach + 1, dtype=torch.float64, device="cpu") * size) ** 2
    return squares <= radius * radius


def disk(radius: float, spacing: float | Sequence[float] | None = None) -> Tensor:
    """The pixels no farther than `radius` from the centre, as in scikit-image.

    Args:
        radius: In pixels, or in the units of `spacing`.
        spacing: The size of a pixel, for both axes or for each.

    Returns:
        A bool tensor with two odd sizes.

    >>> disk(2).sum(dim=1)
    tensor([1, 3, 5, 3, 1])
    >>> disk(2, spacing=(2, 1)).sum(dim=1)
    tensor([1, 5, 1])
    """
    return euclidean_ball(radius, spacing, 2)


def ball(radius: float, spacing: float | Sequence[float] | None = None) -> Tensor:
    """`disk` for volumes. `ball(5, spacing=(2.5, 0.7, 0.7))` is 5 mm in a scan with slices of 2.5 mm.

    Args:
        radius: In voxels, or in the units of `spacing`.
        spacing: The size of a voxel, for all axes or for each.

    Returns:
        A bool tensor with three odd sizes.

    >>> ball(5, spacing=(2.5, 0.7, 0.7)).shape
    torch.Size([5, 15, 15])
    """
    return euclidean_ball(radius, spacing, 3)


def diamond(radius: int, ndim: int = 2) -> Tensor:
    """The cells within `radius` steps along the axes: a cross for radius 1, an octahedron in 3-D.

    Args:
        radius: In steps.
        ndim: The number of dimensions.

    Returns:
        A bool tensor of `2 * radius + 1` along each.

    >>> diamond(1).int()
    tensor([[0, 1, 0],
            [1, 1, 1],
            [0, 1, 0]], dtype=torch.int32)
    """
    check_ndim(ndim)
    first, *others = _distances(check_int("radius", radius), ndim)
    return sum(others, first) <= radius


def unit_ball(connectivity: int, ndim: int) -> Tensor | tuple[int, ...]:
    """A pixel and its neighbours."""
    mask = neighbourhood(connectivity, ndim).mask
    return (3,) * ndim if mask is None else mask


def octagon(radius: int) -> Tensor:
    """The regular octagon whose eight sides lie `radius` from the centre, to the nearest pixel.

    Args:
        radius: In pixels.

    Returns:
        A square bool tensor of side `2 * radius + 1`.

    >>> octagon(3).sum(dim=1)
    tensor([3, 5, 7, 7, 7, 5, 3])
    """
    y, x = _distances(check_int("radius", radius), 2)
    return y + x <= round(radius * math.sqrt(2))


def line(length: int, angle: float) -> Tensor:
    """A digital line of `length` pixels through the origin.

    Args:
        length: The number of pixels.
        angle: In radians, from +x (columns) towards +y (rows), so it turns clockwise on screen.

    Returns:
        A 2-D bool tensor.

    >>> line(3, math.pi / 4).int()
    tensor([[1, 0, 0],
            [0, 1, 0],
            [0, 0, 1]], dtype=torch.int32)
    """
    length, angle = check_int("length", length, 1), check_number("angle", angle)
    steep = abs(math.sin(angle)) > abs(math.cos(angle)) + 1e-9
    slope = 1 / math.tan(angle) if steep else math.tan(angle)
    check_memory(length * (64 + length * abs(slope)), f"a line of length {length}")
    # Halves round away from the origin, so that a line of odd length is symmetric.
    across = [
        int(math.copysign(abs(t * slope) + 0.5 + 1e-9, t * slope)) for t in range(-(length // 2), (length + 1) // 2)
    ]
    before, after = -min(across), max(across)
    size = 2 * before if before > after else 2 * after + 1
    footprint = torch.arange(size, device="cpu")[:, None] == torch.tensor(across, device="cpu") + size // 2
    return footprint.T.contiguous() if steep else footprint
