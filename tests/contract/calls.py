"""Every public call that takes a tensor, with arguments that follow from its signature.

A call that is added to the package is found here by itself. If it has an argument of a new name, that needs an entry.
"""

import importlib
import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch.utils._pytree import tree_leaves

import torchmorph as tm
from tests.nn.catalogue import LAYERS
from torchmorph.compat import kornia, ndimage

importlib.import_module("tests.vision")

_PACKAGES = tm, tm.labels, tm.metrics, tm.training, tm.viz, kornia, ndimage
_IMAGES = "image", "pilot", "prediction", "labels", "input", "tensor"
_SECOND_IMAGES = "marker", "target", "values"

#: They take no picture, give no tensor, or are loops around a model. Files have tests of their own.
WITHOUT_PICTURES = {
    *("ball", "box", "diamond", "disk", "line", "octagon", "generate_binary_structure", "iterate_structure"),
    *("load", "save", "use_backend", "make_noise", "fit", "fit_noisy", "lms", "train_denoiser", "diagnose"),
}

_CROSS, _SLOPE = tm.diamond(1), torch.arange(9.0).view(3, 3) / 64
_USUAL = {
    **dict.fromkeys(("element", "hit", "template", "kernel"), _CROSS),
    **dict.fromkeys(("heights", "weights"), _SLOPE),
    **dict.fromkeys(("area", "size", "max_axis", "length", "lengths", "kernel_size"), 3),
    **dict.fromkeys(("scales", "radius", "rank", "distance", "min_distance", "power", "alpha", "a"), 2),
    **dict.fromkeys(("height", "penalty", "bandwidth", "b", "angle"), 1),
    **dict.fromkeys(("q", "quantile", "temperature", "tolerance", "sigma", "density", "rho", "mix"), 0.25),
    **{
        "percentile": 30,
        "peak": 30,
        "low": 0.3,
        "high": 0.8,
        "reduction": "mean",
        "keep": torch.arange(5) % 2 == 1,
        "positions": [(2, 3)],
        "table": torch.arange(32) % 3 == 0,
    },
    "function": partial(tm.opening, element=(3, 3)),
}
#: Where the usual value does not suit, or an optional argument is needed. A function is given the image.
_OWN = {
    "l_filter": {"weights": _SLOPE.flatten()[:5]},
    "adaptive_mrl_filter": {"element": lambda x: tm.regse(x, 3, ndim=2), "heights": _SLOPE[0], "weights": _SLOPE[1]},
    **{name: {"heights": lambda x: _SLOPE.repeat(2, x.shape[-3], 1, 1)} for name in ("max_plus_conv", "min_plus_conv")},
    "stack_filter": {"basis": [[[1, 1, 0]], [[0, 1, 1]]]},
    "threshold_decomposition": {"levels": [0, 1]},
    "overlap": {"a": lambda x: x, "b": lambda x: x.roll(3, -1)},
    "tiled": {"tile": (5, 6)},
    "ganse": {"symmetric": False},
    "draw_neighborhoods": {"element": lambda x: tm.regse(x[0, 0], 3), "image": lambda x: x[0, 0]},
}


def picture(dtype, shape=(2, 2, 9, 11), seed=0):
    """Flat zones of a few levels. Floats lie in [0, 1]."""
    coarse = torch.randint(5, shape, generator=torch.Generator().manual_seed(seed))
    levels = coarse[..., torch.arange(shape[-2]) // 2, :][..., torch.arange(shape[-1]) // 2].contiguous()
    return levels > 1 if dtype == torch.bool else (levels / 4 if dtype.is_floating_point else levels).to(dtype)


class Call(NamedTuple):
    """`extra` is an optional argument that is given too."""

    function: Callable
    extra: str | None = None

    @property
    def parameters(self):
        return inspect.signature(getattr(self.function, "forward", self.function)).parameters

    def arguments(self, image):
        other, own = image.roll(3, -1), _OWN.get(getattr(self.function, "__name__", ""), {})
        is_set = other if other.dtype == torch.bool else other.double() > 0.3
        known = _USUAL | dict.fromkeys(("mask", "reference", *_IMAGES), image) | dict.fromkeys(_SECOND_IMAGES, other)
        found = {name: known[name] for name, x in self.parameters.items() if x.default is x.empty}
        found |= {name: x(image) if callable(x) else x for name, x in own.items()}
        found |= {"footprint": _CROSS[None]} if "footprint" in self.parameters else {}
        extras = {"valid": is_set, "mask": is_set, "markers": is_set, "guide": other, "heights": _SLOPE}
        return found | ({self.extra: extras[self.extra]} if self.extra else {})

    def run(self, image, changed=lambda tensor: tensor, **options):
        """The tensors of the result. Each one among the arguments is `changed` first."""
        given = {name: changed(x) if isinstance(x, torch.Tensor) else x for name, x in self.arguments(image).items()}
        torch.manual_seed(0)
        result = self.function(**given, **options)
        if isinstance(result, tm.Neighborhoods):
            result = result.area(), tm.dilation(image, result)
        return [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]

    def outcome(self, *arguments):
        """That, or the kind of error by which the input is refused."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tm.UsageWarning)
            try:
                return self.run(*arguments)
            except (TypeError, ValueError) as error:
                return type(error)


def _transformed(transform, kind):
    wrap = getattr(importlib.import_module("torchvision.tv_tensors"), kind)
    return lambda image: transform(wrap(image)).as_subclass(torch.Tensor)


def _callables():
    for package in _PACKAGES:
        for name in package.__all__:
            if inspect.isfunction(value := getattr(package, name)) and name not in WITHOUT_PICTURES:
                yield f"{package.__name__}.{name}".removeprefix("torchmorph."), value
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        modules = {name: make() for name, make in LAYERS.items()} | {"SpotNet": tm.models.SpotNet(4)}
    modules |= {name: getattr(tm.nn, name)() for name in tm.nn.__all__ if name.endswith("Loss")}
    yield from ((f"nn.{name}", module.requires_grad_(False)) for name, module in modules.items())
    yield "Ellipses", lambda image: tm.Ellipses(image, image, image)
    yield "transforms.Noise", _transformed(tm.transforms.Noise("impulse:0.2"), "Image")
    for kind in ("Image", "Mask"):
        closing = tm.transforms.Morphology("closing", _CROSS, apply_to="both")
        yield f"transforms.Morphology of {kind}", _transformed(closing, kind)


def _calls():
    for name, function in _callables():
        yield name, (call := Call(function))
        for extra in ("valid", "mask", "markers", "guide", "heights"):
            if extra in call.parameters and call.parameters[extra].default is None:
                yield f"{name} with {extra}", Call(function, extra)


CALLS = dict(_calls())


def shape_for(name):
    """The layers are made for two channels, and SciPy's functions have no batch."""
    if name.startswith("compat.ndimage"):
        return 2, 9, 11
    return (2, 2, 4, 9, 11) if "3d" in name else (2, 2, 11) if "1d" in name else (2, 2, 9, 11)
