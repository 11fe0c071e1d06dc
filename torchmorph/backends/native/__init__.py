"""Launchers for the C++ kernels. Their twins in the reference backend say what each computes."""

from ..reference import ellipse_shapes
from .aggregate import aggregate, aggregate_backward
from .cascade import mrl_cascade, mrl_cascade_backward
from .connected import area_filter, reconstruct, zone_minimum
from .ellipses import ellipse_reduce
from .graphs import ganse_graph, graph_extension, graph_reduce, graph_select
from .growth import grow_measures, grow_members
from .lms import lms
from .members import member_reduce, member_select
from .mrl import mrl, mrl_backward
from .routing import pick, spread
from .selection import extremum, rank
from .soft_ellipse import soft_ellipse, soft_ellipse_backward
from .sums import correlate, min_correlate, window_sum

__all__ = [
    "aggregate",
    "aggregate_backward",
    "area_filter",
    "correlate",
    "ellipse_reduce",
    "ellipse_shapes",
    "extremum",
    "ganse_graph",
    "graph_extension",
    "graph_reduce",
    "graph_select",
    "grow_measures",
    "grow_members",
    "lms",
    "member_reduce",
    "member_select",
    "min_correlate",
    "mrl",
    "mrl_backward",
    "mrl_cascade",
    "mrl_cascade_backward",
    "pick",
    "rank",
    "reconstruct",
    "soft_ellipse",
    "soft_ellipse_backward",
    "spread",
    "window_sum",
    "zone_minimum",
]
