"""The `info` command."""

import argparse
import platform
from importlib import metadata

import torch

from ..backends import backend_for
from ..backends.native import extension
from ..folders.errors import Refusal
from ..support.version import __version__
from .check import check
from .machine import device_named
from .reporting import DONE, FAILED


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"


def run(options: argparse.Namespace) -> int:
    if options.device and not options.check:
        raise Refusal("--device chooses what --check runs on; pass that too")
    checked = (
        device_named(options.device or ("cuda" if torch.cuda.is_available() else "cpu")) if options.check else None
    )
    rows = {
        "torchmorph": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "torch": torch.__version__,
    }
    rows |= {
        name: _version(name)
        for name in ("triton", "numpy", "pillow", "tifffile", "imagecodecs", "astropy", "nibabel", "pydicom")
    }
    rows["instruction set"] = f"none: {extension.failure}" if extension.failure else extension.instruction_sets()[0]
    devices = {"cpu": f"{torch.get_num_threads()} threads"}
    devices |= {f"cuda:{i}": torch.cuda.get_device_name(i) for i in range(torch.cuda.device_count())}
    devices |= {"mps": "Apple GPU"} if torch.backends.mps.is_available() else {}
    for device, description in devices.items():
        backend = backend_for(torch.empty(0, device=device)).__name__.rpartition(".")[2]
        rows[f"device {device}"] = f"{description}, {backend} backend"
    for name, value in rows.items():
        print(f"{name:16} {value}")
    return FAILED if checked and not check(checked) else DONE
