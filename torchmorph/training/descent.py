"""Training any model by autograd."""

import contextlib
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, TypeAlias

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..denoising.adapters import ndim_of
from ..elements.footprints import check_box
from ..nn.layer import evaluating, in_mode
from ..support.checks import check_choice, check_image, check_int, check_positive, check_same_device
from ..support.dtypes import working
from ..support.writing import PathLike
from .checkpoints import Checkpoint
from .checks import check_trainable
from .data import Batches, Pair, Samples
from .history import History, recording
from .losses import Loss, LossFunction, loss_function
from .noise import Noise, make_noise
from .process_group import ProcessGroup
from .run import OPTIMIZERS, Run
from .seeding import derived, generators_restored, reseed
from .shared_model import SharedModel
from .starts import other_starts

Data: TypeAlias = Tensor | Dataset[Any] | Sequence[Any]

_RACE = {0.1: 4, 0.25: 1}  # after this share of the steps, only so many starts go on


def fit(
    model: torch.nn.Module,
    noisy: Data | None = None,
    clean: Data | None = None,
    steps: int = 500,
    *,
    lr: float = 0.02,
    warmup: int = 0,
    loss: Loss = "mse",
    batch_size: int | None = None,
    crop: int | Sequence[int] | None = None,
    flips: bool = False,
    noise: Noise | None = None,
    validation: Data | None = None,
    validate_every: int = 100,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: int = 100,
    resume: bool = False,
    callback: Callable[[int], object] | None = None,
    distributed: bool = False,
    restarts: bool = True,
    progress: bool = True,
    optimizer: Literal["adam", "soap"] = "adam",
) -> History:
    """Train a model in place, by gradient descent, to turn noisy images into clean ones. Images are floats in [0, 1].

    Call it as `fit(model, noisy, clean)`, as `fit(model, dataset)`, or as `fit(model, clean_images, noise=...)`.

    Args:
        model: Any module. Frozen parameters are left alone. One in evaluation mode is in training mode meanwhile.
        noisy: The model's inputs, as a tensor. Or a Dataset or list of `(noisy, clean)` pairs. With `noise`, a
            tensor, Dataset or list of clean images.
        clean: The wanted outputs, when `noisy` is a tensor of inputs.
        steps: The number of updates.
        lr: The learning rate, which falls to 0 along a cosine.
        warmup: Over how many steps the step size first rises from 0.
        loss: `"mse"`, `"l1"`, `"charbonnier"`, `"psnr"` (minus each sample's PSNR, which weighs light and heavy
            noise alike), or a function of the output and the target, whose shapes and dtypes may then differ.
        batch_size: Samples for each update. By default 8, but all of a tensor that is not cropped.
        crop: The size of random crops, which are cut from the same place in both images of a pair.
        flips: Whether to mirror pairs at random along each spatial axis.
        noise: What makes each input from its clean image, anew each time; see `make_noise`.
        validation: A tuple of two tensors, or data of the kind that is trained on. It is used whole, and with the
            same noise each time.
        validate_every: Steps between validations. The last step has one too.
        seed: Decides all that is random in the run, also in the dataset and the model. By default it is drawn
            from torch's generator.
        checkpoint: A file to which the run is saved, atomically.
        checkpoint_every: Steps between saves. The last step is saved too.
        resume: Whether to go on from `checkpoint` if it exists. The result is that of an unbroken run.
        callback: Called with the step's number, from 1, after each update. The model is then the best start so far.
        distributed: Whether to share each batch among the processes of torch's default group, through
            DistributedDataParallel. All call `fit` alike, and get the result of one process on the whole batch.
            Each draws its own dropout, and whatever else is random in the model.
        restarts: Whether an untrained MRL filter also starts from other ranks and from smaller medians, to
            escape local minima. The starts race through the first quarter of the steps.
        progress: Whether to show a progress bar.
        optimizer: `"adam"`, or `"soap"`, whose steps cost a little more and take a small network much further.

    Returns:
        The `History` of the run.

    Raises:
        DivergenceError: If the learning rate is too large. The model keeps its last finite state.

    >>> clean = torch.rand(4, 1, 16, 16)
    >>> history = fit(tm.nn.Dilation2d(1, 1), clean - 0.1, clean, steps=20, progress=False)
    >>> history.loss[-1] < 0.1**2
    True
    """
    steps, lr, warmup = check_int("steps", steps, 1), check_positive("lr", lr), check_int("warmup", warmup, 0)
    check_int("validate_every", validate_every, 1)
    check_int("checkpoint_every", checkpoint_every, 1)
    check_choice("optimizer", optimizer, OPTIMIZERS)
    seed = None if seed is None else check_int("seed", seed)
    if resume and checkpoint is None:
        raise ValueError("resume=True needs checkpoint=, the file to go on from")
    parameter, criterion = check_trainable(model)[0], loss_function(loss)
    device, dtype, largest = parameter.device, working(parameter.dtype), torch.finfo(parameter.dtype).max

    ndim = len(crop) if isinstance(crop, Sequence) else ndim_of(model)
    crop = None if crop is None else check_box("crop", tuple(crop) if isinstance(crop, Sequence) else (crop,) * ndim)
    reading = None if noise is None else make_noise(noise), ndim, not callable(loss)
    batches = Batches(Samples("dataset", _joined(noisy, clean, parameter), *reading), batch_size, crop, flips)
    held_out = None if validation is None else Samples("validation", _as_data(validation), *reading)

    def placed(pair: Pair) -> Pair:
        return pair[0].to(device, dtype), pair[1].to(device, dtype if pair[1].is_floating_point() else None)

    processes, saved = ProcessGroup(distributed, device), None
    if checkpoint is not None:
        settings: dict[str, Any] = {
            "steps": steps,
            "lr": lr,
            "warmup": warmup,
            "batch_size": batches.size,
            "crop": crop,
        }
        settings |= {"flips": bool(flips), "loss": _described(loss), "noise": _described(noise)}
        settings |= {"restarts": bool(restarts), "samples": batches.samples.count, "optimizer": optimizer}
        saved = Checkpoint(checkpoint, resume, model, settings, seed)
    history, seed = (saved.history, saved.seed) if saved else (History(), seed)
    seed = processes.agreed(int(torch.randint(2**62, (), device="cpu")) if seed is None else seed)
    survivors = {math.ceil(share * steps): count for share, count in _RACE.items()}

    with (
        recording(history, "fit", steps, progress and processes.is_first) as record,
        torch.enable_grad(),
        _in_full_precision(model),
        contextlib.nullcontext() if model.training else in_mode(model, training=True),
        generators_restored(device),
        contextlib.ExitStack() as finally_,
    ):
        if held_out:
            held_out.check_first()
        wrapped, shared = processes.wrapped(model), SharedModel(model)
        starts = map(shared.start, [{}, *(other_starts(model, batches.samples.value_range()) if restarts else ())])
        runs = {
            n: Run(shared, start, wrapped, criterion, lr, largest, processes, optimizer)
            for n, start in enumerate(starts)
        }
        runs = saved.restore(runs) if saved else runs
        leader = next(iter(runs.values()))
        finally_.callback(lambda: leader.show())  # also after Ctrl-C or an error
        for step, batch in batches.numbered(seed, len(history), steps, device):
            batch = placed(batch)
            share = min(step / (warmup + 1), 1) * (1 + math.cos(math.pi * (step - 1) / steps)) / 2
            with processes.seeded_by_rank(seed, step):
                for run in runs.values():
                    run.update(*batch, step, share)
            ranked = sorted(runs, key=lambda number: runs[number].loss)
            kept = 1 if step == steps else survivors.get(step)
            runs, leader = {number: runs[number] for number in sorted(ranked[:kept])}, runs[ranked[0]]
            record(step, leader.loss)
            if callback:
                leader.show()
                callback(step)
            is_saved = step == steps or (saved is not None and step % checkpoint_every == 0)
            for run in runs.values() if is_saved else ():
                run.verify(*batch, step)
            if held_out and (step == steps or step % validate_every == 0):
                reseed(derived(seed, "validation", 0), device)
                leader.show()
                history.validation_loss.append(_mean_loss(model, criterion, held_out, placed))
                history.validation_steps.append(step)
            if saved and is_saved and processes.is_first:
                saved.write(runs, seed, history)
    return history


def _as_data(data: Data) -> Any:
    return (check_image(data, "noisy"),) if hasattr(data, "__array__") else data


def _joined(noisy: Data | None, clean: Any, parameter: Tensor) -> Any:
    """The training data as a dataset, or as a tuple of tensors."""
    if noisy is None or clean is None:
        return _as_data(clean if noisy is None else noisy)
    if isinstance(noisy, (Dataset, Sequence)):
        raise TypeError("a dataset holds both images of a pair, so clean must be left out; pass steps= by name")
    check_same_device("noisy", check_image(noisy, "noisy"), "the model", parameter)
    return noisy, check_image(clean, "clean")


def _described(setting: Any) -> Any:
    """As much of a loss or a noise as a checkpoint can compare."""
    if callable(setting):
        return "a function"
    return [_described(part) for part in setting] if isinstance(setting, (list, tuple)) else setting


def _mean_loss(model: torch.nn.Module, loss: LossFunction, samples: Samples, placed: Callable[[Pair], Pair]) -> float:
    with evaluating(model):
        pairs = (placed(samples.pair(*item)) for item in samples.items())
        return statistics.fmean(loss(model(noisy[None]), clean[None]).item() for noisy, clean in pairs)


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
