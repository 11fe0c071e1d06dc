"""What a stage of an MRL cascade makes of one value of a picture, and the derivatives of that.

The terms are never stored, since making them again costs less than reading them.
"""

import functools
from typing import NamedTuple

import triton
import triton.language as tl

from ..reference.cascade import SORTING_NETWORK
from .launch import Plan
from .patches import Footprint, Patch, Strip, add_to_taps, in_row, read_patch


class Pictures(NamedTuple):
    """Tensors or pointers, of the state before a stage or of its gradient."""

    noisy: tl.tensor
    estimate: tl.tensor
    proposal: tl.tensor
    doubt: tl.tensor


class Seen(NamedTuple):
    terms: tl.tuple
    scale: tl.tensor
    value: tl.tensor
    proposed: tl.tensor


@triton.jit
def _exchanged(values: tl.tuple, low: tl.tensor, high: tl.tensor, STEP: tl.constexpr, P: tl.constexpr) -> tl.tuple:
    found = ()
    for k in tl.static_range(8):
        found += (low if k == P.pairs[STEP][0] else high if k == P.pairs[STEP][1] else values[k],)
    return found


@triton.jit
def _sorting(values: tl.tuple, P: tl.constexpr) -> tl.tuple:
    """Eight values before each exchange of the network, and after the last."""
    states = (values,)
    for step in tl.static_range(P.exchanges):
        a, b = values[P.pairs[step][0]], values[P.pairs[step][1]]
        values = _exchanged(
            values, tl.minimum(a, b, tl.PropagateNan.ALL), tl.maximum(a, b, tl.PropagateNan.ALL), step, P
        )
        states += (values,)
    return states


@triton.jit
def _unsorted(slopes: tl.tuple, values: tl.tuple, P: tl.constexpr) -> tl.tuple:
    """From the slopes of the ranks to those of the values. Two that tie in an exchange share theirs."""
    states = _sorting(values, P)
    for step in tl.static_range(P.exchanges - 1, -1, -1):
        a, b = states[step][P.pairs[step][0]], states[step][P.pairs[step][1]]
        low, high = slopes[P.pairs[step][0]], slopes[P.pairs[step][1]]
        low, high = tl.where(a == b, (low + high) / 2, low), tl.where(a == b, (low + high) / 2, high)
        slopes = _exchanged(slopes, tl.where(a < b, low, high), tl.where(a < b, high, low), step, P)
    return slopes


@triton.jit
def _beside(strip: Strip, P: tl.constexpr) -> tl.tuple:
    """The steps to the channels before and after."""
    channel, pixels = strip.plane % P.channels, strip.height.to(strip.plane.dtype) * strip.width
    return tl.where(channel > 0, -1, P.channels - 1) * pixels, tl.where(
        channel < P.channels - 1, 1, 1 - P.channels
    ) * pixels


@triton.jit
def _differences(estimate: tl.tensor, strip: Strip, later: tl.tensor, earlier: tl.tensor, P: tl.constexpr) -> tl.tuple:
    a, b, found = read_patch(estimate + later, strip, 0, 0, P)[0], read_patch(estimate + earlier, strip, 0, 0, P)[0], ()
    for k in tl.static_range(8):
        found += (a[k] - b[k],)
    return found


@triton.jit
def see(given: Pictures, strip: Strip, P: tl.constexpr) -> Seen:
    here, around = in_row(strip, 0)[0], read_patch(given.estimate, strip, 0, 0, P)[0]
    ranks, value, proposed = (
        _sorting(around, P)[P.exchanges],
        tl.load(given.noisy + here),
        tl.load(given.proposal + here),
    )
    terms = around + ranks
    terms += (value,)
    if P.channels > 1:
        back, on = _beside(strip, P)
        before, after = tl.load(given.noisy + here + back), tl.load(given.noisy + here + on)
        usual = _sorting(_differences(given.estimate, strip, back * 0, back, P), P)[P.exchanges]
        terms += (before + usual[2], before + (usual[3] + usual[4]) / 2, before + usual[5])
        usual = _sorting(_differences(given.estimate, strip, on, on * 0, P), P)[P.exchanges]
        terms += (after - usual[2], after - (usual[3] + usual[4]) / 2, after - usual[5])
        terms += (
            proposed + (before - tl.load(given.proposal + here + back)),
            proposed + (after - tl.load(given.proposal + here + on)),
        )
    return Seen([term - proposed for term in terms], ranks[6] - ranks[1] + 0.03, value, proposed)


@triton.jit
def _send_usual(
    given: Pictures, to: Pictures, strip: Strip, later: tl.tensor, earlier: tl.tensor, slopes: tl.tuple, P: tl.constexpr
) -> None:
    zero, middle = tl.zeros_like(slopes[0]), slopes[1] / 2
    of_ranks = zero, zero, slopes[0], middle, middle, slopes[2], zero, zero
    found = _unsorted(of_ranks, _differences(given.estimate, strip, later, earlier, P), P)
    add_to_taps(to.estimate + later, strip, 0, found, P)
    add_to_taps(to.estimate + earlier, strip, 0, [-slope for slope in found], P)


@triton.jit
def send_back(given: Pictures, to: Pictures, strip: Strip, slopes: Seen, P: tl.constexpr) -> None:
    """The transpose of `see`."""
    here, live = in_row(strip, 0)
    to_proposed = slopes.proposed
    terms, to_scale = [tl.where(live, x, 0.0) for x in slopes.terms], tl.where(live, slopes.scale, 0.0)
    of_ranks, of_neighbours = (), ()
    for k in tl.static_range(8):
        of_ranks += (terms[8 + k] + to_scale if k == 6 else terms[8 + k] - to_scale if k == 1 else terms[8 + k],)
    unsorted = _unsorted(of_ranks, read_patch(given.estimate, strip, 0, 0, P)[0], P)
    for k in tl.static_range(8):
        of_neighbours += (terms[k] + unsorted[k],)
    add_to_taps(to.estimate, strip, 0, of_neighbours, P)
    for k in tl.static_range(min(P.terms, 23)):  # in the last two of a colour picture, the proposal cancels
        to_proposed -= terms[k]
    tl.atomic_add(to.proposal + here, to_proposed, live, sem="relaxed")
    tl.atomic_add(to.noisy + here, slopes.value + terms[16], live, sem="relaxed")
    if P.channels > 1:
        back, on = _beside(strip, P)
        _send_usual(given, to, strip, back * 0, back, terms[17:20], P)
        _send_usual(given, to, strip, on, on * 0, [-slope for slope in terms[20:23]], P)
        tl.atomic_add(to.noisy + here + back, terms[17] + terms[18] + terms[19] + terms[23], live, sem="relaxed")
        tl.atomic_add(to.noisy + here + on, terms[20] + terms[21] + terms[22] + terms[24], live, sem="relaxed")
        tl.atomic_add(to.proposal + here + back, -terms[23], live, sem="relaxed")
        tl.atomic_add(to.proposal + here + on, -terms[24], live, sem="relaxed")


@functools.cache
def plan_for(channels: int, width: int) -> Plan:
    ring = Footprint(bytes([1, 1, 1, 1, 0, 1, 1, 1, 1]), (1, 3, 3), (0, 1, 1), "replicate", 2)
    sizes = {"channels": channels, "hidden": width, "terms": 17 if channels == 1 else 25}
    return Patch(ring, 1).planned(pairs=SORTING_NETWORK, exchanges=len(SORTING_NETWORK), **sizes)
