"""A cascade of MRL filters whose weights a small network chooses for each pixel.

Each stage knows, for every value of the `noisy` picture, an *estimate* of the clean one, a *proposal* of what should
stand there if it is an impulse, and the *doubt*, from 0 to 1, that it is one. Its *terms* are the estimate's eight
neighbours, their ranks and the noisy value, each less the proposal. From their shapes, two convolutions find the weight
of each term in the next proposal. Their *hidden* features pass from stage to stage.

Pictures are `(N, C, H, W)`. `shared_cascade` also takes `(N, C, L)` signals, in which the neighbours are four samples
to either side, and the nine cells of a convolution lie in a row.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv2d

from ..cascade import Stage, result_shape, unpacked

_RING = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
SORTING_NETWORK = (
    (0, 2), (1, 3), (4, 6), (5, 7), (0, 4), (1, 5), (2, 6), (3, 7), (0, 1), (2, 3),
    (4, 5), (6, 7), (2, 4), (3, 5), (1, 4), (3, 6), (1, 2), (3, 4), (5, 6),
)  # fmt: skip


def _neighbours(planes: Tensor) -> list[Tensor]:
    if planes.ndim == 3:
        padded = torch.cat([*[planes[..., :1]] * 4, planes, *[planes[..., -1:]] * 4], -1)
        return [padded[..., 3 * y + x : 3 * y + x - 8 or None] for y, x in _RING]
    padded = torch.cat([planes[..., :1], planes, planes[..., -1:]], -1)
    padded = torch.cat([padded[..., :1, :], padded, padded[..., -1:, :]], -2)
    return [padded[..., y : y - 2 or None, x : x - 2 or None] for y, x in _RING]


def _ranks(eight: Sequence[Tensor]) -> list[Tensor]:
    values = list(eight)
    for i, j in SORTING_NETWORK:
        values[i], values[j] = values[i].minimum(values[j]), values[i].maximum(values[j])
    return values


def _colour_terms(noisy: Tensor, estimate: Tensor, proposal: Tensor) -> list[Tensor]:
    """What the channels before and after say: their own values, plus the colour differences that are usual nearby."""
    ranks = _ranks(_neighbours(estimate - estimate.roll(1, 1)))
    usual = ranks[2], (ranks[3] + ranks[4]) / 2, ranks[5]
    return [
        *(noisy.roll(1, 1) + difference for difference in usual),
        *((noisy - difference).roll(-1, 1) for difference in usual),
        *(proposal + (noisy - proposal).roll(shift, 1) for shift in (1, -1)),
    ]


def _mixed(matrix: Tensor, bias: Tensor, planes: Tensor, channels_last: bool) -> Tensor:
    """A 1 x 1 convolution that also changes the layout: wider ones are fastest channels-last, and all else is not."""
    matrices, rows = matrix.expand(planes.shape[0], -1, -1), planes.flatten(2)
    if channels_last:
        return torch.unflatten(torch.baddbmm(bias.unsqueeze(-2), rows.mT, matrices.mT).mT, 2, planes.shape[2:])
    return torch.unflatten(torch.baddbmm(bias.unsqueeze(-1), matrices, rows), 2, planes.shape[2:])


def _convolved(planes: Tensor, weights: Tensor, bias: Tensor, dilation: int) -> Tensor:
    if planes.ndim == 3:
        return conv1d(planes, weights.flatten(2), bias, padding=4 * dilation, dilation=dilation)
    return conv2d(planes, weights, bias, padding=dilation, dilation=dilation)


def _choices(stage: Stage, bias: Tensor, features: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
    """What a stage's convolutions make of `(N, C, features, H, W)`, laid out likewise, and their hidden features."""
    merged = _mixed(stage.merge, bias, features.flatten(1, 2), True)
    hidden = merged + hidden if hidden.shape[1] else merged
    near = _convolved(hidden.relu(), stage.near, stage.near_bias, 1).relu_()
    hidden = hidden + _convolved(near, stage.far, stage.far_bias, 2)
    return _mixed(stage.head, stage.head_bias, hidden.relu(), False).unflatten(1, (features.shape[1], -1)), hidden


def shared_cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, stages: Sequence[Stage], biases: Tensor
) -> Tensor:
    """The last estimate, and after it the proposal and the hidden features, unless those came with no planes.

    `biases`, of shape `(N, stages, width)`, are those of `merge`.
    """
    doubt, passes_on = (noisy != estimate).to(noisy.dtype), hidden.shape[1] > 0
    levels = [2 * noisy - 1, ((noisy <= 0) | (noisy >= 1)).to(noisy.dtype)]
    for stage, bias in zip(stages, biases.unbind(1), strict=True):
        neighbours = _neighbours(estimate)
        ranks = _ranks(neighbours)
        colours = _colour_terms(noisy, estimate, proposal) if noisy.shape[1] > 1 else []
        terms = torch.stack([*neighbours, *ranks, noisy, *colours], 2) - proposal[:, :, None]
        scale = ranks[6] - ranks[1] + 0.03
        others = torch.stack([scale.log() / 2 + 1, 4 * (noisy - proposal).abs(), doubt, *levels], 2)
        features = torch.cat([terms / (terms.abs() + scale[:, :, None]), others], 2)

        chosen, hidden = _choices(stage, bias, features, hidden)
        weights, others = chosen.to(noisy.dtype).split([terms.shape[2], 3], 2)
        prior, slope, shift = others.unbind(2)
        proposal = proposal + (weights * terms).sum(2) / 4 + shift * scale / 2
        surprise = (1 + (noisy - proposal).abs() / scale).log()
        doubt = (2 * prior - 1 + 2 * (1 + slope) * surprise).sigmoid()
        estimate = noisy + doubt * (proposal - noisy)
    return torch.cat([estimate, proposal, hidden.to(noisy.dtype)], 1) if passes_on else estimate


def mrl_cascade(
    noisy: Tensor,
    estimate: Tensor,
    proposal: Tensor,
    hidden: Tensor,
    weights: Tensor,
    biases: Tensor,
    *,
    shared_cascade: Callable[[Tensor, Tensor, Tensor, Tensor, Sequence[Stage], Tensor], Tensor] = shared_cascade,
) -> Tensor:
    """`shared_cascade` for `(..., C, H, W)` pictures. The packed `weights` have some of their leading dimensions."""
    weights = weights.reshape(-1, weights.shape[-1])
    if not weights.stride(0) and not (weights.requires_grad and torch.is_grad_enabled()):
        weights = weights[:1]
    each = math.prod(noisy.shape[:-3]) // len(weights)
    pictures = (x.reshape(len(weights), each, *x.shape[-3:]) for x in (noisy, estimate, proposal, hidden))
    rows = zip(*pictures, weights, biases.reshape(len(weights), -1, *biases.shape[-2:]), strict=True)
    results = [
        shared_cascade(y, first, proposed, features, unpacked(packed, noisy.shape[-3], biases.shape[-1]), bias)
        for y, first, proposed, features, packed, bias in rows
    ]
    return (torch.cat(results) if results[1:] else results[0]).contiguous().view(result_shape(noisy, hidden))


def mrl_cascade_backward(grad: Tensor, *operands: Tensor) -> tuple[Tensor, ...]:
    """The gradient of each operand of `mrl_cascade`."""
    with torch.inference_mode(False):  # this turns autograd on again inside an operator
        leaves = [x.detach().clone().requires_grad_() for x in operands]
        gradients = torch.autograd.grad(mrl_cascade(*leaves), leaves, grad.clone(), materialize_grads=True)
    return tuple(gradient.contiguous() for gradient in gradients)
