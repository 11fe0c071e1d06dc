"""The record of a training run, its progress bar, and the way it fails."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ..support.progress import progress_bar


@dataclass
class History:
    """What a training run returns.

    Attributes:
        steps: How many updates had been made at each record.
        loss: The mean training loss since the record before.
        seconds: The duration of the run.
        validation_steps: How many updates had been made at each validation.
        validation_loss: The mean loss over the validation images.
    """

    steps: list[int] = field(default_factory=list)
    loss: list[float] = field(default_factory=list)
    seconds: float = 0.0
    validation_steps: list[int] = field(default_factory=list)
    validation_loss: list[float] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.loss)


class DivergenceError(RuntimeError):
    """Training blew up. The model is left at its last finite state."""


#: A loss this many times the scale of the problem counts as divergence, even while it is finite.
BLOW_UP = 1e6


@contextlib.contextmanager
def recording(history: History, name: str, total: int, progress: bool) -> Iterator[Callable[[int, float], None]]:
    """Yield `record(step, loss)`, which adds to `history` and moves a progress bar."""
    start = time.perf_counter() - history.seconds
    with progress_bar(name, total, "step", progress) as bar:

        def record(step: int, loss: float) -> None:
            history.steps.append(step)
            history.loss.append(loss)
            history.seconds = time.perf_counter() - start
            bar.set_postfix_str(f"loss={loss:.3g}", refresh=False)
            bar.update(step - bar.n)

        yield record
