"""Saving and loading models."""

import collections
from importlib import resources
from typing import Any

import torch

from .. import nn
from ..nn.layer import Layer
from ..support.checks import check_choice
from ..support.storage import damage_reported, read_tensors, write_tensors
from ..support.writing import PathLike
from .mrlnet import MRLNet
from .multiscale import MultiscaleMRLNet
from .spotnet import SpotNet
from .units import remember, units_of

_EXPORTED = [MRLNet, MultiscaleMRLNet, SpotNet, *(getattr(nn, name) for name in nn.__all__)]
_CLASSES = {cls.__name__: cls for cls in _EXPORTED if isinstance(cls, type) and issubclass(cls, Layer)}

PRETRAINED = ("impulse", "impulse-rgb", "spots", "mixed", "mixed-rgb")


def _description(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if type(model) is torch.nn.Sequential:
        return {"class": name, "layers": [[key, _description(layer)] for key, layer in model._modules.items()]}
    if not isinstance(model, Layer) or _CLASSES.get(name) is not type(model):
        raise TypeError(
            f"save takes the modules of torchmorph.models and .nn, and Sequentials of them, but not {name}; "
            "save its state_dict() with safetensors instead"
        )
    return {"class": name, "arguments": model._arguments()}


def _built(description: dict[str, Any]) -> torch.nn.Module:
    name = description["class"]
    if name == "Sequential":
        return torch.nn.Sequential(collections.OrderedDict((key, _built(x)) for key, x in description["layers"]))
    if name not in _CLASSES:
        raise ValueError(f"this torchmorph has no layer {name!r}; the file may need a newer one")
    return _CLASSES[name](**description["arguments"])


def _restored(tensors: dict[str, torch.Tensor], config: dict[str, Any]) -> torch.nn.Module:
    with torch.device("meta"):  # sizes in a damaged file must not allocate anything
        model = _built(config["model"])
    model.load_state_dict(tensors, assign=True)
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(name not in config["frozen"])
    if "units" in config:
        remember(model, *config["units"])
    return model.eval()


def save(model: torch.nn.Module, path: PathLike) -> None:
    """Write a model to a safetensors file, atomically, with its configuration in the metadata.

    It takes any model of `torchmorph.models`, any layer of `torchmorph.nn`, and `torch.nn.Sequential`s of these.

    Args:
        model: The module.
        path: Where to write it. A file that is there is replaced.

    >>> save(tm.nn.Dilation2d(4, 3), "layer.safetensors")
    >>> tm.load("layer.safetensors")
    Dilation2d(4, kernel_size=(3, 3))
    """
    write_model(model, path, overwrite=True)


def write_model(model: torch.nn.Module, path: PathLike, overwrite: bool) -> None:
    description = _description(model)
    frozen = [name for name, x in model.named_parameters(remove_duplicate=False) if not x.requires_grad]
    tensors = model.state_dict()
    config: dict[str, Any] = {"model": description, "frozen": frozen}
    config |= {"units": units} if (units := units_of(model)) else {}
    try:
        _restored(tensors, config)
    except RuntimeError as error:
        raise ValueError(f"model was altered after it was built, and could not be loaded again: {error}") from error
    write_tensors(path, "model", tensors, config, overwrite)


def load(path: PathLike, *, device: torch.device | str | None = None) -> torch.nn.Module:
    """Read a model that `save` wrote, in evaluation mode, by default onto the CPU. Nothing is unpickled.

    Args:
        path: A file from `save` or from `torchmorph train`.
        device: Where to put the model.

    Returns:
        The `torch.nn.Module`.

    Raises:
        ValueError: If the file is truncated, foreign, or of a newer format.

    >>> tm.save(tm.nn.MRL2d(), "filter.safetensors")
    >>> load("filter.safetensors").training
    False
    """
    tensors, config = read_tensors(path, "model")
    with damage_reported(path, "model"):
        model = _restored(tensors, config)
    return model.to(device)


def pretrained(name: str, *, device: torch.device | str | None = None) -> torch.nn.Module:
    """A model that ships with the library, in evaluation mode.

    `denoise` chooses among them, and sees to the scale and the dtype.

    Args:
        name: `"impulse"` is a grayscale `MRLNet` that removes up to 60% of random-valued impulses or 93% of salt and
            pepper. It takes floats in [0, 1], and colour one channel at a time. `"impulse-rgb"` does the same for
            `(..., 3, H, W)` pictures, whose colours help each other. `"spots"` is a `SpotNet` for a detector's
            frames, as floats of any scale. `"mixed"` and `"mixed-rgb"` are `MultiscaleMRLNet`s for noise in every
            pixel, with or without impulses. They take floats of any scale too, and measure the noise themselves.
        device: Where to put the model; by default the CPU.

    Returns:
        The `torch.nn.Module`.

    >>> clean = torch.full((16, 16), 0.4)
    >>> noisy = tm.training.salt_and_pepper_noise(clean, 0.3)
    >>> tm.training.psnr(pretrained("impulse")(noisy), clean) > 40
    True
    """
    check_choice("name", name, PRETRAINED)
    with resources.as_file(resources.files(__package__) / "weights" / f"{name}.safetensors") as path:
        return load(path, device=device)
