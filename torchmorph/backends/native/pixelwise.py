"""Choices between pixels."""

import torch
from torch import Tensor

from .extension import call, new_output
from .layout import as_bits, dense


def choose(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    result = new_output(a)
    sides = (as_bits(dense(x) if any(x.stride()) else x[(0,) * x.ndim]) for x in (a, b))
    call("choose", dense(condition), *sides, as_bits(result))
    return result


def stands_out(image: Tensor, usual: Tensor, limit: Tensor | float, dark: bool, bright: bool) -> Tensor:
    if image.dtype in (torch.float16, torch.bfloat16):
        image, usual = image.float(), usual.float()
    found = new_output(image, torch.bool)
    call("stands_out", dense(image), dense(usual), limit, dark, bright, found)
    return found
