"""Every public module and differentiable function, each as a module of one image."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch

import torchmorph as tm
from tests.nn.catalogue import LAYERS


class Call(torch.nn.Module):
    """`function(image, p)`, where `p` is a 3 x 3 parameter for whatever else the function takes."""

    def __init__(self, name):
        super().__init__()
        self.name, self.p = name, torch.nn.Parameter(torch.zeros(3, 3))

    def forward(self, image):
        return FUNCTIONS[self.name](image, self.p)


def _by_footprint(function, *arguments, **options):
    return lambda x, p: function(x, tm.disk(1), *arguments, **options)


def _with_heights(function, *arguments, **options):
    return lambda x, p: function(x, 3, *arguments, p, **options)


def _alone(function, *arguments, **options):
    return lambda x, p: function(x, *arguments, **options)


def _marked(function):
    return lambda x, p: function(x.flip(-1) * 0.9, x)


def _adaptive(make):
    def call(x, p):
        element = make(x)
        return tm.opening(x, element) + tm.median_filter(x, element) * tm.mean_filter(x, element) + element.inertia()

    return call


def _neighbours(x):
    positions = torch.arange(x.shape[-2] * x.shape[-1], device=x.device).view(x.shape[-2:])
    return tm.Neighborhoods.from_indices(torch.stack([positions, positions.flip(0), positions.flip(1) - 1], -1))


def _pooled(x):
    labels = (x[:, 0].flip(-1) * 2.9).long()
    return sum(tm.labels.reduce(labels, x * x, kind, count=3, fill=0) for kind in ("sum", "mean", "min", "max"))


_WITH_HEIGHTS = (
    "dilation erosion opening closing gradient white_tophat black_tophat laplacian inner_gradient outer_gradient "
    "open_close close_open median_filter"
)
_BY_FOOTPRINT = (
    "mean_filter mode_filter edge_strength toggle_contrast skeleton opening_by_reconstruction "
    "closing_by_reconstruction white_tophat_by_reconstruction black_tophat_by_reconstruction"
)

#: A name ends with that of the public function that it calls.
FUNCTIONS = {
    **{name: _with_heights(getattr(tm, name)) for name in _WITH_HEIGHTS.split()},
    **{name: _by_footprint(getattr(tm, name)) for name in _BY_FOOTPRINT.split()},
    "remove_outliers": _alone(tm.remove_outliers, 3, 0.1),
    "flat opening": _by_footprint(tm.opening, border="reflect"),
    "iterated dilation": _alone(tm.dilation, (1, 2), iterations=17),
    "flat white_tophat": _alone(tm.white_tophat, 2, iterations=2),
    "rank_filter": _by_footprint(tm.rank_filter, -2, border="ignore"),
    "quantile_filter": _with_heights(tm.quantile_filter, 0.3, border="circular"),
    "alternating_sequential_filter": _alone(tm.alternating_sequential_filter, 2, 2),
    "granulometry": _alone(tm.granulometry, 2, 2),
    "pattern_spectrum": _alone(tm.pattern_spectrum, 2, 2),
    "radial_opening": _alone(tm.radial_opening, 3, 3),
    "radial_closing": _alone(tm.radial_closing, 3, 3),
    "radial_alternating_filter": _alone(tm.radial_alternating_filter, 3, 2),
    "gaussian_filter": _alone(tm.gaussian_filter, (0.4, 0.7)),
    "valid opening": lambda x, p: tm.opening(x, tm.disk(1), valid=x.flip(-1) > 0.2),
    "valid median_filter": lambda x, p: tm.median_filter(x, 3, valid=x.flip(-1) > 0.2),
    "valid mean_filter": lambda x, p: tm.mean_filter(x, 3, valid=x.flip(-1) > 0.2),
    "keep_largest": lambda x, p: tm.keep_largest(x * (x > 0.5) * 2.0**53, 3) / 2.0**53,  # no fractions
    "labels reduce": lambda x, p: _pooled(x),
    "boundary_loss": lambda x, p: tm.boundary_loss(x, x.flip(-1) > 0.5, spacing=(1, 2)),
    "hausdorff_loss": lambda x, p: tm.hausdorff_loss(x, x.flip(-1) > 0.5),
    "soft_skeleton": _alone(tm.soft_skeleton, 1),
    "cl_dice_loss": lambda x, p: tm.cl_dice_loss(x, x.flip(-1) / 2, 1),
    "connectivity_loss": lambda x, p: tm.connectivity_loss(x, x.flip(-1) > 0.8, dice_weight=0.1),
    "skeleton_recall_loss": lambda x, p: tm.skeleton_recall_loss(x, x.flip(-1) > 0.5, radius=1),
    "stack_filter": lambda x, p: tm.stack_filter(x, [[[1, 1, 0]], [[0, 1, 1]]]),
    "table stack_filter": lambda x, p: tm.stack_filter(x, element=(1, 2), table=[0, 1, 1, 1]),
    "l_filter": lambda x, p: tm.l_filter(x, tm.disk(1), p.flatten()[:5]),
    "morphological_correlation": lambda x, p: tm.morphological_correlation(x, p + 0.5),
    "mrl_filter": lambda x, p: tm.mrl_filter(x, p, p.T, p[0, 0], 0.6, 0.01),
    "soft_rank_filter": lambda x, p: tm.soft_rank_filter(x, tm.disk(1), p[0, 0].sigmoid(), 0.2, p),
    "logsumexp_filter": _with_heights(tm.logsumexp_filter, 0.2),
    "smorph_filter": _with_heights(tm.smorph_filter, 2.0),
    "lmorph_filter": _with_heights(tm.lmorph_filter, 2.0),
    "pconv_filter": lambda x, p: tm.pconv_filter(x, 3, 2.0, p.exp()),
    "max_plus_conv": lambda x, p: tm.max_plus_conv(x, torch.stack([p, p.T])[None]),
    "min_plus_conv": lambda x, p: tm.min_plus_conv(x, torch.stack([p, p.T])[None]),
    "soft_elliptical_erosion": lambda x, p: tm.soft_elliptical_erosion(x, 1 + x / 4, 0.4, p[0, 0], reach=1),
    "soft_elliptical_dilation": lambda x, p: tm.soft_elliptical_dilation(x, 1 + x / 4, 0.4, p[0, 0], reach=1),
    "unbounded soft_elliptical_erosion": lambda x, p: tm.soft_elliptical_erosion(x, 1 + x / 4, 0.4, p[0, 0]),
    "structure_tensor": lambda x, p: torch.stack(tm.structure_tensor(x, 0.5, smoothing=0.4), -3),
    **{name: _marked(getattr(tm, name)) for name in ("reconstruction", "leveling")},
    **{name: _marked(getattr(tm, name)) for name in ("geodesic_dilation", "geodesic_erosion")},
    **{name: _alone(getattr(tm, name), 3) for name in ("area_opening", "area_closing")},
    **{name: _alone(getattr(tm, name)) for name in ("fill_holes", "clear_border")},
    "domes": lambda x, p: tm.domes(x, 0.2 + p[0, 0]),
    "basins": _alone(tm.basins, 0.2),
    "regse": _adaptive(lambda x: tm.regse(x, 5, smoothing=0.5, channel_dim=-3)),
    "amoebas": _adaptive(lambda x: tm.amoebas(x, 2, 1.0)),
    "ellipses": _adaptive(lambda x: tm.ellipses(x, 3, 1)),
    "adaptive_lines": _adaptive(lambda x: tm.adaptive_lines(x, 2).transposed()),
    "ganse": _adaptive(lambda x: tm.ganse(x, 0.2, symmetric=False)),
    "Ellipses": _adaptive(lambda x: tm.Ellipses(2 * x, 0.5, 3 * x)),
    "Neighborhoods": _adaptive(_neighbours),
    "adaptive_mrl_filter": lambda x, p: tm.adaptive_mrl_filter(x, tm.regse(x, 3), p[0], p[1], p[2, 2], 0.6, 0.01),
    "amoeba smorph_filter": lambda x, p: tm.smorph_filter(x, tm.amoebas(x, 1, 0.0), 2.0),
    "ellipse smorph_filter": lambda x, p: tm.smorph_filter(x, tm.ellipses(x, 2), 2.0),
    "thin_structures": lambda x, p: tm.thin_structures(x, 5, smoothing=0.3, background=1.0),
}


class Loss(torch.nn.Module):
    def __init__(self, loss, scale=0.9):
        super().__init__()
        self.loss, self.scale = loss, scale

    def forward(self, image):
        return self.loss(image, image.flip(-1) * self.scale)


class Subject(NamedTuple):
    make: Callable[[], torch.nn.Module]
    ndim: int = 2

    def build(self):
        """The module, with its parameters off their starting values, at which many gradients are 0."""
        module = self.make()
        for parameter in module.parameters():
            parameter.detach().add_(torch.rand_like(parameter) / 10)
        return module

    def image(self, batch=3, larger=0):
        return torch.rand(batch, 2, *(n + larger for n in (7, 9, 8)[-self.ndim :]))


SUBJECTS = {
    **{name: Subject(make, int(name[-2])) for name, make in LAYERS.items()},
    "ClDiceLoss": Subject(lambda: Loss(tm.nn.ClDiceLoss(1), 0.5)),
    "ConnectivityLoss": Subject(lambda: Loss(tm.nn.ConnectivityLoss(tolerance=0))),
    "SkeletonRecallLoss": Subject(lambda: Loss(tm.nn.SkeletonRecallLoss())),
    "BoundaryLoss": Subject(lambda: Loss(tm.nn.BoundaryLoss())),
    "HausdorffLoss": Subject(lambda: Loss(tm.nn.HausdorffLoss(spacing=0.5))),
    **{name: Subject(partial(Call, name)) for name in FUNCTIONS},
}

#: These branch on values, and the errors say why.
NEED_VALUES = {
    "skeleton": "erodes until nothing is left",
    "table stack_filter": "must read the table",
    "unbounded soft_elliptical_erosion": "must find its longest axis",
    "ellipse smorph_filter": "must list the members",
}


def weights_for(result):
    return torch.rand(result.shape, generator=torch.Generator().manual_seed(1)).to(result.dtype)


def outcome(module, image, run=None):
    """The result, and the gradients in the image and in every free parameter."""
    leaves = [image.detach().requires_grad_(), *(x for x in module.parameters() if x.requires_grad)]
    result = (module if run is None else run)(leaves[0])
    gradients = torch.autograd.grad(result, leaves, weights_for(result), materialize_grads=True)
    assert gradients[0].count_nonzero(), "a comparison of zeros would show nothing"
    return result.detach(), *gradients
