"""Exact, differentiable and fast mathematical morphology for PyTorch.

The public names are those in `__all__` here, in the subpackages that it lists, in `compat` and in `transforms`.
Importing the package registers its operators, which an exported program needs.
"""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import io, labels, metrics, models, nn, training, viz
from .backends import use_backend
from .denoising.denoise import denoise, diagnose
from .denoising.diagnosis import Diagnosis
from .elements.ellipses import Ellipses, adaptive_lines, ellipses
from .elements.footprints import ball, box, diamond, disk, line, octagon
from .elements.ganse import ganse
from .elements.grown import amoebas, regse
from .elements.neighborhoods import Neighborhoods
from .elements.orientation import structure_tensor
from .functional.banks import max_plus_conv, min_plus_conv
from .functional.by_reconstruction import (
    black_tophat_by_reconstruction,
    closing_by_reconstruction,
    opening_by_reconstruction,
    white_tophat_by_reconstruction,
)
from .functional.connected import (
    area_closing,
    area_opening,
    clear_border,
    fill_holes,
    geodesic_dilation,
    geodesic_erosion,
    leveling,
    reconstruction,
)
from .functional.distance_losses import boundary_loss, hausdorff_loss
from .functional.edges import (
    edge_strength,
    inner_gradient,
    laplacian_edges,
    outer_gradient,
    toggle_contrast,
    zero_crossings,
)
from .functional.extrema import basins, domes, h_maxima, h_minima, peaks, regional_maxima, regional_minima
from .functional.gaussian import gaussian_filter
from .functional.granulometry import granulometry, pattern_spectrum
from .functional.losses import cl_dice_loss, connectivity_loss, skeleton_recall_loss
from .functional.masks import distance_transform, keep_largest, label, watershed
from .functional.matching import detect_template, hit_or_miss, morphological_correlation
from .functional.morphology import closing, dilation, erosion, opening
from .functional.mrl import adaptive_mrl_filter, mrl_filter
from .functional.outliers import remove_outliers
from .functional.persistence import Persistence, persistence
from .functional.rank import l_filter, mean_filter, median_filter, mode_filter, quantile_filter, rank_filter
from .functional.residuals import black_tophat, gradient, laplacian, white_tophat
from .functional.skeletons import skeleton, soft_skeleton, thin
from .functional.smoothing import (
    alternating_sequential_filter,
    close_open,
    open_close,
    radial_alternating_filter,
    radial_closing,
    radial_opening,
)
from .functional.soft import lmorph_filter, logsumexp_filter, pconv_filter, smorph_filter, soft_rank_filter
from .functional.soft_ellipses import soft_elliptical_dilation, soft_elliptical_erosion
from .functional.stack import boolean_filter, stack_filter, threshold_decomposition
from .functional.thin_structures import thin_structures
from .functional.thresholds import hysteresis, threshold_otsu
from .models.files import load, save
from .support.advice import UsageWarning
from .support.version import __version__ as __version__
from .tiling.tiles import tiled

__all__ = [
    "Diagnosis",
    "Ellipses",
    "Neighborhoods",
    "Persistence",
    "UsageWarning",
    "adaptive_lines",
    "adaptive_mrl_filter",
    "alternating_sequential_filter",
    "amoebas",
    "area_closing",
    "area_opening",
    "ball",
    "basins",
    "black_tophat",
    "black_tophat_by_reconstruction",
    "boolean_filter",
    "boundary_loss",
    "box",
    "cl_dice_loss",
    "clear_border",
    "close_open",
    "closing",
    "closing_by_reconstruction",
    "connectivity_loss",
    "denoise",
    "detect_template",
    "diagnose",
    "diamond",
    "dilation",
    "disk",
    "distance_transform",
    "domes",
    "edge_strength",
    "ellipses",
    "erosion",
    "fill_holes",
    "ganse",
    "gaussian_filter",
    "geodesic_dilation",
    "geodesic_erosion",
    "gradient",
    "granulometry",
    "h_maxima",
    "h_minima",
    "hausdorff_loss",
    "hit_or_miss",
    "hysteresis",
    "inner_gradient",
    "io",
    "keep_largest",
    "l_filter",
    "label",
    "labels",
    "laplacian",
    "laplacian_edges",
    "leveling",
    "line",
    "lmorph_filter",
    "load",
    "logsumexp_filter",
    "max_plus_conv",
    "mean_filter",
    "median_filter",
    "metrics",
    "min_plus_conv",
    "mode_filter",
    "models",
    "morphological_correlation",
    "mrl_filter",
    "nn",
    "octagon",
    "open_close",
    "opening",
    "opening_by_reconstruction",
    "outer_gradient",
    "pattern_spectrum",
    "pconv_filter",
    "peaks",
    "persistence",
    "quantile_filter",
    "radial_alternating_filter",
    "radial_closing",
    "radial_opening",
    "rank_filter",
    "reconstruction",
    "regional_maxima",
    "regional_minima",
    "regse",
    "remove_outliers",
    "save",
    "skeleton",
    "skeleton_recall_loss",
    "smorph_filter",
    "soft_elliptical_dilation",
    "soft_elliptical_erosion",
    "soft_rank_filter",
    "soft_skeleton",
    "stack_filter",
    "structure_tensor",
    "thin",
    "thin_structures",
    "threshold_decomposition",
    "threshold_otsu",
    "tiled",
    "toggle_contrast",
    "training",
    "use_backend",
    "viz",
    "watershed",
    "white_tophat",
    "white_tophat_by_reconstruction",
    "zero_crossings",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "transforms":  # it needs torchvision
            return _importlib.import_module(".transforms", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
