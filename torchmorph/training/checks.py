"""Checks of what goes into training."""

from collections.abc import Iterable

import torch
from torch import Tensor

from ..support.checks import check_image, check_same_device


def check_unit_floats(name: str, image: Tensor) -> None:
    if not check_image(image, name).is_floating_point():
        raise TypeError(
            f"{name} has dtype {image.dtype}, but must hold floats in [0, 1]; for 8 bits, pass {name.split()[0]} / 255"
        )


def check_alike(name: str, image: Tensor, other_name: str, other: Tensor) -> None:
    if image.shape != other.shape:
        raise ValueError(
            f"{name} has shape {tuple(image.shape)} but {other_name} has {tuple(other.shape)}; they must be the same"
        )
    check_same_device(name, image, other_name, other)
    if not image.numel():
        raise ValueError(f"{name} is empty: it has shape {tuple(image.shape)}")


def check_pair(noisy: Tensor, clean: Tensor, parameter: Tensor) -> None:
    """Check a pair, and that it is on the device of a model's `parameter`."""
    check_unit_floats("noisy", noisy)
    check_unit_floats("clean", clean)
    check_alike("noisy", noisy, "clean", clean)
    check_same_device("noisy", noisy, "the model", parameter)
    check_finite((("noisy", noisy), ("clean", clean)))


def check_finite(images: Iterable[tuple[str, Tensor]]) -> None:
    for name, image in images:
        if not image.isfinite().all():
            raise ValueError(f"{name} holds NaN or infinite values; replace them, for example with torch.nan_to_num")


def check_trainable(model: torch.nn.Module) -> list[torch.nn.Parameter]:
    """The parameters that are not frozen."""
    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"model must be a torch.nn.Module, got {type(model).__name__}")
    for name, parameter in model.named_parameters():
        if not parameter.is_meta and not parameter.isfinite().all():
            raise ValueError(f"the model's {name} holds NaN or infinite values; call reset_parameters() first")
    trainable = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if not trainable:
        raise ValueError("model has nothing to train; unfreeze a parameter with requires_grad_(True)")
    return trainable
