"""Selections over a fixed window, and the two linear maps that are their derivatives."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.window import Window, new_winners, optional_output
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .primitive import Primitive, Tensors
from .window import LEAST_CHECKED_PIXELS, WINDOW, checked_window, window_of


def _routed_window(arguments: Sequence[Any]) -> Window:
    """Routing keeps an offset for each position along each axis, which for a long signal outweighs the result."""
    image, window = arguments[0], window_of(arguments)
    if image.numel() > LEAST_CHECKED_PIXELS and image.is_cpu:
        size = image.numel() * max(image.element_size(), 4) + 8 * sum(image.shape[-window.ndim :])
        check_memory(size, f"a derivative of shape {tuple(image.shape)}")
    return window


class _Pick(Primitive):
    schema = f"pick(Tensor image, Tensor? heights, Tensor winners, {WINDOW}) -> Tensor"
    operands = 3

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).pick(*arguments[:3], _routed_window(arguments))

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        return image.new_empty(image.shape)

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return [operands[2]]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return *spread(grads[0], saved[0], needed[1], *options), None

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        return [pick(tangents[0], tangents[1], saved[0], *options)]


class _Spread(Primitive):
    schema = f"spread(Tensor values, Tensor winners, bool with_heights, {WINDOW}) -> (Tensor, Tensor)"
    operands = 2
    results = 2

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).spread(*arguments[:3], _routed_window(arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, Tensor]:
        values, _, with_heights = arguments[:3]
        window = window_of(arguments)
        return values.new_empty(values.shape), optional_output(values, window, with_heights, window.per_cell(values))

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        return [operands[1]]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return pick(grads[0], grads[1] if options[0] else None, saved[0], *window_of(options)), None

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        return tuple(spread(tangents[0], saved[0], *options))


class _Selection(Primitive):
    """Takes an image and heights, then its own options, `track` and a window. Returns values and winners."""

    operands = 2
    _TRACK = -6  # the position of `track` among the arguments

    def subtracts_heights(self, options: Sequence[Any]) -> bool:
        return False

    def compute(self, *arguments: Any) -> Any:
        kernel = getattr(backend_for(arguments[0]), self.name)
        return kernel(*arguments[: self._TRACK + 1], checked_window(arguments[0], arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, Tensor]:
        image = arguments[0]
        return image.new_empty(image.shape), new_winners(image, window_of(arguments), arguments[self._TRACK])

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        if not options[self._TRACK]:  # a graph that was traced without gradients is run with them
            outputs = self.op(*operands, *options[: self._TRACK], True, *window_of(options))
        return [outputs[1]]

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        to_image, to_heights = spread(grads[0], saved[0], needed[1], *window_of(options))
        return to_image, -to_heights if needed[1] and self.subtracts_heights(options) else to_heights

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        d_image, d_heights = tangents
        if d_image is None:
            d_image = torch.zeros_like(saved[0], dtype=d_heights.dtype)
        if d_heights is not None and self.subtracts_heights(options):
            d_heights = -d_heights
        return [pick(d_image, d_heights, saved[0], *window_of(options))]


class _Extremum(_Selection):
    schema = f"extremum(Tensor image, Tensor? heights, bool maximum, bool track, {WINDOW}) -> (Tensor, Tensor)"

    def subtracts_heights(self, options: Sequence[Any]) -> bool:
        return not options[0]


class _Rank(_Selection):
    schema = f"rank(Tensor image, Tensor? heights, int rank, float quantile, bool track, {WINDOW}) -> (Tensor, Tensor)"

    def compute(self, *arguments: Any) -> Any:
        wanted, window = arguments[2], window_of(arguments)
        if wanted not in (0, -1):
            check_rank(wanted, window.volume if is_for_onnx() else window.cell_count)
        return super().compute(*arguments)


def check_rank(rank: int, count: int) -> None:
    if count and not -count <= rank < count:
        raise ValueError(
            f"rank is {rank}, but the element has at most {count} cells; choose one from {-count} to {count - 1}"
        )


pick, spread, extremum, rank = _Pick(), _Spread(), _Extremum(), _Rank()
