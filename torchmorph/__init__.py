"""Exact, differentiable and fast mathematical morphology for PyTorch.

The public names are those in `__all__` here and in the subpackages that it lists.
"""

from . import nn, training
from .backends import use_backend
from .elements.footprints import ball, box, diamond, disk, line, octagon
from .functional.morphology import closing, dilation, erosion, opening
from .functional.mrl import mrl_filter
from .functional.rank import mean_filter, median_filter, quantile_filter, rank_filter
from .functional.residuals import black_tophat, gradient, laplacian, white_tophat

__version__ = "0.1.0"

__all__ = [
    "ball",
    "black_tophat",
    "box",
    "closing",
    "diamond",
    "dilation",
    "disk",
    "erosion",
    "gradient",
    "laplacian",
    "line",
    "mean_filter",
    "median_filter",
    "mrl_filter",
    "nn",
    "octagon",
    "opening",
    "quantile_filter",
    "rank_filter",
    "training",
    "use_backend",
    "white_tophat",
]
