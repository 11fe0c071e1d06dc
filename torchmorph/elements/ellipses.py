"""Ellipses that lie along the image's structure.

They follow Landström and Thurley, "Adaptive morphology using tensor-based elliptical structuring elements".
"""

import math

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.reference.ellipses import ellipse_members, largest_area
from ..ops.adaptive import Recipe, made_by
from ..ops.opaque import constant
from ..support.checks import check_image, check_number, check_same_device
from ..support.dtypes import working
from ..support.tracing import is_symbolic
from .neighborhoods import Neighborhoods, Strips
from .orientation import tensor_of
from .pilots import as_floats, exact_float, tamed, with_channels
from .spans import quantise

_LARGEST_AXIS = 2**20
_STRIP = 1 << 20  # members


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

    @constant
    def __init__(self, a: Tensor | float, b: Tensor | float, angle: Tensor | float) -> None:
        self.a, self.b, self.angle = _checked_fields({"a": a, "b": b, "angle": angle})
        super().__init__(self.a.shape, 2, self.a.device)
        self._drawn: tuple[Tensor, Tensor] | None = None
        if not self._is_symbolic():
            self._drawn = self._draw()
            self._reach = int(self.a.maximum(self.b).max()) + 1 if self.a.numel() else 0

    def _draw(self) -> tuple[Tensor, Tensor]:
        for name, field in zip(("a", "b", "angle"), self._sources(), strict=True):
            _check_range(name, field)
        a, b, angle = (field.to(working(field.dtype)) for field in self._sources())
        if (b > a).any():
            a, b, angle = a.maximum(b), a.minimum(b), angle.where(a >= b, angle + math.pi / 2)
        return quantise(a, b, angle)

    @property
    def _table(self) -> tuple[Tensor, Tensor]:
        """The number of each pixel's shape, and the spans of the shapes."""
        if self._drawn is None:  # it was made in a graph, and has left it
            self._drawn = self._draw()
        return self._drawn

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> "Ellipses":
        element = cls(*recipe.source.unbind(-3))
        if recipe.settings:
            element._reach = int(recipe.settings[0])
        return element

    def _recipe(self) -> Recipe:
        return Recipe(torch.stack(self._sources(), -3), "ellipses", [] if self._reach is None else [self._reach], 2)

    def _sources(self) -> tuple[Tensor, ...]:
        return self.a, self.b, self.angle

    def _width(self) -> int:
        return largest_area(self._table[1])

    def _strips(self) -> Strips:
        step = max(_STRIP // (self._width() * self._leading.numel()), 1)
        for begin in range(0, self._pixels, step):
            yield begin, ellipse_members(*self._table, begin, min(begin + step, self._pixels))

    def _reduce(self, values: Tensor, transposed: bool) -> Tensor:
        shapes, spans = self._table
        shapes = shapes.expand(*values.shape[:-1], *self._spatial)
        reduced: Tensor = backend_for(values).ellipse_reduce(values, shapes, spans, transposed)
        return reduced

    def _move(self) -> None:
        self.a, self.b, self.angle = (field.to(self.device) for field in self._sources())
        self._drawn = self._drawn and (self._drawn[0].to(self.device), self._drawn[1].to(self.device))


def _check_range(name: str, field: Tensor) -> None:
    low, high = map(float, field.aminmax()) if field.numel() else (0, 0)
    if not (-_LARGEST_AXIS if name == "angle" else 0) <= low <= high <= _LARGEST_AXIS:
        kind = "finite angles" if name == "angle" else f"lengths from 0 to {_LARGEST_AXIS}"
        raise ValueError(f"{name} must hold {kind}, but ranges from {low} to {high}")


def _checked_fields(given: dict[str, Tensor | float]) -> list[Tensor]:
    tensors = {name: check_image(x, name) for name, x in given.items() if not isinstance(x, (int, float))}
    shapes = {name: tuple(x.shape) for name, x in tensors.items()}
    if not any(x.ndim >= 2 for x in tensors.values()):
        raise ValueError(f"one of a, b and angle must be a tensor of shape (..., H, W), got {shapes or 'only numbers'}")
    first_name, first = next(iter(tensors.items()))
    fields = []
    for name, value in given.items():
        field = tensors[name] if name in tensors else torch.tensor(value, device=first.device)
        check_same_device(name, field, first_name, first)
        fields.append(field.detach().clone() if field.is_floating_point() else field.float())
    try:
        return list(torch.broadcast_tensors(*fields))
    except RuntimeError as error:
        raise ValueError(f"a, b and angle must broadcast to one shape, got {shapes}") from error


def _orientation(
    pilot: Tensor, max_axis: float, bandwidth: float | None, smoothing: float, channel_dim: int | None
) -> tuple[Tensor, ...]:
    """How much each pixel has one direction, from 0 to 1, and the angle of that direction."""
    check_number("max_axis", max_axis, 0, _LARGEST_AXIS)
    bandwidth = check_number("bandwidth", max_axis if bandwidth is None else bandwidth, 0)
    channels, smoothing = with_channels("pilot", pilot, channel_dim, 2), check_number("smoothing", smoothing, 0)
    if not is_symbolic(pilot):
        return orientation_from(channels, bandwidth, smoothing)
    recipe = Recipe(channels, "pilot", [bandwidth, smoothing], 2)
    return made_by("orient", recipe, (2, *channels.shape[-2:]), exact_float(pilot.dtype)).unbind(-3)


def orientation_from(channels: Tensor, bandwidth: float, smoothing: float) -> tuple[Tensor, Tensor]:
    channels = tamed(as_floats("pilot", channels, 2), 2)
    if channels.numel():
        # A power of two changes no rounding, and keeps the squares in range whatever the image's scale.
        dims = (-3, -2, -1)
        largest = channels.amax(dims, keepdim=True).maximum(-channels.amin(dims, keepdim=True))
        mantissa = largest.frexp().mantissa
        channels = channels / (largest / (2 * mantissa)).where(largest > 0, 1)
    xx, xy, yy = tensor_of(channels, bandwidth, smoothing)
    shapes: tuple[Tensor, Tensor] = backend_for(xx).ellipse_shapes(xx, xy, yy)
    return shapes


@constant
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

    >>> edge = (torch.arange(21) > 10).expand(21, 21)
    >>> ellipses(edge, 4).mask((10, 10)).sum(dim=0).max()
    tensor(9)
    """
    coherence, angle = _orientation(pilot, max_axis, bandwidth, smoothing, channel_dim)
    b = (1 - coherence).mul_(max_axis / 2)
    element = Ellipses(max_axis - b, b, angle)
    element._reach = int(max_axis) + 1  # another part of the image may have longer ones
    return element


@constant
def adaptive_lines(
    pilot: Tensor,
    max_axis: float,
    bandwidth: float | None = None,
    *,
    smoothing: float = 0.95,
    channel_dim: int | None = None,
) -> Ellipses:
    """Lines that reach `max_axis` to either side, at the angles of `ellipses`, whose arguments they take.

    They keep thinner structures than ellipses do, but draw false lines into noise.
    """
    return Ellipses(float(max_axis), 0.0, _orientation(pilot, max_axis, bandwidth, smoothing, channel_dim)[1])
