"""General adaptive neighbourhoods.

They follow Debayle and Pinoli, "Spatially Adaptive Morphological Image Filtering using Intrinsic Structuring
Elements".
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from ..backends import sequential_backend
from ..backends.members import Graph, Pilot, as_members
from ..backends.order import Order
from ..ops.adaptive import Recipe
from ..ops.opaque import constant
from ..ops.reach import note_global
from ..support.checks import check_number
from ..support.progress import progress_bar, watched
from .neighborhoods import AREA, EXTENSION, Listings, Neighborhoods, Strips
from .pilots import make_pilot

_MOST_LISTED = 1 << 14  # pixels in a plane; listing takes one pass over the graph for each of them


class Ganse(Neighborhoods):
    """The sets `V(z)` of each plane, as a graph that stays on the CPU. `R(x)` is reached through two passes over it."""

    def __init__(self, pilot: Pilot, tolerance: float, symmetric: bool, progress: bool) -> None:
        super().__init__((*pilot.leading, *pilot.spatial), pilot.ndim, pilot.values.device)
        note_global("GANSE have no size limit")
        self._pilot, self._tolerance, self._symmetric, self._progress = pilot, tolerance, symmetric, progress
        self._built = None if self._is_symbolic() else self._build()

    def _build(self) -> list[Graph]:
        pilot, graphs = self._pilot, []
        planes = pilot.values.cpu().flatten(0, -pilot.ndim - 2) if pilot.leading else pilot.values.cpu()[None]
        with progress_bar("ganse", self.shape.numel(), "px", self._progress) as bar:
            for plane in planes if self._pixels else ():
                arguments = pilot._replace(values=plane), self._tolerance
                build = functools.partial(sequential_backend().ganse_graph, *arguments)
                graphs.append(watched(build, self._pixels, bar.update))
        return graphs

    @property
    def _graphs(self) -> list[Graph]:
        if self._built is None:  # it was made in a graph, and has left it
            self._built = self._build()
        return self._built

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> "Ganse":
        connectivity, tolerance, symmetric = recipe.settings
        return cls(Pilot(recipe.source.contiguous(), recipe.ndim, int(connectivity)), tolerance, bool(symmetric), False)

    def _recipe(self) -> Recipe:
        settings = [self._pilot.connectivity, self._tolerance, self._symmetric]
        return Recipe(self._pilot.values, "ganse", settings, self.ndim)

    def _sources(self) -> tuple[Tensor, ...]:
        return (self._pilot.values,)

    def transposed(self) -> Neighborhoods:
        return self if self._symmetric else super().transposed()

    def _for_each_graph(self, values: Tensor, kernel: Callable[[Tensor, Graph], Tensor]) -> Tensor:
        """Call `kernel` with each graph, and with all the planes of `values` that broadcasting gives to it."""
        planes = values.cpu().view(-1, self._pixels)
        if len(self._graphs) == 1:
            return kernel(planes, self._graphs[0]).view(values.shape).to(self.device)
        owners = torch.arange(len(self._graphs), device="cpu").view(self._leading).expand(values.shape[:-1]).flatten()
        result = torch.empty_like(planes)
        for graph, own in zip(self._graphs, owners.argsort().view(len(self._graphs), -1), strict=True):
            result[own] = kernel(planes[own], graph)
        return result.view(values.shape).to(self.device)

    def _reduce(self, values: Tensor, transposed: bool) -> Tensor:
        def reduce(planes: Tensor, graph: Graph) -> Tensor:
            for direction in (False, True) if self._symmetric else (transposed,):
                planes = sequential_backend().graph_reduce(planes, graph, direction)
            return planes

        return self._for_each_graph(values, reduce)

    def _select(self, keys: Tensor, order: Order) -> Tensor:
        def select(planes: Tensor, graph: Graph) -> Tensor:
            kernel = sequential_backend().graph_select
            return torch.stack(
                [watched(functools.partial(kernel, plane, graph, *order), self._pixels) for plane in planes]
            )

        self._require_counts("rank filters")
        return self._for_each_graph(keys, select)

    def _require_counts(self, what: str) -> None:
        if self._symmetric:
            raise ValueError(
                f"{what} cannot run over symmetric GANSE, which are unions of overlapping sets; "
                "build the element with symmetric=False"
            )

    def _measure(self, which: int) -> Tensor:
        self._require_counts("means and shape measures")
        if which == EXTENSION:
            kernel = sequential_backend().graph_extension
            planes = [watched(functools.partial(kernel, graph, self._spatial), self._pixels) for graph in self._graphs]
            return torch.stack(planes).to(self.device, self._sum_dtype)
        area = super()._measure(AREA).view(self.shape)
        if which == AREA:
            return area
        inertia = torch.zeros_like(area)
        for dim, n in enumerate(self._spatial, -self.ndim):
            position = (
                torch.arange(n, dtype=area.dtype, device=self.device).view(-1, *[1] * (-1 - dim)).expand(self.shape)
            )
            inertia += self._sum(position**2) / area - (self._sum(position) / area) ** 2
        return inertia.clamp_(min=0)

    def _width(self) -> int:
        return self._pixels

    def _strips(self) -> Strips:
        pixels = torch.arange(self._pixels, device=self.device)
        for seeds in pixels.split(max(2**20 // self.shape.numel(), 1)):
            marked = (seeds[:, None] == pixels).to(self._sum_dtype).view(len(seeds), *[1] * len(self._leading), -1)
            held = self._reduce(marked.expand(-1, *self._leading, -1).contiguous(), True).movedim(0, -2) > 0
            yield int(seeds[0]), as_members(torch.where(held, pixels, -1), int(seeds[0]))

    def indices(self) -> Tensor:
        if self._pixels > _MOST_LISTED:
            raise MemoryError(
                f"indices() of GANSE may need {8 * self.shape.numel() * self._pixels / 2**30:,.1f} GiB, since they "
                f"have no size limit; it is offered up to {_MOST_LISTED} pixels a plane. Use mask(position) instead"
            )
        return super().indices()

    def _listings(self, planes: int) -> Listings:
        raise ValueError("GANSE have no size limit, so soft filters cannot weigh their members; use regse or amoebas")

    def _move(self) -> None:
        self._pilot = self._pilot._replace(values=self._pilot.values.to(self.device))


@constant
def ganse(
    pilot: Tensor,
    tolerance: float,
    symmetric: bool = True,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int = 2,
    progress: bool = False,
) -> Neighborhoods:
    """Neighbourhoods that spread as far as the pilot stays within `tolerance`, with no limit on size or shape.

    `V(z)` is the connected part, around `z`, of the pixels within `tolerance` of the value at `z`. The element is
    `R(x)`, the union of all `V(z)` that hold `x`, or with `symmetric=False` it is `V` itself. Ranks, means and shape
    measures need the latter. The other arguments are those of `regse`.

    >>> signal = torch.tensor([0, 1, 2, 9, 8, 2])
    >>> tm.erosion(signal, ganse(signal, 1, ndim=1))
    tensor([0, 0, 0, 8, 8, 2])
    """
    tolerance = check_number("tolerance", tolerance, 0)
    return Ganse(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), tolerance, symmetric, progress)
