"""The way from the host's memory to a device and back, for work that goes there in batches."""

import contextlib
import functools
import queue
from collections.abc import Iterator

import torch
from torch import Tensor

_MOST_VALUES = 1 << 24  # of a batch. So many fill the largest devices
_MOST_PINNED = 1 << 28  # bytes of one copy. Pinned memory cannot be paged out, and torch keeps it


class Link:
    """To the CPU, or to a device that torch's plain copies must serve."""

    #: How many batches may be under way on the device.
    lanes = 2

    def __init__(self, device: torch.device) -> None:
        self.device, self.is_host = device, device.type == "cpu"

    def free_bytes(self) -> int:
        return 1 << 32

    def batch_values(self, bytes_each: int) -> int:
        """How many values go together, if work on one takes so much memory. A fifth stays free."""
        return max(min(self.free_bytes() * 4 // 5 // (self.lanes * bytes_each), _MOST_VALUES), 1)

    def lane(self) -> contextlib.AbstractContextManager[object]:
        """Within it, a thread's copies and kernels overlap those of others. Results must have been downloaded."""
        return contextlib.nullcontext()

    def upload(self, tensor: Tensor) -> Tensor:
        return tensor.to(self.device)

    def download(self, tensor: Tensor) -> Tensor:
        return tensor.cpu()

    def back_to(self, device: torch.device, tensor: Tensor) -> Tensor:
        return self.download(tensor) if device.type == "cpu" else tensor.to(device)


class _CudaLink(Link):
    """Copies go through pinned buffers, so that they overlap the kernels of other streams.

    torch lends a pinned buffer again only when the copies that use it are done.
    """

    lanes = 3  # one uploads, one computes and one downloads

    def __init__(self, device: torch.device) -> None:
        super().__init__(device)
        self._idle: queue.SimpleQueue[torch.cuda.Stream] = queue.SimpleQueue()
        for _ in range(self.lanes):
            self._idle.put(torch.cuda.Stream(device))

    def free_bytes(self) -> int:
        cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return torch.cuda.mem_get_info(self.device)[0] + cached

    @contextlib.contextmanager
    def lane(self) -> Iterator[None]:
        stream = self._idle.get()
        try:
            stream.wait_stream(torch.cuda.current_stream(self.device))  # which has loaded the model
            with torch.cuda.stream(stream):
                yield
        finally:
            self._idle.put(stream)

    def upload(self, tensor: Tensor) -> Tensor:
        if not tensor.is_cpu or tensor.nbytes > _MOST_PINNED:
            return tensor.to(self.device)
        return _pinned_like(tensor).copy_(tensor).to(self.device, non_blocking=True)

    def download(self, tensor: Tensor) -> Tensor:
        if tensor.is_cpu or tensor.nbytes > _MOST_PINNED:
            return tensor.cpu()
        copy = _pinned_like(tensor).copy_(tensor, non_blocking=True)
        torch.cuda.current_stream(tensor.device).synchronize()
        return copy


def _pinned_like(tensor: Tensor) -> Tensor:
    return torch.empty(tensor.shape, dtype=tensor.dtype, device="cpu", pin_memory=True)


@functools.cache
def link_to(device: torch.device) -> Link:
    return _CudaLink(device) if device.type == "cuda" else Link(device)
