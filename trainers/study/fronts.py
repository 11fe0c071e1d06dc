"""What a network is shown of an 8-bit picture. None of these has parameters."""

from collections.abc import Callable

import torch
from torch import Tensor

import torchmorph as tm


def _scaled(values: Tensor) -> Tensor:
    """To a like size in all pictures. The median is not misled by impulses, or by the rim of the field of view."""
    return values / (4 * values[values.abs() > 0.1].abs().median().nan_to_num(1))


def plain(grey: Tensor) -> Tensor:
    """Without its local mean and its scale, so even the baseline is blind to brightness and to linear contrast."""
    return _scaled(grey - tm.mean_filter(grey.float(), 31)).clamp(-8, 8)


def cleaned(grey: Tensor) -> Tensor:
    return plain(tm.remove_outliers(grey))


def _elongation(grey: Tensor) -> Tensor:
    return tm.regse(grey, 40, smoothing=1.0).inertia().log() - 2.5


def features(grey: Tensor) -> Tensor:
    """The plain picture, how far two closings raise it, and how elongated its REGSEs are."""
    raised = (tm.closing(grey, element) - grey.float() for element in (tm.disk(6), tm.ellipses(grey, 6)))
    return torch.cat([plain(grey), *map(_scaled, raised), _elongation(grey)])


def ranks(grey: Tensor) -> Tensor:
    """After a median, where a pixel stands among the quantiles of two windows. No rising tone curve changes that."""
    median, shares = tm.median_filter(grey, 3), (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75)
    places = [sum((median.float() - tm.quantile_filter(median, k, q)).sign() for q in shares) / 4 for k in (15, 61)]
    return torch.cat([*places, _elongation(median)])


FRONTS: dict[str, Callable[[Tensor], Tensor]] = {f.__name__: f for f in (plain, cleaned, features, ranks)}
