"""Launchers for the C++ kernels. Their twins in the reference backend say what each computes."""

from .lms import lms
from .mrl import mrl, mrl_backward
from .routing import pick, spread
from .selection import extremum, rank
from .sums import window_sum

__all__ = ["extremum", "lms", "mrl", "mrl_backward", "pick", "rank", "spread", "window_sum"]
