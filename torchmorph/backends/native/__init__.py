"""Launchers for the C++ kernels. Their twins in the reference backend say what each computes."""

from ..reference import ellipse_shapes
from .aggregate import aggregate, aggregate_backward
from .cascade import first_estimate, mrl_cascade, mrl_cascade_backward
from .chains import chain
from .connected import area_filter, persistence, reconstruct, wrong_merges, zone_minimum
from .ellipses import ellipse_reduce, ellipse_select
from .graphs import ganse_graph, graph_extension, graph_reduce, graph_select
from .growth import grow_measures, grow_members
from .keys import to_keys, to_positions
from .labels import (
    label_closing,
    label_dilation,
    label_lookup,
    label_moments,
    label_overlap,
    label_sum,
    label_winners,
    renumber,
)
from .layout import copy_to_layout
from .lms import lms, sorted_lms
from .masks import (
    clear_label_border,
    distance,
    fill_label_holes,
    hit_or_miss,
    keep_components,
    label,
    lantuejoul_skeleton,
    spread_out,
    surface_scores,
    thin,
    watershed,
)
from .member_mrl import member_mrl, member_mrl_backward
from .members import member_pick, member_reduce, member_select, member_spread
from .mrl import mrl, mrl_backward
from .pixelwise import choose, stands_out
from .routing import pick, spread
from .selection import extremum, rank, rank_or_mode
from .skeleton import soft_skeleton, soft_skeleton_backward
from .soft_ellipse import soft_ellipse, soft_ellipse_backward
from .sums import correlate, min_correlate, window_mean, window_sum

__all__ = [
    "aggregate",
    "aggregate_backward",
    "area_filter",
    "chain",
    "choose",
    "clear_label_border",
    "copy_to_layout",
    "correlate",
    "distance",
    "ellipse_reduce",
    "ellipse_select",
    "ellipse_shapes",
    "extremum",
    "fill_label_holes",
    "first_estimate",
    "ganse_graph",
    "graph_extension",
    "graph_reduce",
    "graph_select",
    "grow_measures",
    "grow_members",
    "hit_or_miss",
    "keep_components",
    "label",
    "label_closing",
    "label_dilation",
    "label_lookup",
    "label_moments",
    "label_overlap",
    "label_sum",
    "label_winners",
    "lantuejoul_skeleton",
    "lms",
    "member_mrl",
    "member_mrl_backward",
    "member_pick",
    "member_reduce",
    "member_select",
    "member_spread",
    "min_correlate",
    "mrl",
    "mrl_backward",
    "mrl_cascade",
    "mrl_cascade_backward",
    "persistence",
    "pick",
    "rank",
    "rank_or_mode",
    "reconstruct",
    "renumber",
    "soft_ellipse",
    "soft_ellipse_backward",
    "soft_skeleton",
    "soft_skeleton_backward",
    "sorted_lms",
    "spread",
    "spread_out",
    "stands_out",
    "surface_scores",
    "thin",
    "to_keys",
    "to_positions",
    "watershed",
    "window_mean",
    "window_sum",
    "wrong_merges",
    "zone_minimum",
]
