"""Whole denoisers, to train or ready to use."""

from .files import pretrained
from .mrlnet import MRLNet
from .spotnet import SpotNet

__all__ = ["MRLNet", "SpotNet", "pretrained"]
