"""The two masks that a score compares."""

import torch
from torch import Tensor

from ..functional.masks import checked_connectivity
from ..support.advice import advise, spatial_ndim
from ..support.checks import check_mask, check_same_device
from ..support.dtypes import bits
from ..support.tracing import values_are_at_hand


def _as_mask(mask: Tensor, name: str) -> Tensor:
    inside = check_mask(mask, name)
    if not mask.is_floating_point() and mask.dtype != torch.bool and mask.numel() and values_are_at_hand(mask):
        low, high = bits(mask).aminmax()
        if (low < 0 or high > 1) and (inside & (bits(mask) != (low if low < 0 else high))).any():
            advise(
                f"{name} holds several labels, which count as one mask. Give each class a channel, as "
                f"torch.stack([{name} == k for k in classes], 1) does, or pass {name} != 0"
            )
    return inside


def checked_pair(prediction: Tensor, target: Tensor, ndim: int | None) -> tuple[Tensor, Tensor, int]:
    ndim = spatial_ndim(prediction, ndim)
    found, truth = _as_mask(prediction, "prediction"), _as_mask(target, "target")
    checked_connectivity(found, None, ndim)
    check_same_device("target", truth, "prediction", found)
    if found.shape != truth.shape:
        raise ValueError(f"prediction has shape {tuple(found.shape)} but target has {tuple(truth.shape)}")
    return found, truth, ndim
