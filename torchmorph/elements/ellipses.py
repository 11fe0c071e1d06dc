"""Ellipses that lie along the image's structure.

They follow Landström and Thurley, "Adaptive morphology using tensor-based elliptical structuring elements".
"""

import torch
from torch import Tensor

from ..ops.adaptive.pilots import orient
from ..ops.adaptive.sets import cache_breaker
from ..ops.adaptive.spans import LARGEST_AXIS, Spans, draw_ellipses
from ..support.checks import check_image, check_number, check_same_device
from .neighborhoods import Neighborhoods
from .pilots import check_plane, with_channels


class Ellipses(Neighborhoods):
    """An ellipse around each pixel, cut off at the image's edges.

    Shapes are drawn to half a pixel and one degree, with semi-axes half a pixel longer than asked, and always
    hold their digital major axis.

    Args:
        a: The semi-axis along `angle`, in pixels. The three broadcast to a shape `(..., H, W)`.
        b: The semi-axis across it.
        angle: In radians, from +x (columns) towards +y (rows).

    >>> Ellipses(torch.full((3, 5), 1.0), 0.0, 0.0).mask((1, 2)).int()
    tensor([[0, 0, 0, 0, 0],
            [0, 1, 1, 1, 0],
            [0, 0, 0, 0, 0]], dtype=torch.int32)
    """

    def __init__(self, a: Tensor | float, b: Tensor | float, angle: Tensor | float) -> None:
        self._draw(a, b, angle, -1.0)

    def _draw(self, a: Tensor | float, b: Tensor | float, angle: Tensor | float, length: float) -> None:
        """`length` is `a + b`, or -1. It gives `tiled` a reach, since another tile may have longer ellipses."""
        self.a, self.b, self.angle = _checked_fields({"a": a, "b": b, "angle": angle})
        check_plane(self.a.shape[-2:])
        shapes, table = draw_ellipses(self.a, self.b, self.angle, cache_breaker(), length)
        super().__init__(Spans(shapes, shapes.shape[-2:], int(length) + 1 if length >= 0 else -1, table))

    def _move(self) -> None:
        self.a, self.b, self.angle = (field.to(self.device) for field in (self.a, self.b, self.angle))


def _checked_fields(given: dict[str, Tensor | float]) -> list[Tensor]:
    tensors = {name: check_image(x, name) for name, x in given.items() if not isinstance(x, (int, float))}
    shapes = {name: tuple(x.shape) for name, x in tensors.items()}
    if not any(x.ndim >= 2 for x in tensors.values()):
        raise ValueError(f"one of a, b and angle must be a tensor of shape (..., H, W), got {shapes or 'only numbers'}")
    first_name, first = next(iter(tensors.items()))
    fields = []
    for name, value in given.items():
        field = torch.full((), value, device=first.device) if isinstance(value, (int, float)) else tensors[name]
        check_same_device(name, field, first_name, first)
        fields.append(field.detach().clone() if field.is_floating_point() else field.float())
    try:
        return list(torch.broadcast_tensors(*fields))
    except RuntimeError as error:
        raise ValueError(f"a, b and angle must broadcast to one shape, got {shapes}") from error


def _orientation(
    pilot: Tensor, max_axis: float, bandwidth: float | None, smoothing: float, channel_dim: int | None
) -> tuple[Tensor, Tensor]:
    check_number("max_axis", max_axis, 0, LARGEST_AXIS)
    bandwidth = check_number("bandwidth", max_axis if bandwidth is None else bandwidth, 0)
    channels, smoothing = with_channels("pilot", pilot, channel_dim, 2), check_number("smoothing", smoothing, 0)
    return orient(channels, bandwidth=bandwidth, smoothing=smoothing)


def _sharing(a: Tensor | float, b: Tensor | float, angle: Tensor, max_axis: float) -> Ellipses:
    element = object.__new__(Ellipses)
    element._draw(a, b, angle, float(max_axis))
    return element


def ellipses(
    pilot: Tensor,
    max_axis: float,
    bandwidth: float | None = None,
    *,
    smoothing: float = 0.95,
    channel_dim: int | None = None,
) -> Ellipses:
    """Ellipses that stretch along edges and ridges, and relax into discs where there is no direction.

    The semi-axes share `max_axis` as the eigenvalues of the `structure_tensor` share their sum. So a flat zone
    gives a disc of radius `max_axis / 2`, and a straight edge a line that reaches `max_axis` to either side.

    Args:
        pilot: The image to follow, of shape `(..., H, W)`. Its scale does not matter.
        max_axis: The sum of the two semi-axes, in pixels.
        bandwidth: The radius over which the direction is measured; `max_axis` by default.
        smoothing: The standard deviation of a Gaussian blur on the pilot.
        channel_dim: The dimension of a colour pilot's channels, which share one element.

    Returns:
        An `Ellipses` element for images of the pilot's size.

    >>> edge = (torch.arange(21) > 10).expand(21, 21)
    >>> ellipses(edge, 4).mask((10, 10)).sum(dim=0).max()
    tensor(9)
    """
    coherence, angle = _orientation(pilot, max_axis, bandwidth, smoothing, channel_dim)
    b = (1 - coherence) * (max_axis / 2)
    return _sharing(max_axis - b, b, angle, max_axis)


def adaptive_lines(
    pilot: Tensor,
    max_axis: float,
    bandwidth: float | None = None,
    *,
    smoothing: float = 0.95,
    channel_dim: int | None = None,
) -> Ellipses:
    """Lines that reach `max_axis` to either side, at the angles of `ellipses`.

    They keep thinner structures than ellipses do, but draw false lines into noise.

    Args:
        pilot: The image that the lines follow, of shape `(..., H, W)`.
        max_axis: How far a line reaches to either side, in pixels.
        bandwidth, smoothing, channel_dim: As for `ellipses`.

    Returns:
        An adaptive element for images of the pilot's size.

    >>> adaptive_lines(torch.arange(9.0).expand(9, 9), 2).area()[4, 4]
    tensor(5)
    """
    _, angle = _orientation(pilot, max_axis, bandwidth, smoothing, channel_dim)
    return _sharing(float(max_axis), 0.0, angle, max_axis)
