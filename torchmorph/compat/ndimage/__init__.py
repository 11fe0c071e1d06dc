"""The morphology, rank filters, `label` and distance transforms of `scipy.ndimage`, for NumPy arrays and tensors.

Its other names are passed on to SciPy, where that is installed.
"""

from typing import Any as _Any

from . import passing as _passing
from .binary import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_fill_holes,
    binary_hit_or_miss,
    binary_opening,
    binary_propagation,
    generate_binary_structure,
    iterate_structure,
)
from .grey import (
    black_tophat,
    grey_closing,
    grey_dilation,
    grey_erosion,
    grey_opening,
    maximum_filter,
    maximum_filter1d,
    median_filter,
    minimum_filter,
    minimum_filter1d,
    morphological_gradient,
    morphological_laplace,
    percentile_filter,
    rank_filter,
    white_tophat,
)
from .measures import distance_transform_bf, distance_transform_cdt, distance_transform_edt, label

__all__ = [
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_fill_holes",
    "binary_hit_or_miss",
    "binary_opening",
    "binary_propagation",
    "black_tophat",
    "distance_transform_bf",
    "distance_transform_cdt",
    "distance_transform_edt",
    "generate_binary_structure",
    "grey_closing",
    "grey_dilation",
    "grey_erosion",
    "grey_opening",
    "iterate_structure",
    "label",
    "maximum_filter",
    "maximum_filter1d",
    "median_filter",
    "minimum_filter",
    "minimum_filter1d",
    "morphological_gradient",
    "morphological_laplace",
    "percentile_filter",
    "rank_filter",
    "white_tophat",
]


def __getattr__(name: str) -> _Any:
    if not name.startswith("_") and name in _passing.scipys_names():
        return _passing.scipys(name)
    if name in _passing.OTHERS:
        raise ImportError(
            f"ndimage.{name} is passed on to SciPy, which is not installed or too old; pip install -U scipy"
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_passing.scipys_names()})
