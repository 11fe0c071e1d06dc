"""Whole denoisers, to train or ready to use."""

from .files import pretrained
from .mrlnet import MRLNet
from .multiscale import MultiscaleMRLNet
from .spotnet import SpotNet

__all__ = ["MRLNet", "MultiscaleMRLNet", "SpotNet", "pretrained"]
