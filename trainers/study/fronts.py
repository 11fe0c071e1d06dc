"""What a network is shown of an 8-bit picture. None of these has parameters."""

from collections.abc import Callable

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


FRONTS: dict[str, Callable[[Tensor], Tensor]] = {f.__name__: f for f in (plain, cleaned)}
