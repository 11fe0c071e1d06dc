"""The device, the threads and the other processes that a command runs on."""

import argparse
import contextlib
import datetime
import gc
import os
from collections.abc import Iterator
from typing import NamedTuple

import torch
import torch.distributed as distributed

from ..folders.errors import Refusal

_LONGEST_WAIT = datetime.timedelta(days=7)  # for the process with the slowest share of the files


class Machine(NamedTuple):
    device: torch.device
    rank: int
    processes: int

    def total(self, *counts: int) -> list[int]:
        """Sums over all processes, for which it waits. torchrun would kill the others if one failed early."""
        totals = torch.tensor(counts)
        if self.processes > 1:
            distributed.all_reduce(totals)
        return totals.tolist()


def device_named(name: str) -> torch.device:
    try:
        device = torch.device(name)
        if device.type == "cuda" and device.index is None and torch.cuda.is_available():
            device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise Refusal(f"--device {name} cannot be used: {str(error).splitlines()[0]}; see `torchmorph info`") from error
    return device


@contextlib.contextmanager
def started(options: argparse.Namespace) -> Iterator[Machine]:
    """Under torchrun, this joins the other processes."""
    device, threads = device_named(options.device), torch.get_num_threads()
    is_shared = int(os.environ.get("WORLD_SIZE", "1")) > 1 and "RANK" in os.environ
    if device.type == "cuda":
        torch.cuda.set_device(device)
    if is_shared:
        distributed.init_process_group("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo", timeout=_LONGEST_WAIT)
    torch.set_num_threads(options.threads or threads)
    try:
        yield (
            Machine(device, distributed.get_rank(), distributed.get_world_size())
            if is_shared
            else Machine(device, 0, 1)
        )
    finally:
        torch.set_num_threads(threads)
        if is_shared:
            # A dead DistributedDataParallel would keep gloo's threads, which abort if they run while Python exits.
            gc.collect()
            distributed.destroy_process_group()
