"""From pixels to keys, and from keys to positions."""

import torch
from torch import Tensor

from .. import reference
from .extension import call, new_output


def to_keys(planes: Tensor, maximum: bool) -> Tensor:
    if planes.element_size() >= 4 and planes.dtype != torch.float32:  # these are ranked by sorting
        return reference.to_keys(planes, maximum)
    keys = new_output(planes.mT, torch.int64)
    call("to_keys", planes.float(), maximum, keys)
    return keys


def to_positions(keys: Tensor, channels_last: bool) -> Tensor:
    positions = new_output(keys, torch.int32).mT if channels_last else new_output(keys.mT, torch.int32)
    call("to_positions", keys, positions)
    return positions
