"""Scores of masks, with one value for each plane or volume. They have no gradients.

A mask is a bool tensor, or one of integers, of which any but 0 is true, or of floats that are 0 or 1. For several
classes, give each a channel of its own.
"""

from .surfaces import hausdorff, surface_dice
from .topology import betti_numbers, cl_dice, joined

__all__ = ["betti_numbers", "cl_dice", "hausdorff", "joined", "surface_dice"]
