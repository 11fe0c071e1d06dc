"""Training with no clean pictures."""

import statistics
from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset, IterableDataset

from ..denoising.measuring import measure
from ..functional.rank import median_filter
from ..models.scale import scale_of
from ..nn.layer import evaluating
from ..support.checks import check_image, check_int
from .checkpoints import saved_setting
from .checks import check_finite, check_trainable, check_unit_floats
from .descent import Data, fit
from .history import History
from .noise import Noise, NoiseFunction, make_noise
from .tasks import LIGHT, MOST_EXPOSURES, from_exposures

_MOST_SURVEYED = 32  # pictures
_LEAST_DENSITY = 1e-3  # below it, fresh impulses would be too rare to learn from
_MEDIAN_STEPS, _LEAST_MEDIAN_STEPS = 0.05, 100  # the share of the steps in which a switching median makes the targets
# From this change on, the model's verdict stands. It errs towards replacing: impulses that are left in the targets
# teach the model to leave more, until it does nothing. On validation pictures 0.08 is 0.2 dB worse.
_LEAST_CHANGE = 0.04
_OPTIONS = {
    "seed", "checkpoint", "checkpoint_every", "resume", "callback", "distributed", "progress", "warmup", "flips",
    "optimizer",
}  # fmt: skip


def spread_out(count: int) -> range:
    """The numbers of the few pictures that stand for all."""
    return range(0, count, -(-count // _MOST_SURVEYED))


def estimated_noise(pictures: Iterable[Tensor]) -> str:
    """A description, for `make_noise`, of the impulses in `(C, H, W)` floats. Its ranges span the pictures."""
    found = []
    for picture in pictures:
        check_finite([("noisy", picture)])
        found.append(measure(picture[None], None, [(0, 1)])[0].densities)
    kinds = {"impulse": [x.uniform for x in found], "salt-and-pepper": [x.extreme for x in found]}
    least = max(_LEAST_DENSITY, max(map(statistics.fmean, kinds.values())) / 20)
    terms = [
        f"{kind}:{0.9 * min(shares):.3f}..{min(1.1 * max(shares), 0.95):.3f}"
        for kind, shares in kinds.items()
        if statistics.fmean(shares) >= least
    ]
    if not terms:
        raise ValueError(
            "found no impulse noise in the pictures to imitate; describe their noise (noise=, or --noise), or train "
            "on several exposures of each scene (repeated=True, or --repeated)"
        )
    return " + ".join(terms)


def switching_median(noisy: Tensor) -> Tensor:
    """Only the pixels that are far from the median take it, where far depends on how rough the picture is nearby."""
    median = median_filter(median_filter(noisy, 3), 3)
    distances = (noisy - median).abs()
    return median.where(distances > 0.06 + 3 * median_filter(distances, 5), noisy)


def median_of(exposures: Tensor) -> Tensor:
    """Of an even number, either middle value at random: their mean would keep half of an outlier in one of two."""
    return exposures.sort(0).values[(len(exposures) - int(torch.randint(2, ()))) // 2]


class _SelfTaught(torch.nn.Module):
    """Turns noisy pictures into the model's errors at restoring them, once they are cleaned and spoilt afresh."""

    age: Tensor

    def __init__(self, model: torch.nn.Module, noise: NoiseFunction, median_steps: int) -> None:
        super().__init__()
        self.model, self._noise, self._median_steps = model, noise, median_steps
        self.register_buffer("age", torch.zeros((), dtype=torch.int64))  # a buffer, so that checkpoints hold it

    def forward(self, noisy: Tensor) -> Tensor:
        target, trust = self._target(noisy)
        self.age += self.training
        errors: Tensor = self.model(torch.stack([self._noise(x.clone()) for x in target])) - target
        return errors * trust

    def _target(self, noisy: Tensor) -> tuple[Tensor, Tensor]:
        """A pseudo-clean picture, and the trust in each of its pixels: none in those that were made up."""
        if self.age < self._median_steps:
            target = switching_median(noisy)
        else:
            with evaluating(self.model):
                cleaned = self.model(noisy)
            target = cleaned.where((cleaned - noisy).abs() > _LEAST_CHANGE, noisy)
        return target, target == noisy


class _Pictures(Dataset[tuple[Tensor, Tensor]]):
    """Pairs for `fit`. A picture is paired with itself, and a random exposure with what a few others show."""

    def __init__(self, noisy: Any, repeated: bool, crop: int, by_median: bool) -> None:
        if hasattr(noisy, "__array__"):
            noisy = check_image(noisy, "noisy")
            noisy = noisy.unsqueeze(-3) if noisy.ndim == 2 + repeated else noisy
            noisy = noisy if noisy.ndim > 3 + repeated else noisy[None]
        elif isinstance(noisy, (str, bytes, IterableDataset)) or not hasattr(noisy, "__getitem__"):
            raise TypeError(f"noisy must be a tensor, a list, or a Dataset with a length, got {type(noisy).__name__}")
        self._items, self._repeated = noisy, repeated
        if not len(noisy):
            raise ValueError("noisy is empty")
        self._side = min(crop, *(min(picture.shape[-2:]) for picture in self.some()))
        self._noise = scale_of([stack[0] for stack in self.some()]).noise if repeated and not by_median else None

    def __len__(self) -> int:
        return len(self._items)

    def _checked(self, index: int) -> Tensor:
        item: Tensor = self._items[index]
        check_unit_floats(f"noisy in item {index}", item)
        item = item.unsqueeze(-3) if item.ndim == 2 + self._repeated else item
        if item.ndim != 3 + self._repeated or not item.numel() or (self._repeated and len(item) < 2):
            wanted = "(exposures, C, H, W), with two exposures or more" if self._repeated else "(C, H, W)"
            raise ValueError(f"item {index} of noisy has the shape {tuple(item.shape)}, but must be {wanted}")
        return item

    def some(self) -> Iterator[Tensor]:
        return map(self._checked, spread_out(len(self)))

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        item = self._checked(index)
        if min(item.shape[-2:]) < self._side:
            raise ValueError(f"crop is {self._side}, but item {index} has the size {tuple(item.shape[-2:])}; crop less")
        for dim in (-2, -1):
            item = item.narrow(dim, int(torch.randint(item.shape[dim] - self._side + 1, ())), self._side)
        if not self._repeated:
            return item, item
        if self._noise is not None:
            given, target, counts = from_exposures(self._noise, item.unbind())
            return given, target.where(counts, median_filter(target, 3))
        item = item[torch.randperm(len(item))[:MOST_EXPOSURES]]
        return item[0], median_of(item[1:])


def _negative_psnr(errors: Tensor, _: Tensor) -> Tensor:
    return 10 * (errors.square().mean() + 1e-6).log10()


def _keeping_light(output: Tensor, target: Tensor) -> Tensor:
    errors = output - target
    return 10 * (errors.square().mean() + LIGHT * errors.mean().square() + 1e-10).log10()


def fit_noisy(
    model: torch.nn.Module,
    noisy: Data,
    steps: int = 2000,
    *,
    noise: Noise | None = None,
    repeated: bool = False,
    lr: float = 0.004,
    batch_size: int = 16,
    crop: int = 48,
    **options: Any,
) -> History:
    """Train a denoiser in place from noisy pictures alone. They are floats in [0, 1].

    For impulse noise, each picture is first cleaned, by a switching median and soon by the model itself. The model
    learns to remove fresh noise from that, and is judged only on the pixels that the cleaning did not make up.
    For any other noise, pass `repeated` exposures of still scenes.

    Args:
        model: Any module that keeps the shape of `(N, C, H, W)` pictures. `MRLNet(adaptive=True)` learns fastest.
        noisy: A tensor of shape `(N, C, H, W)`, or a list or Dataset of `(C, H, W)` pictures of any sizes.
        steps: The number of updates.
        noise: The fresh noise; see `make_noise`. By default its kind and density are measured in the pictures.
        repeated: Whether each item is `(exposures, C, H, W)`, two or more of one scene. The model then learns to turn
            one into the mean of others, from which their outliers are left out.
        lr: The learning rate, which falls to 0 along a cosine.
        batch_size: Crops for each update.
        crop: Their side, or that of the pictures if they are smaller.
        options: `seed`, `checkpoint`, `checkpoint_every`, `resume`, `callback`, `distributed`, `progress`, `warmup`,
            `flips` and `optimizer` are those of `fit`. Here there is a short warm-up, flips, and `"soap"`.

    Returns:
        The history of the run. Its losses are against made-up targets, and so are no measure of quality.

    Raises:
        ValueError: If `noise` is to be measured, and the pictures have no impulses.

    >>> exposures = tm.training.gaussian_noise(torch.full((5, 1, 16, 16), 0.5), 0.1)
    >>> fit_noisy(tm.nn.MRL2d(), [exposures], 2, repeated=True, crop=8, progress=False).steps[-1]
    2
    """
    if unknown := set(options) - _OPTIONS:
        raise TypeError(f"fit_noisy takes no {unknown.pop()}=; beside its own, it takes {', '.join(sorted(_OPTIONS))}")
    if repeated and noise is not None:
        raise ValueError("repeated exposures bring their own noise; leave out noise=")
    steps, device = check_int("steps", steps, 1), check_trainable(model)[0].device
    # A run of an earlier release learnt the median of the other exposures, and is finished as it began.
    by_median = bool(options.get("resume")) and saved_setting(options.get("checkpoint"), "loss") == "charbonnier"
    pictures = _Pictures(noisy, bool(repeated), check_int("crop", crop, 1), by_median)
    options = {"warmup": min(100, steps // 10), "flips": True, "optimizer": "soap", **options}
    options |= {"steps": steps, "lr": lr, "batch_size": batch_size}
    if repeated:
        return fit(model, pictures, loss="charbonnier" if by_median else _keeping_light, **options)
    fresh = make_noise(estimated_noise(pictures.some()) if noise is None else noise)
    pupil = _SelfTaught(model, fresh, max(round(_MEDIAN_STEPS * steps), _LEAST_MEDIAN_STEPS)).to(device)
    pupil.training = model.training  # by which `fit` decides whether to change the modes
    return fit(pupil, pictures, loss=_negative_psnr, **options)
