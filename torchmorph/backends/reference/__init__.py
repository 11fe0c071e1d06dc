"""The primitives in plain torch: the oracle of the tests, and the path for devices without kernels."""

from .lms import lms
from .mrl import mrl, mrl_backward
from .routing import pick, spread
from .selection import extremum, rank
from .sums import window_sum

__all__ = ["extremum", "lms", "mrl", "mrl_backward", "pick", "rank", "spread", "window_sum"]
