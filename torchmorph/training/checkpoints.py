"""Everything that `fit` needs to go on from where it stopped."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from .._storage import PathLike, check_destination, damage_reported, read_tensors, write_tensors
from .history import History
from .run import Run, part


class Checkpoint:
    """A file for a run with these `settings`. It is read at once if the run is to be resumed."""

    def __init__(self, path: PathLike, resume: bool, settings: dict[str, Any], seed: int | None) -> None:
        self._path, self._settings = path, json.loads(json.dumps(settings))
        self._tensors: dict[str, Tensor] = {}
        self.history, self.seed = History(), seed
        if not check_destination(path).exists():
            return
        if not resume:
            raise FileExistsError(f"checkpoint {path} exists; pass resume=True to go on from it, or choose another")
        self._tensors, config = read_tensors(path, "checkpoint")
        with damage_reported(path, "checkpoint"):
            self.history, self.seed = History(**config["history"]), int(config["seed"])
            saved = {"seed": self.seed, **config["settings"]}
        for name, value in {"seed": self.seed if seed is None else seed, **self._settings}.items():
            if saved.get(name) != value:
                raise ValueError(
                    f"checkpoint {path} belongs to a run with {name}={saved.get(name)!r}, but this one has {value!r}; "
                    "resume with the same model, data and settings"
                )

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
