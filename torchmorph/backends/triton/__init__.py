"""Triton kernels for CUDA and ROCm tensors, each beside its launcher. Their twins in the reference backend say what
they compute. Importing this package imports Triton.

A program holds a tile of `N` cells by `BLOCK` pixels. Every output has one writer, but for the scatters. Those of keys
are integer atomic maxima, which are exact in any order. Those of gradients are atomic additions in float32 or float64,
and give way to the reference backend under `torch.use_deterministic_algorithms`.
"""

from .aggregate import aggregate, aggregate_backward
from .connected import reconstruct, zone_minimum
from .ellipses import ellipse_reduce, ellipse_shapes
from .growth import grow_measures, grow_members
from .launch import INTERPRETED
from .members import member_reduce, member_select
from .mrl import mrl, mrl_backward
from .routing import pick, spread
from .selection import extremum, rank
from .soft_ellipse import soft_ellipse, soft_ellipse_backward
from .sums import correlate, min_correlate, window_sum

__all__ = [
    "INTERPRETED",
    "aggregate",
    "aggregate_backward",
    "correlate",
    "ellipse_reduce",
    "ellipse_shapes",
    "extremum",
    "grow_measures",
    "grow_members",
    "member_reduce",
    "member_select",
    "min_correlate",
    "mrl",
    "mrl_backward",
    "pick",
    "rank",
    "reconstruct",
    "soft_ellipse",
    "soft_ellipse_backward",
    "spread",
    "window_sum",
    "zone_minimum",
]
