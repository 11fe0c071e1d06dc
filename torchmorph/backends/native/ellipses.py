"""Reductions over shapes that are one span of columns in each row."""

from functools import partial

from torch import Tensor

from .. import reference
from .extension import call, new_output
from .members import member_select

ellipse_select = partial(reference.ellipse_select, member_select=member_select)


def ellipse_reduce(values: Tensor, shapes: Tensor, spans: Tensor, transposed: bool) -> Tensor:
    result = new_output(values).zero_() if transposed else new_output(values)
    call("ellipse_reduce", values.view(*shapes.shape, -1), shapes, spans, transposed, result.view(*shapes.shape, -1))
    return result
