"""The processes that share a training run, of which there is usually one.

All draw the same batch, and each takes a part of it. So the run does not depend on their number, unless the
model itself is random.
"""

import contextlib
from collections.abc import Iterator

import torch
import torch.distributed as distributed
from torch import Tensor

from .seeding import derived, generators_restored, reseed


def is_distributed() -> bool:
    return distributed.is_available() and distributed.is_initialized()


class ProcessGroup:
    def __init__(self, is_shared: bool, device: torch.device) -> None:
        if is_shared and not is_distributed():
            raise ValueError("distributed=True needs a process group; call torch.distributed.init_process_group first")
        self._rank, self.size = (distributed.get_rank(), distributed.get_world_size()) if is_shared else (0, 1)
        self._device, self.is_first = device, not self._rank

    def wrapped(self, model: torch.nn.Module) -> torch.nn.Module:
        if self.size == 1:
            return model
        return torch.nn.parallel.DistributedDataParallel(model, find_unused_parameters=True)

    @contextlib.contextmanager
    def seeded_by_rank(self, seed: int, step: int) -> Iterator[None]:
        """For a model's own randomness, such as dropout, which must differ between the parts of a batch."""
        if self.size == 1:
            yield
            return
        with generators_restored(self._device):
            reseed(derived(seed, f"process {self._rank}", step), self._device)
            yield

    def agreed(self, number: int) -> int:
        """The first process's number."""
        numbers = [number]
        if self.size > 1:
            distributed.broadcast_object_list(numbers, 0, device=self._device)
        return numbers[0]

    def share(self, noisy: Tensor, clean: Tensor) -> tuple[Tensor, Tensor, float]:
        """This process's part of a batch, and the weight that makes the mean of the parts' losses that of the whole."""
        if self.size == 1:
            return noisy, clean, 1
        if len(noisy) < self.size or noisy.ndim < 3:
            raise ValueError(f"a batch of shape {tuple(noisy.shape)} cannot be shared among {self.size} processes")
        own_noisy, own_clean = (images.tensor_split(self.size)[self._rank] for images in (noisy, clean))
        return own_noisy, own_clean, len(own_noisy) * self.size / len(noisy)

    def mean(self, loss: Tensor) -> float:
        if self.size > 1:
            loss = loss.detach() / self.size
            distributed.all_reduce(loss)
        return loss.item()
