"""Growing REGSEs and amoebas, for many seeds at once."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...support.dtypes import widest_float
from ..members import COST_SLACK, COST_UNITS, Growth, Pilot, as_members

_SLOTS_AT_ONCE = 1 << 21


def neighbours(spatial: Sequence[int], connectivity: int, pixels: Tensor) -> Tensor:
    """The neighbours of flat `pixels`, in row-major order along a new last dimension, with -1 outside the plane."""
    steps = [s for s in itertools.product((-1, 0, 1), repeat=len(spatial)) if 0 < sum(map(abs, s)) <= connectivity]
    return _moved(spatial, pixels, torch.tensor(steps, device=pixels.device))


def _coordinates(spatial: Sequence[int], pixels: Tensor) -> Tensor:
    return torch.stack([pixels // math.prod(spatial[i + 1 :]) % n for i, n in enumerate(spatial)], -1)


def _moved(spatial: Sequence[int], pixels: Tensor, moves: Tensor) -> Tensor:
    moved = _coordinates(spatial, pixels)[..., None, :] + moves
    inside = ((moved >= 0) & (moved < moved.new_tensor(spatial))).all(-1) & (pixels[..., None] >= 0)
    strides = moved.new_tensor([math.prod(spatial[i + 1 :]) for i in range(len(spatial))])
    return torch.where(inside, (moved * strides).sum(-1), -1)


def contrast(plane: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """The distance between pixels of a `(channels, pixels)` plane, which for colours is left squared."""
    gaps = [torch.where(channel[a] == channel[b], 0, channel[a] - channel[b]).abs() for channel in plane]
    return gaps[0] if len(gaps) == 1 else sum((gap * gap for gap in gaps[1:]), gaps[0] * gaps[0])


def _regse(plane: Tensor, pilot: Pilot, size: int, seeds: Tensor) -> Tensor:
    """Morard's algorithm 2. The queue lists all that were pushed, in order, so its first minimum is the next member."""
    members, queue = [seeds[:, None]], seeds[:, None]
    priority, waiting = plane.new_zeros(queue.shape), torch.zeros_like(queue, dtype=torch.bool)
    for _ in range(size - 1):
        pushed = neighbours(pilot.spatial, pilot.connectivity, members[-1][:, 0])
        waiting = torch.cat([waiting, (pushed >= 0) & (pushed[:, :, None] != queue[:, None, :]).all(-1)], 1)
        queue, priority = (
            torch.cat([queue, pushed], 1),
            torch.cat([priority, contrast(plane, pushed, seeds[:, None])], 1),
        )
        lowest = priority.masked_fill(~waiting, math.inf).amin(1, keepdim=True)
        first = (waiting & (priority == lowest)).byte().argmax(1, keepdim=True)
        waiting = waiting.scatter(1, first, False)
        members.append(queue.gather(1, first))
    return torch.cat(members, 1)


def _amoeba(plane: Tensor, pilot: Pilot, growth: Growth, seeds: Tensor) -> Tensor:
    """Relax the distances within the box that an amoeba can reach, until they stand still."""
    box = [2 * min(int(growth.radius), n - 1) + 1 for n in pilot.spatial]
    cells = torch.arange(math.prod(box), device=seeds.device)
    pixels = _moved(pilot.spatial, seeds, _coordinates(box, cells) - cells.new_tensor(box) // 2)
    before = neighbours(box, pilot.connectivity, cells)
    difference = contrast(plane, pixels[:, before], pixels[:, :, None])
    difference = difference if pilot.channels == 1 else difference.sqrt()
    cost = 1 + growth.penalty * (difference if growth.penalty else torch.zeros_like(difference))
    cost = (cost * COST_UNITS + COST_SLACK).floor() / COST_UNITS
    cost = cost.masked_fill((before < 0) | (pixels[:, :, None] < 0), math.inf)
    distance = torch.where(pixels == seeds[:, None], 0, math.inf).to(plane.dtype)
    while not torch.equal(distance, shorter := distance.minimum((distance[:, before] + cost).amin(-1))):
        distance = shorter
    distance, order = distance.sort(dim=1, stable=True)
    return pixels.gather(1, order).masked_fill(distance > growth.radius, -1)


def grow_members(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    """The members of the pixels `begin` to `end`, in the order of growth, for neighbourhoods no larger than `width`."""
    planes = pilot.values.reshape(-1, pilot.channels, pilot.spatial.numel())
    planes = planes if planes.is_mps else planes.double()
    parts = torch.arange(begin, end, device=planes.device).split(max(_SLOTS_AT_ONCE // (width * 9**pilot.ndim), 1))
    grown = [
        _regse(plane, pilot, growth.size, seeds) if growth.size else _amoeba(plane, pilot, growth, seeds)[:, :width]
        for plane in planes
        for seeds in parts
    ]
    return as_members(torch.cat(grown).view(*pilot.leading, end - begin, width), begin)


def measures_of(members: Tensor, begin: int, spatial: Sequence[int]) -> Tensor:
    """The area, inertia and extension of each neighbourhood, along the last dimension (Morard, equations 8 and 9)."""
    present = members != torch.iinfo(members.dtype).min
    pixels = torch.arange(begin, begin + members.shape[-2], device=members.device)[:, None]
    moves = _coordinates(spatial, pixels + members * present) - _coordinates(spatial, pixels)
    moves = moves.to(widest_float(moves))
    area = present.sum(-1).to(moves.dtype)
    squared = (moves - moves.sum(-2, keepdim=True) / area[..., None, None]).square().sum(-1) * present
    return torch.stack([area, squared.sum(-1) / area, squared.amax(-1).sqrt()], -1)


def grow_measures(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    return measures_of(grow_members(pilot, growth, begin, end, width), begin, pilot.spatial)
