"""Adaptive neighbourhoods straight from their definitions, one seed at a time. Pilots are `(channels, *spatial)`."""

import heapq
import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import ndimage


def _around(pixel, shape, connectivity):
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        other = tuple(p + s for p, s in zip(pixel, step, strict=True))
        if 0 < np.count_nonzero(step) <= connectivity and all(0 <= o < n for o, n in zip(other, shape, strict=True)):
            yield other


def _gaps(pilot, a, b):
    return [0 if channel[a] == channel[b] else abs(channel[a].item() - channel[b].item()) for channel in pilot]


def _flat(pixels, shape):
    return [int(np.ravel_multi_index(pixel, shape)) for pixel in pixels]


def regse(pilot, size, connectivity):
    pilot, shape = pilot.numpy(), pilot.shape[1:]
    for seed in np.ndindex(shape):
        queue, seen, members = [(0, 0, seed)], {seed}, []
        while len(members) < size:
            members.append(heapq.heappop(queue)[2])
            for other in _around(members[-1], shape, connectivity):
                if other not in seen:
                    seen.add(other)
                    gaps = _gaps(pilot, other, seed)
                    heapq.heappush(queue, (gaps[0] if len(gaps) == 1 else sum(g * g for g in gaps), len(seen), other))
        yield _flat(members, shape)


def amoebas(pilot, radius, penalty, connectivity):
    pilot, shape = pilot.numpy(), pilot.shape[1:]
    for seed in np.ndindex(shape):
        queue, members = [(0, seed)], []
        while queue and queue[0][0] <= radius:
            distance, pixel = heapq.heappop(queue)
            if pixel not in members:
                members.append(pixel)
                for other in _around(pixel, shape, connectivity):
                    difference = math.sqrt(sum(g * g for g in _gaps(pilot, pixel, other)))
                    cost = 1 + (penalty and penalty * difference)
                    heapq.heappush(queue, (distance + np.floor(cost * 2**32 + 2**-8) / 2**32, other))
        yield _flat(members, shape)


def ganse(pilot, tolerance, connectivity, symmetric):
    pilot, shape = pilot.double().numpy(), pilot.shape[1:]
    sets = []
    for seed in np.ndindex(shape):
        value = pilot[(slice(None), *seed)].reshape(-1, *[1] * len(shape))
        with np.errstate(invalid="ignore"):
            near = np.linalg.norm(np.where(pilot == value, 0, pilot - value), axis=0) <= tolerance
        labels = ndimage.label(near, ndimage.generate_binary_structure(len(shape), connectivity))[0]
        sets.append((labels == labels[seed]).ravel())
    sets = np.array(sets, dtype=int)
    return [np.flatnonzero(row).tolist() for row in (sets.T @ sets if symmetric else sets)]


def ellipse(a, b, degrees):
    """The moves `(y, x)` of one shape: the ellipse grown by half a pixel, its digital axis, and the gaps in a row."""
    cos, sin = (Fraction(f(math.radians(degrees))).limit_denominator(10**9) for f in (math.cos, math.sin))
    a, b, reach = Fraction(a) + Fraction(1, 2), Fraction(b) + Fraction(1, 2), range(-int(a) - 1, int(a) + 2)
    cells = {
        (y, x)
        for y in reach
        for x in reach
        if ((x * cos + y * sin) / a) ** 2 + ((y * cos - x * sin) / b) ** 2 < 1 - 1e-9
    }
    longer = max(abs(cos), abs(sin))
    for t in (t for t in reach if abs(t) < a * longer - 1e-9):
        cells.add(tuple(int(math.copysign(int(abs(t * d / longer) + Fraction(1, 2)), t * d)) for d in (sin, cos)))
    rows = {y: [x for row, x in cells if row == y] for y, _ in cells}
    return {(y, x) for y, columns in rows.items() for x in range(min(columns), max(columns) + 1)}


def lists_of(element):
    """The members of each pixel, through all planes."""
    indices = element.indices()
    return [[i for i in row if i >= 0] for row in indices.reshape(-1, indices.shape[-1]).tolist()]
