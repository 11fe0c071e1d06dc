"""Reductions over shapes that are one span of columns in each row."""

from torch import Tensor

from ..members import neutral_like
from .extension import call


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    result = neutral_like(values)
    call("ellipse_reduce", values.view(shapes.shape), shapes, spans, transposed, result.view(shapes.shape))
    return result
