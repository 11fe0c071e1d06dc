"""General adaptive neighbourhoods.

They follow Debayle and Pinoli, "Spatially Adaptive Morphological Image Filtering using Intrinsic Structuring
Elements".
"""

import torch
from torch import Tensor

from ..backends.members import Pilot
from ..ops.adaptive.graphs import Graphs, ganse_graph, graph_extension
from ..ops.adaptive.sets import cache_breaker, sum_dtype
from ..support.advice import spatial_ndim
from ..support.checks import check_number
from .neighborhoods import Neighborhoods
from .pilots import make_pilot


class Ganse(Neighborhoods):
    _sets: Graphs

    def __init__(self, pilot: Pilot, tolerance: float, symmetric: bool, progress: bool) -> None:
        numbers, roots, children, starts = ganse_graph(pilot, tolerance, bool(progress), cache_breaker())
        super().__init__(Graphs(numbers, pilot.spatial, -1, roots, children, starts, bool(symmetric)))

    def transposed(self) -> Neighborhoods:
        return self if self._sets.symmetric else super().transposed()

    def inertia(self) -> Tensor:
        area, variances = self._area(), []
        for dim, n in enumerate(self._sets.spatial, -self.ndim):
            position = torch.arange(n, dtype=sum_dtype(area), device=self.device)
            position = position.view(-1, *[1] * (-1 - dim)).expand(self.shape)
            variances.append(self._sum(position**2) / area - (self._sum(position) / area) ** 2)
        return sum(variances[1:], variances[0]).clamp(min=0).to(torch.get_default_dtype())

    def extension(self) -> Tensor:
        return graph_extension(self._sets).to(torch.get_default_dtype()).view(self.shape)


def ganse(
    pilot: Tensor,
    tolerance: float,
    symmetric: bool = True,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int | None = None,
    progress: bool = False,
) -> Neighborhoods:
    """Neighbourhoods that spread as far as the pilot stays within `tolerance`, with no limit on size or shape.

    `V(z)` is the connected part, around `z`, of the pixels within `tolerance` of the value at `z`. The element is
    `R(x)`, the union of all `V(z)` that hold `x`, or with `symmetric=False` it is `V` itself. Ranks, means and shape
    measures need the latter.

    Args:
        pilot: The image that the element follows, of shape `(..., *spatial)`.
        tolerance: How far a member's value may be from the seed's, in the pilot's units.
        symmetric: Whether the element is `R` rather than `V`.
        smoothing, channel_dim, connectivity, ndim, progress: As for `regse`.

    Returns:
        An adaptive element for images of the pilot's size.

    >>> signal = torch.tensor([0, 1, 2, 9, 8, 2])
    >>> tm.erosion(signal, ganse(signal, 1, ndim=1))
    tensor([0, 0, 0, 8, 8, 2])
    """
    ndim = spatial_ndim(pilot, ndim)
    tolerance = check_number("tolerance", tolerance, 0)
    return Ganse(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), tolerance, symmetric, progress)
