"""Thinning that keeps the topology, with full connectivity for the object and the least for the background."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

_CELLS = list(itertools.product((-1, 0, 1), repeat=3))
_AXES = [sum(map(abs, cell)) for cell in _CELLS]


def _has_one_component(cells: Tensor, seeds: Tensor, connectivity: int) -> Tensor:
    """For rows of 27 flags: whether there are seeds, and all are connected within the cells."""
    places = torch.tensor(_CELLS, device=cells.device)
    gaps = (places[:, None] - places).abs()
    touches = ((gaps.amax(2) <= 1) & (gaps.sum(2) <= connectivity)).float()
    found = seeds & (seeds.cumsum(1) == 1)
    while not torch.equal(found, grown := (found.float() @ touches > 0) & cells):
        found = grown
    return seeds.any(1) & (found | ~seeds).all(1)


def _removable(volumes: Tensor, asked: Tensor, holding: Sequence[int]) -> Tensor:
    """Those of the `asked` pixels that join exactly one object and one background.

    The end of a line stays if the step to its neighbour moves along a number of axes that is `holding`.
    The other test is that of Bertrand and Malandain, "A new characterization of three-dimensional simple points".
    """
    framed, axes = torch.nn.functional.pad(volumes, [1] * 6), torch.tensor(_AXES, device=volumes.device)
    cubes = framed.unfold(1, 3, 1).unfold(2, 3, 1).unfold(3, 3, 1)[asked].flatten(1) == volumes[asked][:, None]
    others, empty = cubes & (axes > 0), ~cubes & (axes < 3)
    is_simple = _has_one_component(others, others, 3) & _has_one_component(empty, empty & (axes == 1), 1)
    is_held = (others.sum(1) == 1) & (others & torch.isin(axes, axes.new_tensor(holding))).any(1)
    return asked.masked_scatter(asked, is_simple & ~is_held)


def thin(mask: Tensor, rounds: int, ndim: int) -> Tensor:
    """Thins a mask, or each label. A round peels each side in turn, and -1 rounds go on until nothing changes.

    The removable pixels of a side go in eight classes, by the parities of their coordinates, if they still are so. One
    that has become an end meanwhile goes too, as with Lee, Kashyap and Chu: the order of the classes made that end, and
    not the shape. Only in a plane does it stay if it stands at a corner.
    """
    volumes = mask.reshape(-1, *(1, 1, *mask.shape[-ndim:])[-3:])
    z, y, x = (torch.arange(n, device=mask.device) % 2 for n in volumes.shape[1:])
    parities = 4 * z[:, None, None] + 2 * y[:, None] + x
    for _ in itertools.count() if rounds < 0 else range(rounds):
        before = volumes
        for axis, start in itertools.product([axis for axis in (-2, -1, -3) if axis >= -ndim], (0, 2)):
            framed = torch.nn.functional.pad(volumes, [0, 0] * (-axis - 1) + [1, 1])
            is_open = volumes.bool() & (volumes != framed.narrow(axis, start, volumes.shape[axis]))
            candidates = _removable(volumes, is_open, [1, 2, 3])
            for parity in parities[candidates.any(0)].unique():
                volumes = volumes * ~_removable(volumes, candidates & (parities == parity), [2] * (ndim == 2))
        if torch.equal(volumes, before):
            break
    return volumes.reshape(mask.shape).clone(memory_format=torch.contiguous_format)
