"""Atomic writes, and files of named tensors with a description. Those are safetensors: nothing is pickled."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import torch
from torch import Tensor

PathLike: TypeAlias = str | os.PathLike[str]

#: The format version that is written, for each kind of file. All earlier ones must stay readable.
VERSIONS = {"model": 2, "checkpoint": 1}


def check_destination(path: PathLike) -> Path:
    """The file that writing to `path` would replace, once it is known that its folder exists."""
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file in it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}; create it first")
    return target


@contextlib.contextmanager
def replacing(path: PathLike, overwrite: bool) -> Iterator[BinaryIO]:
    """A file to write. After any failure, `path` holds either all that was written or what it held before."""
    target = check_destination(path)
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not overwrite and target.exists():
            raise FileExistsError(f"{path} has appeared in the meantime, and is left as it is")
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _plain_number(value: Any) -> Any:
    if not hasattr(value, "item"):
        raise TypeError(f"cannot save the setting {value!r}; use plain numbers and strings")
    return value.item()


def write_tensors(path: PathLike, kind: str, tensors: Mapping[str, Tensor], description: Any) -> None:
    from safetensors.torch import save

    # Copies, because safetensors takes neither strides nor tensors that share memory.
    copies = {name: x.detach().cpu().clone(memory_format=torch.contiguous_format) for name, x in tensors.items()}
    metadata = {
        "format": f"torchmorph-{kind}",
        "format_version": str(VERSIONS[kind]),
        "config": json.dumps(description, default=_plain_number),
    }
    with replacing(path, overwrite=True) as file:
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
    if found != f"torchmorph-{kind}":
        other = found.removeprefix("torchmorph-")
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
