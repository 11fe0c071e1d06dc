"""Exact, differentiable and fast mathematical morphology for PyTorch.

The public names are those in `__all__` here and in the subpackages that it lists.
"""

from . import nn, training, viz
from .backends import use_backend
from .elements.ellipses import Ellipses, adaptive_lines, ellipses
from .elements.footprints import ball, box, diamond, disk, line, octagon
from .elements.ganse import ganse
from .elements.grown import amoebas, regse
from .elements.neighborhoods import Neighborhoods
from .elements.orientation import structure_tensor
from .functional.morphology import closing, dilation, erosion, opening
from .functional.mrl import mrl_filter
from .functional.rank import mean_filter, median_filter, quantile_filter, rank_filter
from .functional.residuals import black_tophat, gradient, laplacian, white_tophat
from .functional.thin import thin_structures

__version__ = "0.1.0"

__all__ = [
    "Ellipses",
    "Neighborhoods",
    "adaptive_lines",
    "amoebas",
    "ball",
    "black_tophat",
    "box",
    "closing",
    "diamond",
    "dilation",
    "disk",
    "ellipses",
    "erosion",
    "ganse",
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
    "regse",
    "structure_tensor",
    "thin_structures",
    "training",
    "use_backend",
    "viz",
    "white_tophat",
]
