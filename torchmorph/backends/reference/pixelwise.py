"""Choices between pixels."""

import torch
from torch import Tensor

from ...support.dtypes import saturating_sub, where, widened, wider_signed, working


def choose(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    return where(condition, a, b).contiguous()


def stands_out(image: Tensor, usual: Tensor, limit: Tensor | float, dark: bool, bright: bool) -> Tensor:
    """Which pixels are not finite, or with a flag are on that side of the usual value by more than the limit."""
    wide = working(image.dtype) if image.is_floating_point() else wider_signed(image.dtype)
    own, usual = widened(image, wide), widened(usual, wide)
    found = ~image.isfinite() if image.is_floating_point() else torch.zeros_like(image, dtype=torch.bool)
    for counts, difference in ((bright, (own, usual)), (dark, (usual, own))):
        if counts:
            found = found | (saturating_sub(*difference) > limit)
    return found
