"""One start on its way down: the optimiser's updates, and the guard that undoes a fatal one."""

import functools
import math
from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from ..nn.layer import evaluating
from .history import BLOW_UP, DivergenceError
from .losses import LossFunction
from .process_group import ProcessGroup
from .shared_model import SharedModel, Start
from .soap import Soap

# With Adam's usual 0.999, the steps die away in the narrow valley between an MRL filter's mix and its weights.
OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": functools.partial(torch.optim.Adam, betas=(0.9, 0.9), foreach=True),
    "soap": Soap,
}


class Run:
    """`largest` is the largest value that a parameter can be stored as, and `wrapped` the model as it is run."""

    def __init__(
        self,
        shared: SharedModel,
        start: Start,
        wrapped: torch.nn.Module,
        loss: LossFunction,
        lr: float,
        largest: float,
        processes: ProcessGroup,
        optimizer: str,
    ) -> None:
        self._shared, self._start, self._model, self._wrapped = shared, start, shared.model, wrapped
        self._loss, self._lr, self._largest, self._processes = loss, lr, largest, processes
        self._parameters = shared.parameters
        self._optimiser = OPTIMIZERS[optimizer](self._parameters.values(), lr)
        self._first_loss: float | None = None
        self._guarded, self._good = shared.tensors, [x.clone() for x in start.values]
        #: The loss before the latest update.
        self.loss = math.inf

    def show(self) -> None:
        """Put this run's values into the model."""
        self._shared.take(self._start)

    def update(self, noisy: Tensor, clean: Tensor, step: int, share: float) -> None:
        """Take a step of `share` times the step size."""
        self.show()
        loss, self.loss = self._checked_loss(self._wrapped, noisy, clean, step - 1)
        for good, tensor in zip(self._good, self._guarded, strict=True):
            good.copy_(tensor.detach())
        self._optimiser.param_groups[0]["lr"] = self._lr * share
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        if not torch.nn.utils.get_total_norm(self._parameters.values(), math.inf) <= self._largest:
            raise self._undone(step)

    def verify(self, noisy: Tensor, clean: Tensor, step: int) -> None:
        """Check the latest update now, before its result is kept."""
        self.show()
        with evaluating(self._model):
            self._checked_loss(self._model, noisy, clean, step)

    def _checked_loss(self, model: torch.nn.Module, noisy: Tensor, clean: Tensor, step: int) -> tuple[Tensor, float]:
        """This process's part of the loss, and the value of the whole."""
        own_noisy, own_clean, weight = self._processes.share(noisy, clean)
        loss = self._loss(model(own_noisy), own_clean) * weight
        value = self._processes.mean(loss)
        if self._first_loss is None:
            if not math.isfinite(value):
                raise ValueError(f"the loss is {value} before any update; check the model and the loss")
            self._first_loss = abs(value)
        if not abs(value) <= BLOW_UP * self._first_loss:
            scale = max(self._first_loss, clean.float().square().mean().item()) or 1
            if not abs(value) <= BLOW_UP * scale:
                raise self._undone(step)
        return loss, value

    def _undone(self, step: int) -> DivergenceError:
        for good, tensor in zip(self._good, self._guarded, strict=True):
            tensor.detach().copy_(good)
        return DivergenceError(f"fit diverged with the step size lr={self._lr} at step {step}; use a smaller lr")

    def state(self) -> dict[str, Tensor]:
        self.show()
        state = {f"model/{name}": tensor.clone() for name, tensor in self._model.state_dict().items()}
        for name, parameter in self._parameters.items():
            state |= {f"adam/{name}/{key}": x for key, x in self._optimiser.state.get(parameter, {}).items()}
        return state | {"first_loss": torch.tensor(self._first_loss, dtype=torch.float64)}

    def restore(self, state: Mapping[str, Tensor]) -> None:
        moments = {i: part(state, f"adam/{name}/") for i, name in enumerate(self._parameters)}
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})
        self._first_loss = state["first_loss"].item()
        self.show()
        self._model.load_state_dict(part(state, "model/"))
        self._good = [x.detach().clone() for x in self._guarded]


def part(state: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): tensor for name, tensor in state.items() if name.startswith(prefix)}
