"""What a backend's package looks like to a type checker: each function has the signature of its twin."""

from . import reference


class Backend:
    __name__: str
    aggregate = staticmethod(reference.aggregate)
    aggregate_backward = staticmethod(reference.aggregate_backward)
    area_filter = staticmethod(reference.area_filter)
    correlate = staticmethod(reference.correlate)
    ellipse_reduce = staticmethod(reference.ellipse_reduce)
    ellipse_shapes = staticmethod(reference.ellipse_shapes)
    extremum = staticmethod(reference.extremum)
    ganse_graph = staticmethod(reference.ganse_graph)
    graph_extension = staticmethod(reference.graph_extension)
    graph_reduce = staticmethod(reference.graph_reduce)
    graph_select = staticmethod(reference.graph_select)
    grow_measures = staticmethod(reference.grow_measures)
    grow_members = staticmethod(reference.grow_members)
    lms = staticmethod(reference.lms)
    member_reduce = staticmethod(reference.member_reduce)
    member_select = staticmethod(reference.member_select)
    min_correlate = staticmethod(reference.min_correlate)
    mrl = staticmethod(reference.mrl)
    mrl_backward = staticmethod(reference.mrl_backward)
    mrl_cascade = staticmethod(reference.mrl_cascade)
    mrl_cascade_backward = staticmethod(reference.mrl_cascade_backward)
    pick = staticmethod(reference.pick)
    rank = staticmethod(reference.rank)
    reconstruct = staticmethod(reference.reconstruct)
    soft_ellipse = staticmethod(reference.soft_ellipse)
    soft_ellipse_backward = staticmethod(reference.soft_ellipse_backward)
    spread = staticmethod(reference.spread)
    window_sum = staticmethod(reference.window_sum)
    zone_minimum = staticmethod(reference.zone_minimum)
