"""The part of a picture that is examined, which is small however large the picture is."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from .levels import with_holes

_BLOCK = 64
_MOST_VALUES = 1 << 16
_LEAST_BLOCKS = 8


def sample(picture: Tensor, valid: Tensor | None) -> Tensor:
    """Blocks from all over a `(C, H, W)` picture, as `(C, N, h, w)` floats on the CPU, with NaN in the holes.

    Blocks that are all hole are passed over, so there may be none.
    """
    rows, columns = (max(n // _BLOCK, 1) for n in picture.shape[1:])
    height, width, total = picture.shape[1] // rows, picture.shape[2] // columns, rows * columns
    wanted = max(_MOST_VALUES // (len(picture) * height * width), _LEAST_BLOCKS)
    # A stride near the golden section of the blocks favours no row or column.
    stride = next(n for n in itertools.count(round(0.618 * total)) if math.gcd(n, total) == 1)

    def block(number: int) -> Tensor:
        row, column = divmod(number * stride % total, columns)
        place: Any = slice(None), slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)
        return with_holes(picture[place].cpu(), None if valid is None else valid[place].cpu())

    blocks = list(itertools.islice((x for x in map(block, range(total)) if not x.isnan().all()), wanted))
    return torch.stack(blocks, 1) if blocks else block(0)[:, None][:, :0]
