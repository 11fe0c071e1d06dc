"""The stages of an MRL cascade: one kernel makes the features, torch convolves them, and another revises the estimate.

The terms are not kept in between, since making them again costs less than reading them.
"""

import functools
from collections.abc import Sequence

import torch
import triton
import triton.language as tl
from torch import Tensor

from .. import reference
from ..cascade import Stage
from ..reference.cascade import choices
from .launch import Plan, dense, kernel
from .networks import Network, evaluate
from .numbers import widened
from .patches import Footprint, Patch, Strip, find_strip, in_row, read_patch, run_strips


@triton.jit
def _usual_differences(later: tl.tuple, earlier: tl.tuple, P: tl.constexpr) -> tl.tuple:
    differences = ()
    for k in tl.static_range(8):
        differences += (later[k] - earlier[k],)
    ranks = evaluate(differences, P.network)
    return ranks[2], (ranks[3] + ranks[4]) / 2, ranks[5]


@triton.jit
def _terms(
    noisy: tl.tensor, estimate: tl.tensor, proposal: tl.tensor, strip: Strip, channels: tl.tensor, P: tl.constexpr
) -> tl.tuple:
    """The terms, the scale, the noisy value and the proposal."""
    here, around = in_row(strip, 0)[0], read_patch(estimate, strip, 0, 0, P)[0]
    ranks, value, proposed = evaluate(around, P.network), tl.load(noisy + here), tl.load(proposal + here)
    terms = around + ranks
    terms += (value,)
    if P.colour:
        channel, pixels = strip.plane % channels, strip.height.to(here.dtype) * strip.width
        back, on = (
            tl.where(channel > 0, -1, channels - 1) * pixels,
            tl.where(channel < channels - 1, 1, 1 - channels) * pixels,
        )
        before, after = tl.load(noisy + here + back), tl.load(noisy + here + on)
        terms += _shifted(before, _usual_differences(around, read_patch(estimate + back, strip, 0, 0, P)[0], P), 1)
        terms += _shifted(after, _usual_differences(read_patch(estimate + on, strip, 0, 0, P)[0], around, P), -1)
        terms += (
            proposed + (before - tl.load(proposal + here + back)),
            proposed + (after - tl.load(proposal + here + on)),
        )
    return _shifted(-proposed, terms, 1), ranks[6] - ranks[1] + 0.03, value, proposed


@triton.jit
def _shifted(start: tl.tensor, steps: tl.tuple, SIGN: tl.constexpr) -> tl.tuple:
    found = ()
    for k in tl.static_range(len(steps)):
        found += (start + steps[k] if SIGN > 0 else start - steps[k],)
    return found


@triton.jit
def _first_of(planes: tl.tensor, strip: Strip, COUNT: tl.constexpr) -> tl.tuple:
    """A pointer to a pixel in the first of its channel's `COUNT` planes, and the step to the next."""
    pixels = strip.height.to(tl.int64) * strip.width
    return planes + strip.plane.to(tl.int64) * (COUNT - 1) * pixels + in_row(strip, 0)[0], pixels


@kernel
def _features(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    noisy: tl.tensor,
    estimate: tl.tensor,
    proposal: tl.tensor,
    doubts: tl.tensor,
    features: tl.tensor,
    channels: tl.tensor,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, 2)
    terms, scale, value, proposed = _terms(noisy, estimate, proposal, strip, channels, P)
    pointer, step = _first_of(features, strip, P.terms + 5)
    for k in tl.static_range(P.terms):
        tl.store(pointer + k * step, terms[k] / (tl.abs(terms[k]) + scale), strip.live)
    doubt, is_extreme = tl.load(doubts + in_row(strip, 0)[0]), ((value <= 0) | (value >= 1)).to(value.dtype)
    others = tl.log(scale) / 2 + 1, 4 * tl.abs(value - proposed), doubt, 2 * value - 1, is_extreme
    for k in tl.static_range(5):
        tl.store(pointer + (P.terms + k) * step, others[k], strip.live)


@kernel
def _revise(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    noisy: tl.tensor,
    estimate: tl.tensor,
    proposal: tl.tensor,
    chosen: tl.tensor,
    estimates: tl.tensor,
    proposals: tl.tensor,
    doubts: tl.tensor,
    channels: tl.tensor,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, 2)
    terms, scale, value, proposed = _terms(noisy, estimate, proposal, strip, channels, P)
    pointer, step = _first_of(chosen, strip, P.terms + 3)
    total, here = tl.zeros_like(value), in_row(strip, 0)[0]
    for k in tl.static_range(P.terms):
        total += widened(tl.load(pointer + k * step)) * terms[k]
    pointer += P.terms * step
    prior, slope, shift = (
        widened(tl.load(pointer)),
        widened(tl.load(pointer + step)),
        widened(tl.load(pointer + 2 * step)),
    )
    proposed = proposed + total / 4 + shift * scale / 2
    doubt = 1 / (1 + tl.exp(1 - 2 * prior - 2 * (1 + slope) * tl.log(1 + tl.abs(value - proposed) / scale)))
    tl.store(estimates + here, value + doubt * (proposed - value), strip.live)
    tl.store(proposals + here, proposed, strip.live)
    tl.store(doubts + here, doubt, strip.live)


@functools.cache
def _plan(colour: bool) -> Plan:
    network, ring = Network(8), Footprint(bytes([1, 1, 1, 1, 0, 1, 1, 1, 1]), (1, 3, 3), (0, 1, 1), "replicate", 2)
    return Patch(ring, 1).planned(
        network=network.planned(network.sorted(range(8))), colour=colour, terms=17 + 8 * colour
    )


def _shared_cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, stages: Sequence[Stage], biases: Tensor
) -> Tensor:
    noisy, estimate, proposal = map(dense, (noisy, estimate, proposal))
    (count, channels, height, width), doubt = noisy.shape, (noisy != estimate).to(noisy.dtype)
    plan, passes_on = _plan(channels > 1), hidden.shape[1] > 0
    features = noisy.new_empty(count, channels, plan.terms.value + 5, height, width)
    for stage, bias in zip(stages, biases.unbind(1), strict=True):
        run_strips(_features, noisy, 2, 1, estimate, proposal, doubt, features, channels, plan)
        chosen, hidden = choices(stage, bias, features, hidden)
        revised = noisy.new_empty(noisy.shape), noisy.new_empty(noisy.shape)
        run_strips(_revise, noisy, 2, 1, estimate, proposal, dense(chosen), *revised, doubt, channels, plan)
        estimate, proposal = revised
    return torch.cat([estimate, proposal, hidden.to(noisy.dtype)], 1) if passes_on else estimate


mrl_cascade = functools.partial(reference.mrl_cascade, shared_cascade=_shared_cascade)
