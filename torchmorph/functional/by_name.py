"""The operators that layers, transforms and the command line offer by name. Each takes an element and `iterations`."""

from collections.abc import Callable

from torch import Tensor

from .morphology import closing, dilation, erosion, opening
from .rank import mean_filter, median_filter
from .residuals import black_tophat, gradient, white_tophat

MORPHOLOGY: dict[str, Callable[..., Tensor]] = {f.__name__: f for f in (erosion, dilation, opening, closing)}
#: Those whose every result is a copy of a pixel.
SELECTIONS: dict[str, Callable[..., Tensor]] = {**MORPHOLOGY, "median": median_filter}
OPERATORS: dict[str, Callable[..., Tensor]] = {
    **SELECTIONS,
    **{function.__name__: function for function in (gradient, white_tophat, black_tophat)},
    "mean": mean_filter,
}
