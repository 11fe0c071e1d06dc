"""Triton kernels for CUDA and ROCm tensors, each beside its launcher. Their twins in the reference backend say what
they compute. Importing this package imports Triton.

A small window is compiled into its kernel, which finds its pixels as `patches` says. The general kernels, for all other
windows, find theirs as `bank` says. Every output has one writer, but for the scatters. Those of keys are integer atomic
maxima, which are exact in any order. Those of gradients are atomic additions in float32 or float64, and give way to the
reference backend under `torch.use_deterministic_algorithms`.
"""

from ..reference import (
    choose,
    copy_to_layout,
    label_lookup,
    label_moments,
    label_overlap,
    label_sum,
    label_winners,
    renumber,
    stands_out,
)
from .aggregate import aggregate, aggregate_backward
from .cascade import mrl_cascade, mrl_cascade_backward
from .components import clear_label_border, fill_label_holes, keep_components, label, label_dilation, spread_out
from .connected import area_filter, reconstruct, zone_minimum
from .distance import distance, surface_scores
from .ellipses import ellipse_reduce, ellipse_select, ellipse_shapes
from .first_estimate import first_estimate
from .growth import grow_measures, grow_members
from .keys import member_pick, member_spread, to_keys, to_positions
from .launch import INTERPRETED
from .members import member_reduce, member_select
from .mrl import member_mrl, member_mrl_backward, mrl, mrl_backward
from .routing import pick, spread
from .selection import chain, extremum, hit_or_miss, rank, rank_or_mode
from .skeleton import soft_skeleton, soft_skeleton_backward
from .soft_ellipse import soft_ellipse, soft_ellipse_backward
from .sums import correlate, min_correlate, window_mean, window_sum
from .trial import failure_on

__all__ = [
    "INTERPRETED",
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
    "failure_on",
    "fill_label_holes",
    "first_estimate",
    "grow_measures",
    "grow_members",
    "hit_or_miss",
    "keep_components",
    "label",
    "label_dilation",
    "label_lookup",
    "label_moments",
    "label_overlap",
    "label_sum",
    "label_winners",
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
    "pick",
    "rank",
    "rank_or_mode",
    "reconstruct",
    "renumber",
    "soft_ellipse",
    "soft_ellipse_backward",
    "soft_skeleton",
    "soft_skeleton_backward",
    "spread",
    "spread_out",
    "stands_out",
    "surface_scores",
    "to_keys",
    "to_positions",
    "window_mean",
    "window_sum",
    "zone_minimum",
]
