"""Randomness as a function of a run's seed and a step's number, so that resuming needs no saved generator."""

import contextlib
import random
import zlib
from collections.abc import Iterator

import numpy as np
import torch


def derived(seed: int, purpose: str, number: int) -> int:
    return zlib.crc32(f"{purpose} {seed} {number}".encode())


def reseed(seed: int, device: torch.device) -> None:
    """Seed every generator that a model or a dataset is likely to draw from."""
    random.seed(seed)
    np.random.seed(seed)
    if device.type == "cpu":
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)


@contextlib.contextmanager
def generators_restored(device: torch.device) -> Iterator[None]:
    states = random.getstate(), np.random.get_state()
    on_cpu = device.type == "cpu"
    try:
        with torch.random.fork_rng([] if on_cpu else None, device_type="cuda" if on_cpu else device.type):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
