"""The stages of an MRL cascade. A kernel makes the features and merges them, torch convolves those twice, and another
kernel weighs the terms. The backward pass runs the stages again, and keeps what they make.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.nn.functional import conv2d

from ...support.devices import without_autocast
from .. import reference
from ..cascade import Stage, packed, unpacked
from .launch import cdiv, dense, kernel
from .numbers import repeated
from .patches import Strip, find_strip, in_row, run_strips
from .stage_terms import Pictures, Seen, plan_for, see, send_back


@triton.jit
def _planes(strip: Strip, group: tl.tensor, COUNT: tl.constexpr) -> tl.tuple:
    """The offset of a pixel in the first of a group of `COUNT` planes, and the step to the next."""
    pixels = strip.height.to(tl.int64) * strip.width
    return group.to(tl.int64) * COUNT * pixels + (strip.y * strip.width + strip.x), pixels


@triton.jit
def _sign(x: tl.tensor) -> tl.tensor:
    return (x > 0).to(x.dtype) - (x < 0).to(x.dtype)


@kernel
def _merge(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    weights: tl.tensor,
    biases: tl.tensor,
    bias_step: tl.tensor,
    given: Pictures,
    hidden: tl.tensor,
    merged: tl.tensor,
    active: tl.tensor,
    kept: tl.tensor,
    P: tl.constexpr,
) -> None:
    """A thread takes all channels of a pixel. `active` is the positive part of `merged`, and `kept` the features."""
    pixel = find_strip(first, sizes, GRID, 2)
    start, step = _planes(pixel, pixel.plane, P.hidden)
    for channel in range(P.channels):
        plane = pixel.plane.to(tl.int64) * P.channels + channel
        strip = Strip(plane, pixel.z, pixel.y, pixel.x, pixel.live, pixel.depth, pixel.height, pixel.width, pixel.rows)
        terms, scale, value, proposed = see(given, strip, P)
        here = in_row(strip, 0)[0]
        doubt = (
            (value != tl.load(given.estimate + here)).to(value.dtype)
            if given.doubt is None
            else tl.load(given.doubt + here)
        )
        features = [term / (tl.abs(term) + scale) for term in terms]
        features += (
            tl.log(scale) / 2 + 1,
            4 * tl.abs(value - proposed),
            doubt,
            2 * value - 1,
            ((value <= 0) | (value >= 1)).to(value.dtype),
        )
        if kept is not None:
            for k in tl.static_range(P.terms + 5):
                tl.store(kept + _planes(strip, plane, P.terms + 5)[0] + k * step, features[k], pixel.live)
        for j in range(P.hidden):
            there, row = start + j * step, weights + (j * P.channels + channel) * (P.terms + 5)
            if channel == 0:
                total = tl.load(biases + pixel.plane * bias_step + j)
                if hidden is not None:
                    total += tl.load(hidden + there)
            else:
                total = tl.load(merged + there, pixel.live)
            for k in tl.static_range(P.terms + 5):
                total += tl.load(row + k) * features[k]
            tl.store(merged + there, total, pixel.live)
            tl.store(
                active + there, tl.maximum(total, 0.0, tl.PropagateNan.ALL), pixel.live & (channel == P.channels - 1)
            )


@triton.jit
def _revised(seen: Seen, chosen: tl.tuple, P: tl.constexpr) -> tl.tuple:
    """The new proposal, its distance from the noisy value in units of the scale, and the doubt."""
    total = tl.zeros_like(seen.value)
    for k in tl.static_range(P.terms):
        total += chosen[k] * seen.terms[k]
    proposed = seen.proposed + total / 4 + chosen[P.terms + 2] * seen.scale / 2
    distance = tl.abs(seen.value - proposed) / seen.scale
    return (
        proposed,
        distance,
        1 / (1 + tl.exp(1 - 2 * chosen[P.terms] - 2 * (1 + chosen[P.terms + 1]) * tl.log(1 + distance))),
    )


@kernel
def _revise(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    weights: tl.tensor,
    biases: tl.tensor,
    given: Pictures,
    merged: tl.tensor,
    far: tl.tensor,
    results: Pictures,
    hidden: tl.tensor,
    kept: tl.tensor,
    P: tl.constexpr,
) -> None:
    """`hidden` becomes the sum of `merged` and `far`, and `kept` what the head chooses."""
    strip = find_strip(first, sizes, GRID, 2)
    start, step = _planes(strip, strip.plane // P.channels, P.hidden)
    channel = strip.plane % P.channels
    row = channel * (P.terms + 3) if P.channels > 1 else 0
    chosen = repeated(tl.zeros(start.shape, merged.dtype.element_ty), P.terms + 3)
    for j in range(P.hidden):
        feature, following = tl.load(merged + start + j * step) + tl.load(far + start + j * step), ()
        tl.store(hidden + start + j * step, feature, strip.live & (channel == 0))
        feature, column = tl.maximum(feature, 0.0, tl.PropagateNan.ALL), weights + row * P.hidden + j
        for k in tl.static_range(P.terms + 3):
            following += (chosen[k] + tl.load(column + k * P.hidden) * feature,)
        chosen = following
    biased = ()
    for k in tl.static_range(P.terms + 3):
        biased += (chosen[k] + tl.load(biases + row + k),)
        if kept is not None:
            tl.store(kept + _planes(strip, strip.plane, P.terms + 3)[0] + k * step, biased[k], strip.live)
    seen, here = see(given, strip, P), in_row(strip, 0)[0]
    proposed, _, doubt = _revised(seen, biased, P)
    tl.store(results.estimate + here, seen.value + doubt * (proposed - seen.value), strip.live)
    tl.store(results.proposal + here, proposed, strip.live)
    tl.store(results.doubt + here, doubt, strip.live)


@kernel
def _stage_backward(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    choices: tl.tensor,
    given: Pictures,
    grads: Pictures,
    to_choices: tl.tensor,
    of_features: tl.tensor,
    to: Pictures,
    P: tl.constexpr,
) -> None:
    """It runs twice: for `to_choices`, and when the convolutions have made the features' gradient of that, for `to`."""
    strip, chosen = find_strip(first, sizes, GRID, 2), ()
    start, step = _planes(strip, strip.plane, P.terms + 3)
    here, seen = in_row(strip, 0)[0], see(given, strip, P)
    for k in tl.static_range(P.terms + 3):
        chosen += (tl.load(choices + start + k * step),)
    proposed, distance, doubt = _revised(seen, chosen, P)
    of_estimate = tl.load(grads.estimate + here)
    of_logit = 2 * (tl.load(grads.doubt + here) + of_estimate * (proposed - seen.value)) * doubt * (1 - doubt)
    of_gap = (1 + chosen[P.terms + 1]) * of_logit / (1 + distance) / seen.scale
    away = of_gap * _sign(proposed - seen.value)
    of_proposed = tl.load(grads.proposal + here) + of_estimate * doubt + away
    if to_choices is not None:
        slopes = [of_proposed * term / 4 for term in seen.terms]
        slopes += (of_logit, of_logit * tl.log(1 + distance), of_proposed * seen.scale / 2)
        for k in tl.static_range(P.terms + 3):
            tl.store(to_choices + start + k * step, slopes[k], strip.live)
    else:
        of_features += _planes(strip, strip.plane, P.terms + 5)[0]
        to_terms, to_scale = (), of_proposed * chosen[P.terms + 2] / 2 - of_gap * distance
        for k in tl.static_range(P.terms):
            below = tl.abs(seen.terms[k]) + seen.scale
            slope = tl.load(of_features + k * step) / below / below
            to_terms += (of_proposed * chosen[k] / 4 + slope * seen.scale,)
            to_scale -= slope * seen.terms[k]
        of_features += P.terms * step
        to_scale += tl.load(of_features) / seen.scale / 2
        of_error = 4 * tl.load(of_features + step) * _sign(seen.value - seen.proposed)
        tl.store(to.doubt + here, tl.load(of_features + 2 * step), strip.live)
        to_value = of_estimate * (1 - doubt) - away + of_error + 2 * tl.load(of_features + 3 * step)
        send_back(given, to, strip, Seen(to_terms, to_scale, to_value, of_proposed - of_error), P)


class _Run(NamedTuple):
    """What a stage took and made."""

    given: Any
    features: Any
    active: Tensor
    near: Tensor
    chosen: Any
    results: Any
    hidden: Tensor


def _stages(
    noisy: Tensor,
    estimate: Tensor,
    proposal: Tensor,
    hidden: Tensor,
    stages: Sequence[Stage],
    biases: Tensor,
    keeps: bool,
) -> Iterator[_Run]:
    given, known = Pictures(*map(dense, (noisy, estimate, proposal, None))), dense(hidden) if hidden.shape[1] else None
    (count, _, *size), plan = noisy.shape, plan_for(noisy.shape[1], biases.shape[-1])
    biases = biases if biases.stride(-1) == 1 else biases.contiguous()
    for stage, bias in zip(stages, biases.unbind(1), strict=True):
        merged, active, following = (noisy.new_empty(count, len(stage.merge), *size) for _ in range(3))
        features, chosen = (
            noisy.new_empty(count, n, *size) if keeps else None for n in (stage.merge.shape[1], len(stage.head))
        )
        tensors = bias, bias.stride(0), given, known, merged, active, features
        run_strips(_merge, stage.merge, 2, 1, *tensors, plan, shape=(count, *size))
        with without_autocast(noisy.device):
            near = conv2d(active, stage.near, stage.near_bias, padding=1).relu_()
            far = conv2d(near, stage.far, stage.far_bias, padding=2, dilation=2)
        results, known = Pictures(given.noisy, *(noisy.new_empty(noisy.shape) for _ in range(3))), following
        others = dense(stage.head_bias), given, merged, dense(far), results, known, chosen
        run_strips(_revise, stage.head, 2, 1, *others, plan, shape=noisy.shape)
        yield _Run(given, features, active, near, chosen, results, known)
        given = results


def _shared_cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, stages: Sequence[Stage], biases: Tensor
) -> Tensor:
    for run in _stages(noisy, estimate, proposal, hidden, stages, biases, keeps=False):
        results, features = run.results, run.hidden
    return torch.cat([results.estimate, results.proposal, features], 1) if hidden.shape[1] else results.estimate


def _through_convolution(
    grad: Tensor, given: Tensor, weights: Tensor, dilation: int = 1
) -> tuple[Tensor, Tensor, Tensor]:
    """The gradients of its input, its weights and its bias."""
    weights = weights if weights.ndim == 4 else weights[..., None, None]
    settings = [1, 1], [weights.shape[-1] // 2 * dilation] * 2, [dilation] * 2, False, [0, 0], 1
    return torch.ops.aten.convolution_backward(grad, given, weights, [len(weights)], *settings, [True] * 3)


def _where_active(grad: Tensor, active: Tensor) -> Tensor:
    return torch.ops.aten.threshold_backward(grad, active, 0)


def _shared_backward(
    grad: Tensor, noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> tuple[Tensor, ...]:
    channels, width = noisy.shape[1], biases.shape[-1]
    stages, plan = unpacked(weights, channels, width), plan_for(channels, width)
    runs = list(_stages(noisy, estimate, proposal, hidden, stages, biases, keeps=True))
    # Each starts at a multiple of 16 bytes, since Triton would compile anew for one that does not.
    zeros = noisy.new_zeros(3 * len(stages) + 4, cdiv(noisy.numel(), 4) * 4)
    to_noisy, *slopes = zeros[:, : noisy.numel()].unflatten(1, noisy.shape)
    grads, of_hidden = Pictures(to_noisy, *slopes[-3:]), grad[:, 2 * channels :] if hidden.shape[1] else None
    for total, part in zip(slopes[-3:-1], grad.split(channels, 1), strict=False):
        total.copy_(part)
    to_stages, to_biases = [], []
    for i, stage in reversed(list(enumerate(stages))):
        run, to = runs.pop(), Pictures(to_noisy, *slopes[3 * i : 3 * i + 3])
        of_chosen, last = torch.empty_like(run.chosen), run.hidden.relu_()
        run_strips(_stage_backward, run.chosen, 2, 1, run.given, grads, of_chosen, None, to, plan, shape=noisy.shape)
        of_last, *to_head = _through_convolution(of_chosen, last, stage.head)
        of_hidden = _where_active(of_last, last) if of_hidden is None else _where_active(of_last, last).add_(of_hidden)
        of_near, *to_far = _through_convolution(of_hidden, run.near, stage.far, 2)
        of_active, *to_near = _through_convolution(_where_active(of_near, run.near), run.active, stage.near)
        of_hidden = _where_active(of_active, run.active).add_(of_hidden)
        of_features, to_merge, _ = _through_convolution(of_hidden, run.features, stage.merge)
        run_strips(
            _stage_backward, run.chosen, 2, 1, run.given, grads, None, dense(of_features), to, plan, shape=noisy.shape
        )
        to_stages.append(Stage(to_merge, *to_near, *to_far, *to_head))
        to_biases.append(of_hidden.sum((2, 3)))
        grads = to
    to_hidden = of_hidden if of_hidden is not None and hidden.shape[1] else torch.empty_like(hidden)
    pictures = (x.clone() for x in (to_noisy, grads.estimate, grads.proposal))  # results may share no memory
    return *pictures, to_hidden, packed(to_stages[::-1]), torch.stack(to_biases[::-1], 1)


mrl_cascade = partial(reference.mrl_cascade, shared_cascade=_shared_cascade)


def mrl_cascade_backward(grad: Tensor, *operands: Tensor) -> tuple[Tensor, ...]:
    if torch.are_deterministic_algorithms_enabled():
        return reference.mrl_cascade_backward(grad, *operands)
    weights, biases = operands[4].reshape(-1, operands[4].shape[-1]), operands[5]
    each = grad.shape[:-3].numel() // len(weights)
    pictures = (x.reshape(len(weights), each, *x.shape[-3:]) for x in (grad, *operands[:4]))
    rows = zip(*pictures, weights, biases.reshape(len(weights), each, *biases.shape[-2:]), strict=True)
    with without_autocast(grad.device):
        found = zip(*(_shared_backward(*row) for row in rows), strict=True)
    joined = (torch.stack(parts) if parts[1:] else parts[0].contiguous() for parts in found)
    return tuple(gradient.view(x.shape) for gradient, x in zip(joined, operands, strict=True))
