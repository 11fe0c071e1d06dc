"""Turns tensors and datasets into the batches of a training run."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from ..support.checks import check_image, check_int
from .checks import check_alike, check_finite, check_unit_floats
from .noise import NoiseFunction
from .seeding import derived, reseed

Pair = tuple[Tensor, Tensor]

_BATCH_SIZE = 8


class Samples:
    """Pairs of an input and its target, from a dataset of pairs, or from one of clean images and a noise.

    Args:
        name: What errors call the data.
        data: A dataset, or a tuple of one or two tensors.
        noise: What makes an input from a clean image.
        ndim: The number of spatial dimensions.
        alike: Whether a target must be a float image of its input's shape.
    """

    def __init__(self, name: str, data: Any, noise: NoiseFunction | None, ndim: int, alike: bool) -> None:
        self.name, self.noise, self.ndim, self.alike = name, noise, ndim, alike
        self.tensors: tuple[Tensor, ...] | None = None
        if isinstance(data, tuple) and len(data) <= 2 and all(isinstance(x, Tensor) for x in data):
            self.tensors = self._checked(data, "" if name == "dataset" else f" of {name}")
            check_finite(zip(("noisy", "clean")[-len(data) :], data, strict=True))
            added = (None,) * max(ndim + 2 - data[0].ndim, 0)
            if len({len(x[added]) for x in data}) > 1:
                raise ValueError(f"{name} has {len(data[0][added])} inputs but {len(data[1][added])} targets")
            data = TensorDataset(*(x[added] for x in self.tensors))
        elif isinstance(data, DataLoader):
            raise TypeError(f"{name} is a DataLoader, but fit makes its own batches; pass its .dataset")
        elif isinstance(data, (str, bytes)) or not (isinstance(data, IterableDataset) or hasattr(data, "__len__")):
            raise TypeError(f"{name} must be a tensor, a list, or a Dataset with a length, got {type(data).__name__}")
        self.dataset, self.count = data, None if isinstance(data, IterableDataset) else len(data)
        if self.count == 0:
            raise ValueError(f"{name} is empty")

    def _checked(self, item: Any, where: str) -> tuple[Tensor, ...]:
        parts = tuple(item) if isinstance(item, (tuple, list)) else (item,)
        if len(parts) != (1 if self.noise else 2):
            wanted = "clean images alone, since noise= is given" if self.noise else "(noisy, clean) pairs, or noise="
            raise ValueError(f"fit needs {wanted}, but got {len(parts)} tensor(s){where}")
        check_unit_floats(("clean" if self.noise else "noisy") + where, parts[0])
        if not parts[0].numel():
            raise ValueError(f"the input{where} is empty: it has shape {tuple(parts[0].shape)}")
        if len(parts) == 2 and self.alike:
            check_unit_floats(f"clean{where}", parts[1])
            check_alike(f"noisy{where}", parts[0], "clean", parts[1])
        check_image(parts[-1], f"clean{where}")
        return tuple(part.detach() for part in parts)

    def check_first(self) -> None:
        """Meet bad data now, rather than when it is first needed."""
        self.pair(*next(self.items()))

    def value_range(self) -> float:
        return float(self.tensors[-1].max()) - float(self.tensors[-1].min()) if self.tensors else 1.0

    def items(self, order: Iterator[int] | None = None) -> Iterator[tuple[str, tuple[Tensor, ...]]]:
        """The checked tensors of each item, with the words by which an error points to it."""
        if self.count is None:
            numbered: Iterator[tuple[int, Any]] = enumerate(self.dataset)
        else:
            numbered = ((i, self.dataset[i]) for i in order or range(self.count))
        index = None
        for index, item in numbered:
            where = f" in item {index} of the {self.name}"
            yield where, self._checked(item, where)
        if index is None:
            raise ValueError(f"{self.name} yields no items; an IterableDataset must start again each time it is read")

    def pair(self, where: str, parts: Sequence[Tensor]) -> Pair:
        noisy = self.noise(parts[0].clone()) if self.noise else parts[0]
        if self.tensors is None or self.noise:
            check_finite(((f"clean{where}", parts[-1]), (f"noisy{where}", check_image(noisy, "what noise returns"))))
        return noisy, parts[-1]


class Batches:
    """Shuffles, crops, flips and stacks samples. All but the order is drawn from torch's global generator."""

    def __init__(self, samples: Samples, size: int | None, crop: Sequence[int] | None, flips: bool) -> None:
        self.samples, self.crop, self.flips = samples, crop, flips
        is_plain = size is None and crop is None and not flips and not samples.noise
        self._whole = samples.tensors if is_plain else None
        default = samples.count if samples.tensors and samples.count and crop is None else _BATCH_SIZE
        self.size = default if size is None else check_int("batch_size", size, 1)

    def numbered(self, seed: int, done: int, steps: int, device: torch.device) -> Iterator[tuple[int, Pair]]:
        """The steps after `done` and their batches. The global generators are seeded for each."""
        skipped = 0 if self.samples.count is None else done  # an IterableDataset has to be read up to there
        stream = self._stream(seed, skipped)
        for step in range(skipped + 1, steps + 1):
            reseed(derived(seed, "step", step), device)
            batch = next(stream)
            if step > done:
                yield step, batch

    def _stream(self, seed: int, done: int) -> Iterator[Pair]:
        if self._whole:
            yield from itertools.repeat((self._whole[0], self._whole[1]))
        order = self._order(seed, done * self.size)
        items = itertools.chain.from_iterable(self.samples.items(order) for _ in itertools.count())
        while True:
            pairs = [self.samples.pair(w, self._augmented(w, parts)) for w, parts in itertools.islice(items, self.size)]
            shapes = {tuple(tuple(x.shape) for x in pair) for pair in pairs}
            if len(shapes) > 1:
                listed = " and ".join(str(shape[0]) for shape in sorted(shapes)[:2])
                raise ValueError(f"items of shapes {listed} do not stack into a batch; pass crop= or batch_size=1")
            noisy, clean = zip(*pairs, strict=True)
            yield torch.stack(noisy), torch.stack(clean)

    def _order(self, seed: int, skipped: int) -> Iterator[int]:
        count = self.samples.count or 1
        first, skipped = divmod(skipped, count)
        for epoch in itertools.count(first):
            generator = torch.Generator().manual_seed(derived(seed, "epoch", epoch))
            yield from torch.randperm(count, generator=generator, device="cpu")[skipped:].tolist()
            skipped = 0

    def _augmented(self, where: str, parts: Sequence[Tensor]) -> Sequence[Tensor]:
        if self.crop is None and not self.flips:
            return parts
        ndim = self.samples.ndim
        spatial = parts[0].shape[-ndim:]
        if len(spatial) < ndim or parts[-1].shape[-ndim:] != spatial:
            shapes = " and ".join(str(tuple(part.shape)) for part in parts)
            raise ValueError(f"crops and flips need the same last {ndim} sizes, but got {shapes}{where}")
        if any(k > n for k, n in zip(self.crop or (), spatial, strict=False)):
            raise ValueError(f"crop is {self.crop}, but the image{where} has size {tuple(spatial)}; crop less")
        draws = torch.randint(2**62, (2, ndim), device="cpu").tolist()
        for dim, (k, n, draw) in enumerate(zip(self.crop or (), spatial, draws[0], strict=False), -ndim):
            parts = [part.narrow(dim, draw % (n - k + 1), k) for part in parts]
        flipped = [dim for dim, draw in enumerate(draws[1], -ndim) if self.flips and draw % 2]
        return [part.flip(flipped) for part in parts]
