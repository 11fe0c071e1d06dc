"""Reductions over shapes that are one span of columns in each row."""

from torch import Tensor

from .extension import call, new_output


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    result = new_output(values).zero_() if transposed else new_output(values)
    call("ellipse_reduce", values.view(*shapes.shape, -1), shapes, spans, transposed, result.view(*shapes.shape, -1))
    return result
