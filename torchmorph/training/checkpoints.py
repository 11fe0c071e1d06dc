"""Everything that `fit` needs to go on from where it stopped."""

import dataclasses
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ..models.mrlnet import MRLNet
from ..support.storage import damage_reported, read_tensors, write_tensors
from ..support.writing import PathLike, check_destination, remove_abandoned
from .history import History
from .run import Run, part


def _outline(model: torch.nn.Module) -> str:
    tensors = [(name, *x.shape, x.requires_grad) for name, x in model.state_dict(keep_vars=True).items()]
    count = sum(parameter.numel() for parameter in model.parameters() if parameter.requires_grad)
    return f"{count} free parameters in layout {zlib.crc32(str(tensors).encode()):08x}"


def saved_setting(checkpoint: PathLike | None, name: str) -> Any:
    """None unless there is a checkpoint of `fit` that has it."""
    try:
        return None if checkpoint is None else read_tensors(checkpoint, "checkpoint")[1]["settings"][name]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def is_saved_from(checkpoint: PathLike, model: PathLike) -> bool:
    """Whether the model file holds the very weights with which the checkpoint's run has ended."""
    try:
        is_of_fit = saved_setting(checkpoint, "steps") is not None
        saved, config = read_tensors(checkpoint, "checkpoint" if is_of_fit else "denoiser checkpoint")
        weights = read_tensors(model, "model")[0]
        is_over = len(config["history"]["loss"]) == config["settings"]["steps"] if is_of_fit else config["is_over"]
    except (OSError, ValueError, LookupError, TypeError):
        return False
    ours = {re.sub(r"^(\d+/model|best)/(model\.)?", "", name): x for name, x in saved.items()}
    return is_over and all(name in ours and torch.equal(x, ours[name]) for name, x in weights.items())


class Checkpoint:
    """A file for a run with these `settings`. It is read at once if the run is to be resumed."""

    def __init__(
        self, path: PathLike, resume: bool, model: torch.nn.Module, settings: dict[str, Any], seed: int | None
    ) -> None:
        self._path, self._settings = path, json.loads(json.dumps(settings))
        self._tensors: dict[str, Tensor] = {}
        self.history, self.seed = History(), seed
        remove_abandoned([path] if resume else [])
        if check_destination(path).exists():
            if not resume:
                raise FileExistsError(f"checkpoint {path} exists; pass resume=True to go on from it, or choose another")
            self._read(model)
        self._settings["model"] = _outline(model)

    def _read(self, model: torch.nn.Module) -> None:
        self._tensors, config = read_tensors(self._path, "checkpoint")
        with damage_reported(self._path, "checkpoint"):
            self.history, seed = History(**config["history"]), int(config["seed"])
            saved = {"seed": seed, "optimizer": "adam", **config["settings"]}  # older files name no optimizer

        def check(name: str, value: Any) -> None:
            if saved.get(name) != value:
                raise ValueError(
                    f"checkpoint {self._path} belongs to a run with {name}={saved.get(name)!r}, but this one has "
                    f"{value!r}; resume with the same model, data and settings"
                )

        self.seed = seed if self.seed is None else self.seed
        for name, value in {"seed": self.seed, **self._settings}.items():
            check(name, value)
        for name, module in list(model.named_modules()):
            if isinstance(module, MRLNet):
                module._adopt_design(self._tensors, f"0/model/{name}{'.' * bool(name)}")
        check("model", _outline(model))

    def restore(self, runs: Mapping[int, Run]) -> dict[int, Run]:
        """Those of `runs` that were still racing, as they were."""
        if not self._tensors:
            return dict(runs)
        kept = {number: run for number, run in runs.items() if part(self._tensors, f"{number}/")}
        with damage_reported(self._path, "checkpoint"):
            for number, run in kept.items():
                run.restore(part(self._tensors, f"{number}/"))
        return kept

    def write(self, runs: Mapping[int, Run], seed: int, history: History) -> None:
        tensors = {f"{number}/{name}": x for number, run in runs.items() for name, x in run.state().items()}
        config = {"settings": self._settings, "seed": seed, "history": dataclasses.asdict(history)}
        write_tensors(self._path, "checkpoint", tensors, config)
