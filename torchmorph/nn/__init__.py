"""Morphology as layers with learnable parameters."""

from .morphology import (
    Closing1d,
    Closing2d,
    Closing3d,
    Dilation1d,
    Dilation2d,
    Dilation3d,
    Erosion1d,
    Erosion2d,
    Erosion3d,
    Opening1d,
    Opening2d,
    Opening3d,
)
from .mrl import MRL1d, MRL2d, MRL3d

__all__ = [
    "Closing1d",
    "Closing2d",
    "Closing3d",
    "Dilation1d",
    "Dilation2d",
    "Dilation3d",
    "Erosion1d",
    "Erosion2d",
    "Erosion3d",
    "MRL1d",
    "MRL2d",
    "MRL3d",
    "Opening1d",
    "Opening2d",
    "Opening3d",
]
