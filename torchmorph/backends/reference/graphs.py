"""The sets `V(z)` of GANSE as a graph, in plain Python: only for small images.

`watch`, here unused, is two int64 counters: the pixels done, and a flag that asks for a stop.
"""

import functools
import operator
from collections.abc import Sequence

import torch
from torch import Tensor

from ..members import Graph, Pilot, as_members
from .growth import contrast, measures_of, neighbours
from .members import member_select


def ganse_graph(pilot: Pilot, tolerance: float, watch: Tensor) -> Graph:
    """Flood each set from its seed, and chain its pixels together. The pilot has one plane."""
    plane, pixels = pilot.values.flatten(-pilot.ndim).double(), torch.arange(pilot.spatial.numel())
    around = neighbours(pilot.spatial, pilot.connectivity, pixels).tolist()
    limit = tolerance if pilot.channels == 1 else tolerance * tolerance
    children: list[tuple[int, int]] = []

    @functools.cache
    def node_of(members: frozenset[int]) -> int:
        node, *others = members
        for other in others:
            children.append((node, other))
            node = len(pixels) + len(children) - 1
        return node

    roots = []
    for seed in pixels:
        near = [*(contrast(plane, pixels, seed) <= limit).tolist(), False]
        members = front = {int(seed)}
        while front := {other for pixel in front for other in around[pixel] if near[other]} - members:
            members = members | front
        roots.append(node_of(frozenset(members)))
    return Graph(torch.tensor(children, dtype=torch.int32).view(-1, 2), torch.tensor(roots, dtype=torch.int32))


def graph_reduce(values: Tensor, graph: Graph, transposed: bool) -> Tensor:
    combine, neutral = (operator.add, 0.0) if values.is_floating_point() else (max, 0)
    children, roots = graph.children.tolist(), graph.roots.tolist()
    results = []
    for plane in values.reshape(-1, len(roots)).tolist():
        if transposed:
            nodes = [neutral] * (len(roots) + len(children))
            for root, value in zip(roots, plane, strict=True):
                nodes[root] = combine(nodes[root], value)
            for pair in reversed(children):
                value = nodes.pop()
                for child in pair:
                    nodes[child] = combine(nodes[child], value)
            results.append(nodes)
        else:
            for first, second in children:
                plane.append(combine(plane[first], plane[second]))
            results.append([plane[root] for root in roots])
    return values.new_tensor(results).view(values.shape)


def _members(graph: Graph) -> Tensor:
    pixels, children = len(graph.roots), graph.children.tolist()
    lists = []
    for root in graph.roots.tolist():
        nodes = [root]
        for node in nodes:
            nodes += children[node - pixels] if node >= pixels else []
        lists.append(torch.tensor([node for node in nodes if node < pixels]))
    return as_members(torch.nn.utils.rnn.pad_sequence(lists, batch_first=True, padding_value=-1), 0)


def graph_select(keys: Tensor, graph: Graph, rank: int, quantile: float, watch: Tensor) -> Tensor:
    """`member_select` for one plane of keys."""
    result = torch.zeros_like(keys)
    member_select(keys[:, None], _members(graph), 0, rank, quantile, result[:, None])
    return result


def graph_extension(graph: Graph, spatial: Sequence[int], watch: Tensor) -> Tensor:
    return measures_of(_members(graph), 0, spatial)[:, 2]
