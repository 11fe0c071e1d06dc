"""Runs a function on the values of each pixel's members, a strip at a time."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..backends.members import as_positions
from ..backends.window import Window
from ..ops.adaptive.graphs import Graphs
from ..ops.aggregate import aggregate
from ..ops.derivatives import is_differentiated
from ..support.internals import is_transformed
from ..support.tracing import is_symbolic, require_values
from .adaptive import AdaptiveElement, members_of

GATHERED = 1 << 21  # the values of members that are held at a time


def forgetting(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`. Outside graphs and transforms, the backward pass runs it again, so nothing is kept."""
    if not is_differentiated(*tensors) or is_transformed() or is_symbolic(*tensors):
        return function(*tensors)
    return checkpoint(function, *tensors, use_reentrant=False, preserve_rng_state=False)  # type: ignore[no-any-return]


def map_members(element: AdaptiveElement, function: Callable[..., Tensor], image: Tensor, *others: Tensor) -> Tensor:
    """Join the results of `function(values, present, positions, *others)`.

    The first two are `(..., N, pixels)`. The positions of those members in their planes are `(..., N * pixels)`.
    """
    members = element._all_members() if element._is_symbolic() else None
    if members is None:
        require_values("a soft filter must list the members of this element", element._sets.source)
        if torch.compiler.is_dynamo_compiling():
            return torch.compiler.disable(map_members)(element, function, image, *others)  # type: ignore[no-any-return]
    if not image.numel():
        return image.clone()
    element._sets.note_reach()
    planes = image.flatten(-element.ndim)

    def over(members: Tensor, begin: int, planes: Tensor, *others: Tensor) -> Tensor:
        positions = as_positions(members, begin).mT
        positions = positions.reshape(positions.shape[-planes.ndim - 1 :])
        shape = *planes.shape[:-1], *positions.shape[-2:]
        flat = positions.clamp(min=0).flatten(-2).expand(*shape[:-2], -1)
        return function(planes.gather(-1, flat).view(shape), (positions >= 0).expand(shape), flat, *others)

    if members is not None:
        return over(members, 0, planes, *others).view(image.shape)
    if isinstance(element._sets, Graphs):
        raise ValueError("GANSE have no size limit, so soft filters and modes cannot weigh them; use regse or amoebas")
    sets = element._sets_to_list()
    runs, width = sets.runs(GATHERED * sets.leading.numel() // planes.shape[:-1].numel()), sets.width()

    def strip(begin: int, end: int, *tensors: Tensor) -> Tensor:
        return over(members_of(sets, begin, end, width), begin, *tensors)

    return torch.cat([forgetting(partial(strip, *run), planes, *others) for run in runs], -1).view(image.shape)


def aggregate_members(kind: str, values: Tensor, present: Tensor, parameters: Tensor) -> Tensor:
    """Reduce `(..., N, pixels)` to `(..., pixels)`, as a flat bank with one output whose inputs are the members."""
    heights = values.new_zeros(()).expand(values.shape[:-1])
    bank = values, heights[..., None, :, None], parameters[..., None, :], present
    return aggregate(*bank, kind, Window(None, [1], [0], "replicate", 0)).squeeze(-2)
