"""Training any model by autograd."""

import contextlib
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from .._checks import check_int, check_positive
from .._dtypes import working
from .checks import check_alike, check_pair, check_trainable
from .history import BLOW_UP, DivergenceError, History, recording
from .starts import other_starts

_RACE = {0.1: 4, 0.25: 1}  # after this share of the steps, only so many starts go on

# With Adam's usual 0.999, the steps die away in the narrow valley between an MRL filter's mix and its weights.
_BETAS = (0.9, 0.9)


def fit(
    model: torch.nn.Module,
    noisy: Tensor,
    clean: Tensor,
    steps: int = 500,
    *,
    lr: float = 0.02,
    restarts: bool = True,
    progress: bool = True,
) -> History:
    """Train a model in place to turn `noisy` into `clean`, by Adam on the mean squared error.

    Args:
        model: Any module. Frozen parameters are left alone.
        noisy: The model's input: floats in [0, 1].
        clean: The wanted output, of the same shape.
        steps: The number of updates.
        lr: The step size, which falls to 0 along a cosine.
        restarts: Whether an untrained MRL filter also starts from other ranks and from smaller medians, to
            escape local minima. The starts race through the first quarter of the steps.
        progress: Whether to show a progress bar.

    Raises:
        DivergenceError: If the step size is too large. The model keeps its last finite state.
    """
    steps, lr = check_int("steps", steps, 1), check_positive("lr", lr)
    parameter = check_trainable(model)[0]
    check_pair(noisy, clean, parameter)
    stored = parameter.dtype
    noisy, clean = (image.detach().to(working(parameter.dtype)) for image in (noisy, clean))
    survivors = {math.ceil(share * steps): count for share, count in _RACE.items()}

    history = History()
    with recording(history, "fit", steps, progress) as record, torch.enable_grad(), _in_full_precision(model):
        starts = [model, *(other_starts(model, float(clean.max() - clean.min())) if restarts else ())]
        runs = {start: _descend(start, noisy, clean, steps, lr, torch.finfo(stored).max) for start in starts}
        for step in range(1, steps + 1):
            losses = {start: next(run) for start, run in runs.items()}
            record(step, min(losses.values()))
            if step in survivors:
                runs = {start: runs[start] for start in sorted(losses, key=losses.__getitem__)[: survivors[step]]}
        model.load_state_dict(next(iter(runs)).state_dict())
    return history


@contextlib.contextmanager
def _in_full_precision(model: torch.nn.Module) -> Iterator[None]:
    """In half precision the gradient of a mean over many pixels is 0, so such a model trains in float32."""
    tensors = [(x, x.dtype) for x in (*model.parameters(), *model.buffers()) if x.is_floating_point()]
    for tensor, dtype in tensors:
        tensor.data = tensor.data.to(working(dtype))
    try:
        yield
    finally:
        model.zero_grad()
        for tensor, dtype in tensors:
            tensor.data = tensor.data.to(dtype)


def _descend(
    model: torch.nn.Module, noisy: Tensor, clean: Tensor, steps: int, lr: float, largest: float
) -> Iterator[float]:
    """Yield the loss after each update. One that blows up the loss, or takes a parameter past `largest`, is undone."""

    def evaluate() -> Tensor:
        output = model(noisy)
        check_alike("the model's output", output, "clean", clean)
        return torch.nn.functional.mse_loss(output, clean)

    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    optimiser = torch.optim.Adam(parameters, lr, _BETAS)
    loss = evaluate()
    limit = BLOW_UP * max(loss.item(), clean.square().mean().item())
    for step in range(steps):
        before = [parameter.detach().clone() for parameter in parameters]
        optimiser.param_groups[0]["lr"] = lr * (1 + math.cos(math.pi * step / steps)) / 2
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        loss = evaluate()
        if not (loss.item() <= limit and all((parameter.abs() <= largest).all() for parameter in parameters)):
            for parameter, values in zip(parameters, before, strict=True):
                parameter.detach().copy_(values)
            raise DivergenceError(f"fit diverged with the step size lr={lr} at step {step + 1}; use a smaller lr")
        yield loss.item()
