"""The loop of `train_denoiser`: it runs for some steps or some time, and keeps the best average of the weights."""

import copy
import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..nn.layer import evaluating
from ..support.progress import progress_bar
from ..support.storage import damage_reported, read_tensors, write_tensors
from ..support.writing import PathLike, check_destination, remove_abandoned
from .history import DivergenceError, History
from .process_group import ProcessGroup
from .run import part
from .seeding import derived, generators_restored, reseed
from .soap import Soap
from .tasks import Exercise

KIND = "denoiser checkpoint"

_VALIDATIONS = 16
_WARMUP, _DECAY = 0.04, 0.8  # the shares of the run in which the learning rate rises, and falls to 0
_AVERAGED = 0.05  # the share of the steps so far that the average looks back on
_LONGEST_GRADIENT = 20.0


class Plan(NamedTuple):
    """A run ends after its steps or its seconds, whichever is first. `began` is a reading of `perf_counter`.

    Unless the user has chosen `lr`, a resumed run keeps its own, which may be the default of another release.
    """

    steps: int | None
    seconds: float | None
    began: float
    lr: float
    is_lr_chosen: bool
    seed: int
    checkpoint: PathLike | None
    resume: bool
    progress: bool


class Lessons(NamedTuple):
    """`batch()` draws from torch's generator. `loss` has one value, and `in_db` says what it means to a user.

    `score` gives the validation loss of a function from pictures to results.
    """

    batch: Callable[[], Exercise]
    validation: Sequence[Exercise]
    loss: Callable[[Tensor, Tensor, Tensor], Tensor]
    score: Callable[[Callable[[Tensor], Tensor]], Tensor]
    in_db: Callable[[float], float]
    #: What must be the same for a run to be resumed.
    settings: Mapping[str, Any]


class Course:
    def __init__(self, model: torch.nn.Module, lessons: Lessons, plan: Plan, processes: ProcessGroup) -> None:
        self._model, self._lessons, self._plan, self._processes = model.train(), lessons, plan, processes
        self._parameters = [x for x in model.parameters() if x.requires_grad]
        self._average, self._best = copy.deepcopy(model), copy.deepcopy(model)
        self._device, self._optimiser = self._parameters[0].device, Soap(self._parameters, plan.lr)
        self._settings = {"steps": plan.steps, "seconds": plan.seconds, "lr": plan.lr, **lessons.settings}
        self._seed, self._began, self._pause = plan.seed, plan.began, 0.0
        self.history = History()

    def _done(self) -> float:
        """The share of the run. All processes agree on it."""
        steps, seconds = self._plan.steps, self._plan.seconds
        share = len(self.history) / steps if steps else 0.0
        if seconds is None:
            return share
        spent = (time.perf_counter() - self._began + self._pause) / seconds  # the last validation must fit in
        return max(share, self._processes.mean(torch.tensor(spent, device=self._device)))

    def _update(self, wrapped: torch.nn.Module, step: int, share: float) -> float:
        reseed(derived(self._seed, "step", step), self._device)
        given, target, weights = (x.to(self._device) for x in self._lessons.batch())
        given, wanted, weight = self._processes.share(given, torch.stack([target, weights], 1))
        with self._processes.seeded_by_rank(self._seed, step):
            loss = self._lessons.loss(wrapped(given), *wanted.unbind(1)) * weight
        self._optimiser.zero_grad()
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self._parameters, _LONGEST_GRADIENT, foreach=True).isfinite():
            raise DivergenceError(f"training diverged at step {step}, with lr={self._plan.lr}; use a smaller one")
        self._optimiser.param_groups[0]["lr"] = self._plan.lr * share
        self._optimiser.step()
        with torch.no_grad():
            for mean, parameter in zip(self._average.parameters(), self._model.parameters(), strict=True):
                mean.lerp_(parameter, 1 / (1 + _AVERAGED * step))
            for kept, buffer in zip(self._average.buffers(), self._model.buffers(), strict=True):
                kept.copy_(buffer)
        return self._processes.mean(loss)

    def _validate(self) -> None:
        began, history = time.perf_counter(), self.history
        with evaluating(self._average):
            loss = self._processes.mean(self._lessons.score(self._average).nan_to_num(math.inf, math.inf))
        if loss < min(history.validation_loss, default=math.inf):
            self._best.load_state_dict(self._average.state_dict())
        history.validation_steps.append(len(history))
        history.validation_loss.append(loss)
        history.seconds = time.perf_counter() - self._began
        if self._plan.checkpoint is not None and self._processes.is_first and len(history):
            self._write(self._plan.checkpoint)
        self._pause = time.perf_counter() - began

    def _modules(self) -> dict[str, torch.nn.Module]:
        return {"model": self._model, "average": self._average, "best": self._best}

    def _write(self, path: PathLike) -> None:
        tensors = {f"{key}/{name}": x for key, each in self._modules().items() for name, x in each.state_dict().items()}
        for number, parameter in enumerate(self._parameters):
            tensors |= {f"soap/{number}/{name}": x for name, x in self._optimiser.state[parameter].items()}
        config = {"settings": self._settings, "seed": self._seed, "history": dataclasses.asdict(self.history)}
        write_tensors(path, KIND, tensors, config | {"is_over": self._is_over})

    def _read(self, path: PathLike) -> None:
        tensors, config = read_tensors(path, KIND)
        with damage_reported(path, KIND):
            saved, self._seed = dict(config["settings"]), int(config["seed"])
            if not self._plan.is_lr_chosen:
                self._plan = self._plan._replace(lr=float(saved["lr"]))
                self._settings["lr"] = self._plan.lr
        for name, value in self._settings.items():
            if saved.get(name) != value:
                raise ValueError(
                    f"checkpoint {path} belongs to a run with {name}={saved.get(name)!r}, but this one has {value!r}; "
                    "resume with the same model, data and settings"
                )
        with damage_reported(path, KIND):
            for key, module in self._modules().items():
                module.load_state_dict(part(tensors, f"{key}/"))
            moments = {i: part(tensors, f"soap/{i}/") for i in range(len(self._parameters))}
            self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})
            self.history, self._is_over = History(**config["history"]), bool(config["is_over"])
        self._began = time.perf_counter() - self.history.seconds

    def run(self) -> torch.nn.Module:
        """The best model. The start competes too, so training never makes it worse on the validation data."""
        plan, self._is_over = self._plan, False
        if plan.checkpoint is not None:
            remove_abandoned([plan.checkpoint] if plan.resume else [])
            if check_destination(plan.checkpoint).exists():
                if not plan.resume:
                    raise FileExistsError(
                        f"checkpoint {plan.checkpoint} exists; pass resume=True to go on from it, or choose another"
                    )
                self._read(plan.checkpoint)
        with (
            progress_bar("train", 100, "%", plan.progress and self._processes.is_first) as bar,
            torch.enable_grad(),
            generators_restored(self._device),
        ):
            wrapped = self._processes.wrapped(self._model)
            if not self.history.validation_loss:
                self._validate()
            done = self._done()
            while not self._is_over:
                step = len(self.history) + 1
                share = min((done + 1 / (plan.steps or 200)) / _WARMUP, step / 8, max(1 - done, 0) / _DECAY, 1)
                self.history.loss.append(self._update(wrapped, step, share))
                self.history.steps.append(step)
                before, done = done, self._done()
                self._is_over = done >= 1
                if self._is_over or int(done * _VALIDATIONS) > int(before * _VALIDATIONS):
                    self._validate()
                scores = [self._lessons.in_db(loss) for loss in self.history.validation_loss]
                bar.set_postfix_str(f"step {step}, validation {scores[-1]:.2f} dB, best {max(scores):.2f}", False)
                bar.update(min(int(100 * done), 100) - bar.n)
        return self._best.eval()
