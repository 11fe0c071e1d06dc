"""Networks of minima and maxima, which are planned in Python and unrolled into registers.

A node is made once however often it is asked for, and only those that an output needs are kept. Every output depends
on all of its window, so a NaN anywhere reaches it.
"""

import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence

import triton
import triton.language as tl

from .launch import Plan


class Network:
    """Nodes are numbers, and the inputs come first. With `largest` given, a sorted list is only its one extreme."""

    def __init__(self, inputs: int, largest: bool | None = None) -> None:
        self._inputs, self._largest = inputs, largest
        self._nodes: dict[tuple[bool, int, int], int] = {}

    def _node(self, larger: bool, a: int, b: int) -> int:
        return a if a == b else self._nodes.setdefault((larger, min(a, b), max(a, b)), self._inputs + len(self._nodes))

    def merged(self, xs: list[int], ys: list[int]) -> list[int]:
        """Batcher's odd-even merge, of sorted lists of any lengths."""
        if not (xs and ys):
            return xs + ys
        if self._largest is not None:
            return [self._node(self._largest, xs[0], ys[0])]
        if len(xs) == len(ys) == 1:
            return [self._node(larger, xs[0], ys[0]) for larger in (False, True)]
        (lowest, *evens), odds = self.merged(xs[::2], ys[::2]), self.merged(xs[1::2], ys[1::2])
        pairs = [self._node(larger, a, b) for a, b in zip(evens, odds, strict=False) for larger in (False, True)]
        return [lowest, *pairs, *evens[len(odds) :], *odds[len(evens) :]]

    def joined(self, lists: Sequence[list[int]]) -> list[int]:
        if len(lists) <= 1:
            return lists[0] if lists else []
        return self.merged(self.joined(lists[: len(lists) // 2]), self.joined(lists[len(lists) // 2 :]))

    def sorted(self, nodes: Iterable[int]) -> list[int]:
        return self.joined([[node] for node in nodes])

    def ranks(self, windows: Sequence[Sequence[int]], rows: Sequence[Hashable], wanted: range) -> list[int]:
        """Some ranks of each window of inputs in turn. `rows` names the row of each input.

        What a group of windows has in common is sorted once, and cut to the values that can still have those ranks.
        Then the group is halved. This follows Adams, "Fast Median Filters Using Separable Sorting Networks".
        """

        def within(group: Sequence[Sequence[int]], seen: set[int], kept: list[int], rank: int) -> list[int]:
            common = set(group[0]).intersection(*group)
            by_row = itertools.groupby(sorted(common - seen), rows.__getitem__)
            kept = self.merged(kept, self.joined([self.sorted(row) for _, row in by_row]))
            below = max(rank - (len(group[0]) - len(common)), 0)
            kept, half = kept[below : rank + len(wanted)], len(group) // 2
            if not half:
                return kept
            return [x for part in (group[:half], group[half:]) for x in within(part, common, kept, rank - below)]

        return within(windows, set(), [], wanted.start)

    def planned(self, outputs: Sequence[int]) -> Plan:
        """In layers, since Triton takes quadratic time to build one long tuple. A place is a layer and a number."""
        steps = {node: step for step, node in self._nodes.items()}
        layers: list[list[tuple[int, ...]]] = []

        @functools.cache
        def place(node: int) -> tuple[int, int]:
            if node < self._inputs:
                return 0, node
            larger, a, b = steps[node]
            depth = max(place(a), place(b))[0]
            layers.extend([] for _ in range(depth + 1 - len(layers)))
            layers[depth].append((larger, *place(a), *place(b)))
            return depth + 1, len(layers[depth]) - 1

        places = tuple(map(place, outputs))
        widths = [tl.constexpr(len(layer)) for layer in layers]
        return Plan(depth=len(layers), widths=widths, layers=layers, count=len(places), outputs=places)


@triton.jit
def evaluate(inputs: tl.tuple, NETWORK: tl.constexpr) -> tl.tuple:
    done = (inputs,)
    for i in tl.static_range(NETWORK.depth):
        layer = ()
        for k in tl.static_range(NETWORK.widths[i]):
            a = done[NETWORK.layers[i][k][1]][NETWORK.layers[i][k][2]]
            b = done[NETWORK.layers[i][k][3]][NETWORK.layers[i][k][4]]
            if NETWORK.layers[i][k][0]:
                layer += (tl.maximum(a, b, tl.PropagateNan.ALL),)
            else:
                layer += (tl.minimum(a, b, tl.PropagateNan.ALL),)
        done += (layer,)
    outputs = ()
    for k in tl.static_range(NETWORK.count):
        outputs += (done[NETWORK.outputs[k][0]][NETWORK.outputs[k][1]],)
    return outputs
