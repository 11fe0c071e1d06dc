"""One call from noisy pictures to a denoiser."""

import contextlib
import copy
import functools
import math
import os
import time
import zlib
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.types import Device

from ..denoising.adapters import channels_of, ndim_of
from ..models.files import PRETRAINED, load, pretrained
from ..models.multiscale import NOISE, MultiscaleMRLNet
from ..models.scale import Scale, scale_of
from ..models.units import remember
from ..support.advice import advise, advise_on_layout, spatial_ndim
from ..support.checks import check_int, check_ndim, check_positive
from ..support.devices import without_autocast
from ..support.writing import PathLike
from . import tasks
from .checks import check_trainable
from .history import History
from .noise import Noise, make_noise
from .planes import Plane, Sample, middle_of, random_part, valid_in_all, values_of
from .process_group import ProcessGroup, is_distributed
from .samples import Pictures, held_out, samples_of, with_one_number_of_channels, without_copies
from .schedule import Course, Lessons, Plan
from .seeding import derived, generators_restored, reseed
from .tasks import Exercise, Task
from .unpaired import estimated_noise, spread_out

Start = str | PathLike | torch.nn.Module | None

_STEPS = 3000
# Rows of 48 and 96 pixels fill the kernels' vectors at each resolution.
_CROPS = {1: (1024,), 2: (48, 96), 3: (16, 24, 48)}
_BATCH_SIZES = {1: 8, 2: 4, 3: 2}
_GPU_BATCHES = 8  # times as large
_SURVEYED = {1: (1 << 14,), 2: (256, 256), 3: (4, 128, 128)}
_FRESH_LR, _ADAPTING_LR, _TUNING_LR = 0.007, 0.004, 0.0015  # the second is for a start with another ndim
# In variances of the noise. Without it, a crop that is already perfect would take all the gradient.
_LEAST_ERROR = 0.005


class Settings(NamedTuple):
    """`train_denoiser`'s arguments, and those that only the command offers."""

    kind: Literal["pairs", "clean", "repeated", "single"]
    start: Start
    device: torch.device
    began: float
    steps: int | None = None
    seconds: float | None = None
    seed: int | None = None
    checkpoint: PathLike | None = None
    resume: bool = False
    progress: bool = True
    noise: Noise | None = None
    lr: float | None = None
    batch_size: int | None = None
    crop: int | None = None
    loss: str = "psnr"
    validation: float = 0.1


class Trained(NamedTuple):
    model: torch.nn.Module
    history: History
    #: Those of the validation, in about [0, 1]. Pictures that are too small to spare a region stand in whole.
    exercises: list[Exercise]
    are_held_out: bool
    #: The values in the exercises that the model takes for 0 and 1.
    levels: tuple[float, float]


def train_denoiser(
    noisy: Pictures,
    clean: Pictures | None = None,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    start: Start = "auto",
    repeated: bool = False,
    ndim: int | None = None,
    channel_dim: int | None = None,
    valid: Pictures | None = None,
    device: Device = None,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: bool = True,
) -> torch.nn.Module:
    """Train a denoiser on pairs of pictures, on repeated exposures, or on noisy pictures alone. It needs no tuning.

    Pictures come in their own dtype and units, which the model remembers. Some regions are held out, and the model
    that does best on them is returned. A clean picture on another scale, or in another place, is matched to its noisy
    partner, and a pair that shows two scenes is left out; a warning says so. Where torch has a process group, all its
    processes must call this alike, and share each batch.

    Args:
        noisy: A tensor of shape `(..., *spatial)`, whose leading dimensions are samples, or a list of such tensors of
            any sizes.
        clean: The same scenes without noise. One may serve many noisy pictures, by broadcasting.
        seconds: How long to take, set-up and validation included. The result then depends on the machine's speed.
        steps: How many updates to make. Without this or `seconds` they are 3,000, which take a few minutes.
        start: `"auto"` starts from a shipped model where one suits, and None from scratch. Otherwise the name of a
            shipped model, the path of a model file, or a module for `(N, C, *spatial)` floats, which is copied.
        repeated: Whether, in the place of `clean`, each item is a stack of exposures of one still scene.
        ndim: The number of spatial dimensions: 1 for signals, by default 2, and 3 for volumes.
        channel_dim: The dimension of each tensor's colours, which then help each other. Without it, each plane is a
            grayscale picture.
        valid: Bool tensors that broadcast to the noisy ones. Where they are false, and at NaN, nothing is learnt.
        device: Where to train, and where the model stays. By default that is where `noisy` is.
        seed: Decides all that is random. By default it is drawn from torch's generator.
        checkpoint: A file to which the run is saved at each validation.
        resume: Whether to go on from `checkpoint` if it exists.
        progress: Whether to show a progress bar, with the validation score.

    Returns:
        A model in evaluation mode, for `torchmorph.denoise` and `torchmorph.save`.

    >>> clean = tm.gaussian_filter(4000 * torch.rand(4, 48, 48), 3)
    >>> noisy = torch.poisson(clean).to(torch.uint16)
    >>> model = train_denoiser(noisy, clean, steps=5, progress=False)
    >>> bool((tm.denoise(noisy, model).float() - clean).std() < 0.6 * (noisy.float() - clean).std())
    True
    """
    began, first = time.perf_counter(), noisy[0] if isinstance(noisy, (list, tuple)) and noisy else noisy
    check_ndim(ndim := spatial_ndim(None if repeated else first, ndim))
    if repeated and clean is not None:
        raise ValueError("repeated exposures stand in for clean pictures; leave out clean, or repeated=True")
    if resume and checkpoint is None:
        raise ValueError("resume=True needs checkpoint=, the file to go on from")
    settings = Settings(
        "repeated" if repeated else "single" if clean is None else "pairs",
        start,
        torch.device(getattr(first, "device", "cpu") if device is None else device),
        began,
        None if steps is None else check_int("steps", steps, 1),
        None if seconds is None else check_positive("seconds", seconds),
        None if seed is None else check_int("seed", seed),
        checkpoint,
        bool(resume),
        bool(progress),
    )
    on_cpu = contextlib.nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    with torch.inference_mode(False), on_cpu, without_autocast(settings.device):
        samples = samples_of(noisy, clean, valid, bool(repeated), ndim, channel_dim, advise)
        if channel_dim is None and isinstance(first, Tensor):
            advise_on_layout(first, ndim)
        return trained(samples, settings, lambda remark: None, advise).model


def start_from(start: Start) -> torch.nn.Module | None:
    """None where the data is to decide."""
    if start is None or start == "auto":
        return None
    if isinstance(start, torch.nn.Module):
        return copy.deepcopy(start)
    if not isinstance(start, (str, os.PathLike)):
        raise TypeError(f"start must be 'auto', None, a name, a path or a torch.nn.Module, got {type(start).__name__}")
    if isinstance(start, str) and start in PRETRAINED:
        return pretrained(start)
    if not os.path.isfile(start):
        names = ", ".join(map(repr, ("auto", *PRETRAINED)))
        raise FileNotFoundError(f"there is no model file at {start}, and that is none of the names {names}")
    return load(start)


def _first_model(
    given: torch.nn.Module | None, is_auto: bool, channels: int, ndim: int
) -> tuple[torch.nn.Module, bool]:
    """The model, and whether it has been trained for such data.

    A network for pictures has the parameters of one for signals or volumes, and is a good start for those too.
    """
    model = given
    if model is None and is_auto and channels in (1, 3):
        model = pretrained("mixed" if channels == 1 else "mixed-rgb")
    if model is None:
        return MultiscaleMRLNet(channels, ndim=ndim), False
    if channels_of(model) != channels:
        raise ValueError(
            f"start takes {channels_of(model)} channels, but the pictures have {channels}; see channel_dim, or choose "
            "a grayscale model"
        )
    is_suited = ndim_of(model, ndim) == ndim
    if isinstance(model, MultiscaleMRLNet):
        model.ndim = ndim
    elif not is_suited:
        raise ValueError(f"start is a model for ndim={ndim_of(model, ndim)}, but the data has ndim={ndim}")
    check_trainable(model)
    return model, is_suited


class _InUnits(torch.nn.Module):
    """A model that takes and gives values in units of the noise, with black at 0."""

    def __init__(self, model: torch.nn.Module, scale: Scale) -> None:
        super().__init__()
        self.model, self._white = model, max((scale.white - scale.black) / scale.noise, 1)

    def forward(self, given: Tensor) -> Tensor:
        if isinstance(self.model, MultiscaleMRLNet):
            return self.model._in_units(NOISE * given, given.new_tensor(NOISE * self._white)) / NOISE
        return self.model((given / self._white).clamp(0, 1)) * self._white  # type: ignore[no-any-return]


def _drift(output: Tensor, target: Tensor, weights: Tensor) -> Tensor:
    return tasks.mean_where(output - target, weights > 0)


def _loss(name: str, output: Tensor, target: Tensor, weights: Tensor, drift: Tensor | float) -> Tensor:
    """In dB, the mean over the samples. The logarithm weighs light and heavy noise alike."""
    errors, dims = output - target, list(range(1, output.ndim))
    costs = {"l1": errors.abs, "charbonnier": lambda: (errors.square() + 1e-3).sqrt()}.get(name, errors.square)()
    means = (costs * weights).sum(dims) / weights.sum(dims).clamp(min=1)
    means = means + tasks.LIGHT * drift**2
    return 10 * ((means if name == "psnr" else means.mean()) + _LEAST_ERROR).log10().mean()


def _only_impulses(pictures: Sequence[Tensor]) -> str | None:
    """Their description, if there are some, and the shipped model finds next to no noise in the other pixels."""
    if pictures[0].ndim != 3 or not all(x.min() >= 0 and x.max() <= 1 for x in pictures):
        return None
    try:
        described = estimated_noise(x.float() for x in pictures)
    except ValueError:
        return None
    with torch.no_grad():
        judge = pretrained("mixed")
        changes = torch.cat([(judge(x.float()) - x).abs().flatten() for x in pictures[:4]])
    return described if changes.kthvalue(len(changes) // 4 + 1).values < 0.6 / 255 else None


def _teacher(start: _InUnits, scale: Scale, device: torch.device) -> Callable[[Tensor], Tensor]:
    frozen = copy.deepcopy(start).requires_grad_(False).eval()

    def teacher(picture: Tensor) -> Tensor:
        given = ((picture - scale.black) / scale.noise).to(device, torch.float32)
        return frozen(given[None])[0].to(picture) * scale.noise + scale.black  # type: ignore[no-any-return]

    return teacher


def _task(
    pictures: Sequence[Tensor],
    scale: Scale,
    start: _InUnits | None,
    settings: Settings,
    inform: Callable[[str], object],
) -> Task:
    if settings.kind == "pairs":
        return tasks.from_pair
    if settings.kind == "repeated":
        return functools.partial(tasks.from_exposures, scale.noise)
    if settings.kind == "clean" and settings.noise:
        return functools.partial(tasks.from_clean, make_noise(settings.noise))
    if noise := settings.noise or _only_impulses(pictures):
        inform(f"The pictures' noise is taken to be {noise}")
        return functools.partial(tasks.from_impulses, make_noise(noise))
    teacher = None if start is None else _teacher(start, scale, settings.device)
    return functools.partial(tasks.from_blind_spots, scale.noise, tasks.shared_reach(pictures), teacher)


def _survey(samples: Sequence[Sample], settings: Settings) -> tuple[list[Tensor], Scale]:
    """The middles of some noisy pictures, and their scale, as values between the levels."""
    ndim, chosen = len(samples[0][0].spatial), [samples[i][:1] for i in spread_out(len(samples))]
    pictures = [values_of(middle_of(sample, _SURVEYED[ndim]))[0] for sample in chosen]
    if settings.kind == "clean" and settings.noise:
        pictures = [tasks.from_clean(make_noise(settings.noise), [x]).given for x in pictures]
        return pictures, scale_of(pictures, ndim)
    alike = [plane for (plane,) in chosen if plane.levels == chosen[0][0].levels]
    (black, white), found = alike[0].levels, scale_of([x.pixels for x in alike], ndim, [x.valid for x in alike])
    return pictures, Scale(
        (found.black - black) / (white - black), (found.white - black) / (white - black), found.noise / (white - black)
    )


def _ends(plane: Plane, scale: Scale) -> tuple[float, float]:
    """The range to which a PSNR refers: that of the levels, unless they are floats on another scale."""
    is_own = plane.pixels.is_floating_point() and not (scale.black > -0.5 and 0.01 < scale.white < 1.5)
    return (scale.black, max(scale.white, scale.black + scale.noise)) if is_own else (0, 1)


def _lessons(
    training: Sequence[Sample],
    validation: Sequence[Sample],
    task: Task,
    scale: Scale,
    settings: Settings,
    processes: ProcessGroup,
) -> Lessons:
    ndim, first = len(training[0][0].spatial), training[0][0]
    usual = _CROPS[ndim] if settings.crop is None else (settings.crop,) * ndim
    sides = [min(side, *(sample[0].spatial[axis] for sample in training)) for axis, side in enumerate(usual)]
    size = settings.batch_size or _BATCH_SIZES[ndim] * (1 if settings.device.type == "cpu" else _GPU_BATCHES)
    size, areas = max(size, processes.size), torch.tensor([float(sample[0].spatial.numel()) for sample in training])

    def exercise(sample: Sample) -> Exercise:
        given, target, weights = task(values_of(sample))
        weights = weights if (valid := valid_in_all(sample)) is None else weights & valid
        given, target = (((x - scale.black) / scale.noise).float() for x in (given, target))
        return Exercise(given, target, weights.float())

    def batch() -> Exercise:
        found = []
        for number in torch.multinomial(areas, size, replacement=True).tolist():
            # A signal is not mirrored, since time has a direction.
            flips = [dim for dim in range(1, ndim + 1) if ndim > 1 and torch.rand(()) < 0.5]
            found.append([x.flip(flips) for x in exercise(random_part(training[number], sides))])
        return Exercise(*map(torch.stack, zip(*found, strict=True)))

    held = [exercise(x) for x in validation or (middle_of(training[i], sides) for i in spread_out(len(training)))]
    # The light is one number, which cannot be overfitted, and the held-out regions are too small to measure it.
    keeps_light = settings.kind in ("repeated", "single")
    lit = [exercise(middle_of(x, _SURVEYED[ndim])) for x in training[:: -(-len(training) // 2)] if keeps_light]

    def loss(output: Tensor, target: Tensor, weights: Tensor) -> Tensor:
        return _loss(settings.loss, output, target, weights, _drift(output, target, weights) if keeps_light else 0.0)

    def score(model: Callable[[Tensor], Tensor]) -> Tensor:
        batches = ([x[None].to(settings.device) for x in each] for each in held + lit)
        found = [(model(given), target, weights) for given, target, weights in batches]
        drift = _drift(*(torch.cat([x.flatten() for x in each]) for each in zip(*found, strict=True))) if lit else 0.0
        return torch.stack([_loss(settings.loss, *each, drift) for each in found[: len(held)]]).mean()

    low, high = _ends(first, scale)
    described: dict[str, object] = {"kind": settings.kind, "samples": len(training), "crop": sides, "batch_size": size}
    described |= {"loss": settings.loss, "noise": settings.noise, "seed": settings.seed}
    described["pictures"] = f"{zlib.crc32(middle_of([first], sides)[0].values().numpy().tobytes()):08x}"
    return Lessons(batch, held, loss, score, lambda x: 20 * math.log10((high - low) / scale.noise) - x, described)


def trained(
    samples: Sequence[Sample], settings: Settings, inform: Callable[[str], object], warn: Callable[[str], object]
) -> Trained:
    """For samples that are on common levels."""
    samples = without_copies(samples, warn) if settings.kind == "repeated" else samples
    given, processes = start_from(settings.start), ProcessGroup(is_distributed(), settings.device)
    samples = with_one_number_of_channels(samples, given is not None and channels_of(given) == 1)
    seed = processes.agreed(int(torch.randint(2**62, (), device="cpu")) if settings.seed is None else settings.seed)
    first, (training, validation) = samples[0][0], held_out(samples, settings.validation)
    with generators_restored(settings.device):
        reseed(derived(0, "validation", 0), settings.device)  # so that a resumed run has the same
        pictures, scale = _survey(samples, settings)
        with generators_restored(settings.device):
            reseed(derived(seed, "start", 0), settings.device)
            model, is_suited = _first_model(given, settings.start is not None, len(first.pixels), len(first.spatial))
        pupil = _InUnits(model, scale).to(settings.device, torch.float32)
        task = _task(pictures, scale, pupil if is_suited else None, settings, inform)
        lessons = _lessons(training, validation, task, scale, settings, processes)
    lr = settings.lr or (_TUNING_LR if is_suited else _FRESH_LR if settings.start is None else _ADAPTING_LR)
    steps = settings.steps or (None if settings.seconds else _STEPS)
    saving = settings.checkpoint, settings.resume
    plan = Plan(steps, settings.seconds, settings.began, lr, settings.lr is not None, seed, *saving, settings.progress)
    if isinstance(model, MultiscaleMRLNet):
        model.scale, levels = scale, first.levels
    else:
        black, width = first.levels[0], first.levels[1] - first.levels[0]
        levels = black + width * scale.black, black + width * max(scale.white, scale.black + scale.noise)
    course = Course(pupil, lessons, plan, processes)
    best = course.run().get_submodule("model")
    remember(best, first.pixels.dtype, levels)
    low, high = _ends(first, scale)
    gain, offset = scale.noise / (high - low), (scale.black - low) / (high - low)
    exercises = [Exercise(gain * x + offset, gain * y + offset, weights > 0) for x, y, weights in lessons.validation]
    black, white = (((x - first.levels[0]) / (first.levels[1] - first.levels[0]) - low) / (high - low) for x in levels)
    return Trained(best, course.history, exercises, bool(validation), (black, white))
