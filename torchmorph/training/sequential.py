"""Training an MRL or L-filter one pixel at a time."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..backends import sequential_backend
from ..backends.regular import regular
from ..elements.arguments import for_each_plane
from ..functional.mrl import check_impulse, mrl_window
from ..nn.l_filters import LFilter
from ..nn.mrl import MRL
from ..support.checks import check_int, check_memory, check_positive
from ..support.dtypes import working
from .checks import check_pair, check_trainable
from .history import BLOW_UP, DivergenceError, History, recording

_RECORDS = 64
_WORK_PER_CALL = 1 << 23  # cells visited between two looks at the progress bar and at Ctrl-C


def lms(
    model: MRL | LFilter,
    noisy: Tensor,
    clean: Tensor,
    step: float = 0.01,
    memory: int = 1,
    passes: int = 2,
    *,
    progress: bool = True,
) -> History:
    """Train an MRL or L-filter in place by the averaged LMS algorithm, with one update for each pixel.

    This is equation 65 of Maragos, "Morphological Filtering for Image Enhancement and Feature Detection".
    Even rows are scanned left to right and odd rows back, and every second pass retraces the one before.
    It runs on the CPU wherever the model is, and leaves frozen parameters alone.

    Args:
        model: An `MRL2d` or `LFilter2d`, or their like in 1 or 3 dimensions. Each channel is trained on its own.
        noisy: The filter's input: floats in [0, 1], with any batch dimensions.
        clean: The wanted output, of the same shape.
        step: The learning rate.
        memory: How many of the latest samples each update averages over.
        passes: How often to scan the images.
        progress: Whether to show a progress bar.

    Returns:
        The `History` of the run.

    Raises:
        DivergenceError: If the step is too large. The model keeps its last finite state.

    >>> clean = tm.mean_filter(torch.rand(1, 64, 64), 9)
    >>> noisy, model = tm.training.impulse_noise(clean, 0.1), tm.nn.MRL2d()
    >>> history = lms(model, noisy, clean, progress=False)
    >>> bool(tm.training.psnr(model(noisy), clean) > tm.training.psnr(noisy, clean) + 6)
    True
    """
    if not isinstance(model, (MRL, LFilter)):
        raise TypeError(
            f"model must be an MRL1d, MRL2d or MRL3d, or an LFilter, got {type(model).__name__}; train others with fit"
        )
    if isinstance(model, MRL) and not model._is_plain:
        raise ValueError("lms trains one hard filter for each channel; train banks and soft filters with fit")
    step, memory, passes = check_positive("step", step), check_int("memory", memory, 1), check_int("passes", passes, 1)
    parts = (model.heights, model.weights, model.rho, model.mix) if isinstance(model, MRL) else (model.weights,)
    check_trainable(model)
    check_pair(noisy, clean, model.weights)
    dtype = working(model.weights.dtype)
    noisy, clean = (regular(image.detach().to("cpu", dtype).resolve_neg()) for image in (noisy, clean))
    window = mrl_window(noisy, model.kernel_size, model.border, model.fill, None)
    for_each_plane("model", model.weights, model.weights.shape[1:], noisy, window.ndim)
    noisy, clean = (image.reshape(-1, model.channels, *image.shape[-window.ndim :]) for image in (noisy, clean))

    total = passes * noisy.numel() // model.channels
    memory = min(memory, total)
    check_memory(2 * memory * (window.volume + 16) * noisy.element_size(), f"memory={memory}")
    stretch = max(min(math.ceil(total / _RECORDS), _WORK_PER_CALL // (memory * window.volume)), 1)
    train: Callable[..., float] = sequential_backend().sorted_lms
    settings: tuple[object, ...] = step, memory
    if isinstance(model, MRL):
        train, steps = sequential_backend().lms, [step * part.requires_grad for part in parts]
        settings = steps, memory, check_impulse(model.sigma, model.impulse), model.impulse
    parameters = torch.cat([part.detach().reshape(model.channels, -1) for part in parts], 1).to("cpu", dtype)
    limit = BLOW_UP * max(noisy.abs().max().item(), clean.abs().max().item(), parameters.abs().max().item()) ** 2

    history = History()
    with recording(history, "lms", total, progress) as record:
        for begin in range(0, total, stretch):
            end = min(begin + stretch, total)
            squared_errors = train(noisy, clean, parameters, *settings, begin, end, window)
            loss = squared_errors / ((end - begin) * model.channels)
            stored = _store(parameters, parts)
            if not (stored and loss <= limit):
                raise DivergenceError(
                    f"LMS diverged with step={step} within {end:,} updates; "
                    "use a smaller step or a larger memory, and images in [0, 1]"
                )
            record(end, loss)
    return history


def _store(parameters: Tensor, parts: tuple[Tensor, ...]) -> bool:
    """Copy the rows of `parameters` into the model, unless they overflow its dtype."""
    if not parameters.to(parts[0].dtype).isfinite().all():
        return False
    with torch.no_grad():
        for part, values in zip(parts, parameters.split([part[0].numel() for part in parts], 1), strict=True):
            part.copy_(values.view_as(part))
    return True
