"""What all backends agree on about the weights of an MRL cascade, which the reference backend defines."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

#: How much further each stage sees, in pixels.
STAGE_REACH = 4


class Stage(NamedTuple):
    merge: Tensor
    near: Tensor
    near_bias: Tensor
    far: Tensor
    far_bias: Tensor
    head: Tensor
    head_bias: Tensor


def stage_shapes(channels: int, width: int) -> list[tuple[int, ...]]:
    """The shapes of a `Stage`. Each channel has its terms, and five more features and three more outputs."""
    terms, convolution = 17 if channels == 1 else 25, [(width, width, 3, 3), (width,)]
    features, outputs = channels * (terms + 5), channels * (terms + 3)
    return [(width, features), *convolution, *convolution, (outputs, width), (outputs,)]


def packed(stages: Sequence[Stage]) -> Tensor:
    return torch.cat([tensor.flatten() for stage in stages for tensor in stage])


def unpacked(weights: Tensor, channels: int, width: int) -> list[Stage]:
    shapes = stage_shapes(channels, width)
    sizes = [math.prod(shape) for shape in shapes]
    return [Stage(*map(Tensor.reshape, row.split(sizes), shapes)) for row in weights.split(sum(sizes))]


def result_shape(noisy: Tensor, hidden: Tensor) -> tuple[int, ...]:
    """That of the estimate. If there are hidden features to start from, the proposal and the features follow it."""
    *leading, channels, height, width = noisy.shape
    return *leading, 2 * channels + hidden.shape[-3] if hidden.shape[-3] else channels, height, width
