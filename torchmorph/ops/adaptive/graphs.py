"""GANSE, as graphs of the sets `V(z)` that stay on the CPU. `R(x)` is reached through two passes over one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from ...backends import sequential_backend
from ...backends.members import Graph, Pilot, as_members
from ...backends.order import Order
from ...backends.roles import Constant, Shared
from ...support.internals import unknown_size
from ...support.progress import progress_bar, watched
from ..reach import note_global
from ..registration import register
from .sets import Adaptive, Sets, sum_dtype

_MOST_LISTED = 1 << 14  # pixels in a plane; listing takes one pass over the graph for each of them
_Built = tuple[Constant, Shared, Shared, Shared]


@dataclass
class Graphs(Sets):
    """The source is `(..., 1, 1)`: the number `g` of each plane's graph, of `children[starts[g] : starts[g + 1]]`."""

    roots: Shared
    children: Shared
    starts: Shared
    symmetric: bool
    has_lanes = False

    def _for_each_graph(self, values: Tensor, kernel: Callable[[Tensor, Graph], Tensor]) -> Tensor:
        """Call `kernel` with each graph, and with all the planes of `values` that broadcasting gives to it."""
        planes, starts = values.cpu().view(-1, self.pixels), self.starts.tolist()
        graphs = [Graph(self.children[starts[g] : starts[g + 1]], roots) for g, roots in enumerate(self.roots)]
        if len(graphs) == 1:
            return kernel(planes, graphs[0]).view(values.shape).to(values.device)
        owners, result = self.source.cpu()[..., 0, 0].expand(values.shape[:-1]).flatten(), torch.empty_like(planes)
        for own in owners.argsort().view(len(owners.unique()), -1):
            result[own] = kernel(planes[own], graphs[owners[own[0]]])
        return result.view(values.shape).to(values.device)

    def _require_counts(self, what: str) -> None:
        if self.symmetric:
            raise ValueError(
                f"{what} cannot run over symmetric GANSE, which are unions of overlapping sets; "
                "build the element with symmetric=False"
            )

    def width(self) -> int:
        return self.pixels

    def runs(self, members: int) -> list[tuple[int, int]]:
        if self.pixels > _MOST_LISTED:
            raise MemoryError(
                f"listing GANSE may need {8 * self.leading.numel() * self.pixels**2 / 2**30:,.1f} GiB, since they have "
                f"no size limit; it is offered up to {_MOST_LISTED} pixels a plane. Use mask(position) instead"
            )
        return super().runs(members)

    def members(self, begin: int, end: int) -> Tensor:
        pixels = torch.arange(self.pixels, device=self.source.device)
        marked = (
            (pixels[begin:end, None] == pixels).to(sum_dtype(pixels)).view(end - begin, *[1] * len(self.leading), -1)
        )
        held = (
            self.reduce(marked.expand(-1, *self.leading, -1).contiguous()[..., None], True)[..., 0].movedim(0, -2) > 0
        )
        return as_members(torch.where(held, pixels, -1), begin)

    def reduce(self, values: Tensor, transposed: bool) -> Tensor:
        def reduce(planes: Tensor, graph: Graph) -> Tensor:
            for direction in (False, True) if self.symmetric else (transposed,):
                planes = sequential_backend().graph_reduce(planes, graph, direction)
            return planes

        return self._for_each_graph(values.squeeze(-1), reduce)[..., None]

    def select(self, keys: Tensor, order: Order) -> Tensor:
        def select(planes: Tensor, graph: Graph) -> Tensor:
            kernels = (partial(sequential_backend().graph_select, x, graph, order.rank, order.quantile) for x in planes)
            return torch.stack([watched(kernel, self.pixels) for kernel in kernels])

        self._require_counts("rank filters")
        return self._for_each_graph(keys.squeeze(-1), select)[..., None]

    def area(self, transposed: bool) -> Tensor:
        self._require_counts("means and shape measures")
        return super().area(transposed)

    def extension(self) -> Tensor:
        def extension(planes: Tensor, graph: Graph) -> Tensor:
            kernel = partial(sequential_backend().graph_extension, graph, self.spatial)
            return watched(kernel, self.pixels).to(planes.dtype).expand_as(planes)

        self._require_counts("means and shape measures")
        like = self.source.new_empty((*self.leading, self.pixels), dtype=sum_dtype(self.source))
        return self._for_each_graph(like, extension)


@dataclass
class _GanseGraph(Adaptive[_Built]):
    """The tensors of `Graphs`."""

    pilot: Pilot
    tolerance: float
    progress: bool
    apart: Shared

    def compute(self) -> _Built:
        note_global("GANSE have no size limit")
        pilot, pixels, graphs = self.pilot, self.pilot.spatial.numel(), []
        planes = pilot.values.cpu().reshape(-1, pilot.channels, *pilot.spatial).contiguous()
        with progress_bar("ganse", len(planes) * pixels, "px", self.progress) as bar:
            for plane in planes:
                build = partial(sequential_backend().ganse_graph, replace(pilot, values=plane), self.tolerance)
                graphs.append(watched(build, pixels, bar.update))
        numbers = torch.arange(len(graphs), device=pilot.values.device).view(*pilot.leading, 1, 1)
        starts = torch.tensor([0, *(len(graph.children) for graph in graphs)], device="cpu").cumsum(0)
        roots = torch.stack([graph.roots for graph in graphs])
        if len(graphs) == 1:
            return numbers, roots, graphs[0].children, starts
        children = roots.new_empty((int(starts[-1]), 2))
        while graphs:  # each is freed as it is copied
            children[starts[len(graphs) - 1] : starts[len(graphs)]].copy_(graphs.pop().children)
        return numbers, roots, children, starts

    def allocate(self) -> _Built:
        values, leading = self.pilot.values, self.pilot.leading
        new = partial(torch.empty, device="meta" if values.is_meta else "cpu")
        return (
            values.new_empty((*leading, 1, 1), dtype=torch.int64),
            new((math.prod(leading), math.prod(self.pilot.spatial)), dtype=torch.int32),
            new((unknown_size(values), 2), dtype=torch.int32),
            new(math.prod(leading) + 1, dtype=torch.int64),
        )


@dataclass
class _GraphExtension(Adaptive[Constant]):
    graphs: Graphs

    def compute(self) -> Constant:
        return self.graphs.extension() if self.graphs.pixels else self.allocate()

    def allocate(self) -> Tensor:
        graphs = self.graphs
        return graphs.source.new_empty((*graphs.leading, graphs.pixels), dtype=sum_dtype(graphs.source))


ganse_graph, graph_extension = register(_GanseGraph), register(_GraphExtension)
