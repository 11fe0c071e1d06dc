"""Runs a function on the values of each pixel's members, a strip at a time."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..backends.members import as_positions
from ..backends.window import Window
from ..ops.aggregate import aggregate
from ..ops.opaque import constant
from ..ops.primitive import is_differentiated
from ..support.tracing import require_values

if TYPE_CHECKING:
    from .neighborhoods import Neighborhoods


def map_members(element: "Neighborhoods", function: Callable[..., Tensor], image: Tensor, *others: Tensor) -> Tensor:
    """Join the results of `function(values, present, *others)`, whose first two arguments are `(..., N, pixels)`.

    Outside a graph, the backward pass lists and gathers each strip again, so that the values are not kept.
    """
    members = element._members() if element._is_symbolic() else None
    if members is None:
        require_values("a soft filter must list the members of this element", *element._sources())
        if torch.compiler.is_dynamo_compiling():
            return torch.compiler.disable(map_members)(element, function, image, *others)  # type: ignore[no-any-return]
    if not image.numel():
        return image.clone()
    element._note_reach()
    planes = image.flatten(-element.ndim)

    def over(positions: Tensor, planes: Tensor, *others: Tensor) -> Tensor:
        positions = positions.mT.reshape(positions.mT.shape[-planes.ndim - 1 :])
        shape = *planes.shape[:-1], *positions.shape[-2:]
        values = planes.gather(-1, positions.clamp(min=0).flatten(-2).expand(*shape[:-2], -1)).view(shape)
        return function(values, (positions >= 0).expand(shape), *others)

    def strip(listing: Callable[[], Tensor], *tensors: Tensor) -> Tensor:
        return over(constant(listing)(), *tensors)

    if members is not None:
        return over(as_positions(members, 0), planes, *others).view(image.shape)
    forgets = is_differentiated(image, *others) and not torch._C._are_functorch_transforms_active()
    results = [
        checkpoint(strip, listing, planes, *others, use_reentrant=False, preserve_rng_state=False)
        if forgets
        else strip(listing, planes, *others)
        for listing in constant(lambda: list(element._listings(planes.shape[:-1].numel())))()
    ]
    return torch.cat(results, -1).view(image.shape)


def aggregate_members(values: Tensor, present: Tensor | None, heights: Tensor, parameters: Tensor, kind: str) -> Tensor:
    """Reduce `(..., N, pixels)` to `(..., pixels)`, as a bank with one output whose inputs are the members."""
    bank = values, heights[..., None, :, None], parameters[..., None, :], present
    reduced: Tensor = aggregate(*bank, kind, *Window(None, [1], [0], "replicate", 0))
    return reduced.squeeze(-2)
