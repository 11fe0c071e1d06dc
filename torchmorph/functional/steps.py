"""The classic operators as steps, which a probe may run in one go."""

import torch
from torch import Tensor

from ..elements.probe import Probe
from ..ops.chain import Step
from ..support.checks import check_int
from ..support.dtypes import saturate, saturating_sub, widened

MINIMUM, MAXIMUM = False, True


def _repeated(maximum: bool, scatters: bool, iterations: int) -> list[Step]:
    return [Step(maximum, scatters, times)] if (times := check_int("iterations", iterations, 0)) else []


def eroding(iterations: int) -> list[Step]:
    return _repeated(MINIMUM, False, iterations)


def dilating(iterations: int) -> list[Step]:
    return _repeated(MAXIMUM, True, iterations)


def opening_steps(iterations: int) -> list[Step]:
    return eroding(iterations) + dilating(iterations)


def closing_steps(probe: Probe, iterations: int, dual: bool | None = None) -> list[Step]:
    is_dual = bool(probe.prefers_dual_closing if dual is None else dual)
    return _repeated(MAXIMUM, not is_dual, iterations) + _repeated(MINIMUM, is_dual, iterations)


def _saturates(image: Tensor, probe: Probe) -> bool:
    return not (probe.is_flat or image.is_floating_point())


def filtered(image: Tensor, probe: Probe, *filters: list[Step]) -> Tensor:
    """One filter after another. An erosion that saturated at 0 would be dilated to above the image, so with integer
    heights a filter of several steps gets room."""
    if not any(filters):
        return image.clone()
    if not _saturates(image, probe):
        return probe.chain(image, [step for steps in filters for step in steps])
    for steps in filters:
        image = saturate(probe.chain(widened(image, torch.int64) if len(steps) > 1 else image, steps), image.dtype)
    return image


def difference(image: Tensor, probe: Probe, first: list[Step], second: list[Step]) -> Tensor:
    """One filter less another. No steps stand for the image itself."""
    if _saturates(image, probe):
        return saturating_sub(filtered(image, probe, first), filtered(image, probe, second))
    return probe.restored(probe.chain(image, first, second), image)


def erode(image: Tensor, probe: Probe, iterations: int = 1) -> Tensor:
    return filtered(image, probe, eroding(iterations))


def dilate(image: Tensor, probe: Probe, iterations: int = 1) -> Tensor:
    return filtered(image, probe, dilating(iterations))


def open_(image: Tensor, probe: Probe, iterations: int = 1) -> Tensor:
    return filtered(image, probe, opening_steps(iterations))


def close(image: Tensor, probe: Probe, iterations: int = 1, dual: bool | None = None) -> Tensor:
    return filtered(image, probe, closing_steps(probe, iterations, dual))
