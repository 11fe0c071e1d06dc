"""The soft skeleton: the rounds of the reference backend, around this one's extrema."""

from functools import partial

from .. import reference
from .selection import extremum

soft_skeleton = partial(reference.soft_skeleton, extremum=extremum)
soft_skeleton_backward = partial(reference.soft_skeleton_backward, extremum=extremum)
