"""The sets `V(z)` of GANSE as a graph."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...support.checks import physical_memory
from ..members import Graph, Pilot
from .extension import call, new_output

_BYTES_PER_NODE = 48  # while the graph is built, and then reduced on a few threads


def ganse_graph(pilot: Pilot, tolerance: float, watch: Tensor) -> Graph:
    roots = watch.new_empty(pilot.spatial.numel(), dtype=torch.int32)
    most = int(min(physical_memory() / _BYTES_PER_NODE, 2**31))
    try:
        children = call("ganse_graph", pilot.values, pilot.ndim, pilot.connectivity, tolerance, most, roots, watch)
    except MemoryError as error:
        raise MemoryError(
            f"the neighbourhoods at tolerance {tolerance} need more than {most * _BYTES_PER_NODE / 2**30:,.1f} GiB; "
            "use a smaller tolerance, or a pilot with fewer distinct values"
        ) from error
    return Graph(children, roots)


def graph_reduce(values: Tensor, graph: Graph, transposed: bool) -> Tensor:
    result = new_output(values)
    call("graph_reduce", values, *graph, transposed, result)
    return result


def graph_select(keys: Tensor, graph: Graph, rank: int, quantile: float, watch: Tensor) -> Tensor:
    result = new_output(keys)
    call("graph_select", keys, *graph, rank, quantile, result, watch)
    return result


def graph_extension(graph: Graph, spatial: Sequence[int], watch: Tensor) -> Tensor:
    result = watch.new_empty(spatial, dtype=torch.float64)
    call("graph_extension", *graph, result, watch)
    return result.flatten()
