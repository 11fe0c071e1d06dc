"""Brings tensors that other libraries have made into the form that every kernel counts on."""

import torch
from torch import Tensor

from .native import extension


def regular(tensor: Tensor) -> Tensor:
    """The same values, at an address that suits their dtype, and with 1 for true. Usually it is the tensor itself.

    Pillow stores true as 255, and a mapped file may start its values at any byte.
    """
    if tensor.dtype is torch.bool:
        return _zero_or_one(tensor)
    return tensor.clone() if tensor.is_cpu and tensor.data_ptr() % tensor.itemsize else tensor


def _zero_or_one(mask: Tensor) -> Tensor:
    stored = mask
    if not mask.is_contiguous():  # each byte of an expanded one counts once
        stored = mask[tuple(slice(None if stride else 1) for stride in mask.stride())]
    if not stored.numel() or (mask.is_cpu and _is_zero_or_one(stored)):  # to ask a GPU would be to wait for it
        return mask
    return (stored.view(torch.uint8) != 0).expand(mask.shape)


def _is_zero_or_one(mask: Tensor) -> bool:
    if not mask.is_contiguous():
        mask = mask.permute(sorted(range(mask.ndim), key=mask.stride, reverse=True))
    if extension.kernels is None:
        return int(mask.view(torch.uint8).amax()) <= 1
    if not mask.is_contiguous():
        extension.kernels.copy(mask, mask := mask.new_empty(mask.shape))
    return extension.kernels.holds_only_0_and_1(mask)  # type: ignore[no-any-return]
