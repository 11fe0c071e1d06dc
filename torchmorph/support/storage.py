"""Files of named tensors with a description. Those are safetensors: nothing is pickled."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from .writing import PathLike, replacing

#: The format version that is written, for each kind of file. All earlier ones must stay readable.
VERSIONS = {"model": 3, "checkpoint": 1, "denoiser checkpoint": 1}


def _format_of(kind: str) -> str:
    return f"torchmorph-{kind.replace(' ', '-')}"


def _plain_number(value: Any) -> Any:
    if not hasattr(value, "item"):
        raise TypeError(f"cannot save the setting {value!r}; use plain numbers and strings")
    return value.item()


def write_tensors(
    path: PathLike, kind: str, tensors: Mapping[str, Tensor], description: Any, overwrite: bool = True
) -> None:
    from safetensors.torch import save

    # Copies, because safetensors takes neither strides nor tensors that share memory.
    copies = {name: x.detach().cpu().clone(memory_format=torch.contiguous_format) for name, x in tensors.items()}
    metadata = {
        "format": _format_of(kind),
        "format_version": str(VERSIONS[kind]),
        "config": json.dumps(description, default=_plain_number),
    }
    with replacing(path, overwrite) as file:
        file.write(save(copies, metadata))


def read_tensors(path: PathLike, kind: str) -> tuple[dict[str, Tensor], Any]:
    """The tensors and the description in a file of this kind."""
    from safetensors import SafetensorError, safe_open

    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no {kind} file at {path}")
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            _check_format(path, kind, metadata)
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except SafetensorError as error:
        raise ValueError(f"{path} {_diagnosis(path)} ({error})") from error
    with damage_reported(path, kind):
        return tensors, json.loads(metadata["config"])


def _check_format(path: PathLike, kind: str, metadata: Mapping[str, str]) -> None:
    found = metadata.get("format", "")
    if found != _format_of(kind):
        other = found.removeprefix("torchmorph-").replace("-", " ")
        what = f"a torchmorph {other}" if other in VERSIONS else "tensors that another program wrote"
        raise ValueError(f"{path} is not a torchmorph {kind}: it holds {what}")
    with damage_reported(path, kind):
        version = int(metadata["format_version"])
    if version > VERSIONS[kind]:
        raise ValueError(
            f"{path} has format version {version}, but this torchmorph reads up to {VERSIONS[kind]}; upgrade it"
        )


def _diagnosis(path: PathLike) -> str:
    with open(path, "rb") as file:
        start = file.read(9)
    if start[8:] in (b"{", b""):
        return "is truncated or damaged; copy or download it again"
    if start.startswith((b"PK", b"\x80")):
        return "is not a safetensors file: it looks like a pickle from torch.save, which is never opened"
    return "is not a safetensors file"


@contextlib.contextmanager
def damage_reported(path: PathLike, kind: str) -> Iterator[None]:
    """Turns whatever goes wrong in interpreting a file into an error that names it."""
    try:
        yield
    except (LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged {kind} file: {type(error).__name__}: {error}") from error
