"""Whole denoisers, to train or ready to use."""

from .files import pretrained
from .mrlnet import MRLNet

__all__ = ["MRLNet", "pretrained"]
