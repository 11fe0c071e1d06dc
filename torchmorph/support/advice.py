"""Warnings about calls that are valid, but probably not what was meant."""

import sys
import warnings

import torch
from torch import Tensor

from .recording import note_unrepeatable

_LEAST_SIDE = 16  # of what is taken for a picture
_VOLUMES = 5  # dimensions. A batch of pictures has at most four


class UsageWarning(UserWarning):
    """A call is valid, but looks like a common mistake. The result is the same with and without the warning.

    Each message says how to state what is meant. To silence all, call
    `warnings.filterwarnings("ignore", category=torchmorph.UsageWarning)`.
    """


def advise(message: str) -> None:
    """Warn at the user's own line. Python shows a message once for each line, so it must not hold sizes that vary."""
    if torch.compiler.is_dynamo_compiling():
        return
    note_unrepeatable()
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("torch", "torchmorph"):
        frame, level = frame.f_back, level + 1
    silence = 'To silence this, call warnings.filterwarnings("ignore", category=torchmorph.UsageWarning)'
    warnings.warn(f"{message}. {silence}", UsageWarning, stacklevel=level)


def advise_on_volumes(image: object, cause: str, way_out: str) -> None:
    """The one rule for a call that takes two spatial dimensions unless it is told otherwise."""
    if isinstance(image, Tensor) and image.ndim >= _VOLUMES and not torch.compiler.is_dynamo_compiling():
        advise(f"{cause}, so a batch of volumes, (N, C, D, H, W), is taken slice by slice. {way_out}")


def spatial_ndim(image: object, ndim: int | None) -> int:
    """What a public call makes of its `ndim`."""
    if ndim is not None:
        return ndim
    advise_on_volumes(image, "ndim is 2 by default", "Pass ndim=3 for volumes, or ndim=2 if slices are meant")
    return 2


def advise_on_layout(image: Tensor, ndim: int) -> None:
    """Notice colours that stand last, as NumPy, Pillow and OpenCV have them."""
    if ndim != 2 or not 3 <= image.ndim <= 4 or torch.compiler.is_dynamo_compiling():
        return
    shape = image.shape
    if (
        type(shape[-1]) is int
        and 3 <= shape[-1] <= 4
        and all(type(n) is int and n >= _LEAST_SIDE for n in shape[-3:-1])
    ):
        advise(
            f"the image looks like an (H, W, {shape[-1]}) picture, but the last two dimensions are filtered, so its "
            "colours are mixed. Put the channels first, with image.movedim(-1, -3)"
        )
