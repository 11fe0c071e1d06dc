"""The operators of `apply`, each as a function of a batch of pictures and of which pixels are valid."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import labels
from ..functional import by_reconstruction, connected, extrema, masks
from ..functional.by_name import OPERATORS
from ..functional.morphology import dilation, erosion
from ..functional.outliers import remove_outliers
from ..functional.rank import mode_filter
from ..functional.skeletons import skeleton, thin
from ..functional.thresholds import hysteresis, threshold_otsu
from ..ops.pixelwise import choose
from ..support.dtypes import as_signed, from_signed, rounded_to
from .elements import Lengths
from .objects import foreground, whole_numbers


class Call(NamedTuple):
    options: argparse.Namespace
    ndim: int
    spacing: Lengths
    element: Any
    valid: Tensor | None
    markers: Tensor | None

    @property
    def neighbours(self) -> dict[str, Any]:
        return {"connectivity": self.options.connectivity, "ndim": self.ndim}

    def given(self, *names: str) -> dict[str, Any]:
        return {name: x for name in names if (x := getattr(self.options, name)) is not None}


class Operator(NamedTuple):
    """`flags` are those that it takes besides the shared ones. A result of another `dtype` is a new measurement."""

    function: Callable[[Tensor, Call], Tensor]
    flags: tuple[str, ...]
    needs: tuple[str, ...] = ()
    is_for_masks: bool = False
    dtype: str | None = None
    is_difference: bool = False


_WINDOWED = "element", "smoothing", "unit", "iterations"


def _flat(function: Callable[..., Tensor], is_deep: bool = False) -> Operator:
    def run(image: Tensor, call: Call) -> Tensor:
        values = image.double() if is_deep and image.element_size() > 2 and not image.is_floating_point() else image
        return rounded_to(
            function(values, call.element, iterations=call.options.iterations, valid=call.valid), image.dtype
        )

    return Operator(run, _WINDOWED)


def _despeckled(image: Tensor, call: Call) -> Tensor:
    for _ in range(call.options.iterations):
        image = remove_outliers(image, call.element, valid=call.valid, **call.given("threshold", "polarity"))
    return image


def _walled(image: Tensor, call: Call, is_high: bool) -> Tensor:
    """With the missing pixels as low, or as high, as any other, so that no component joins across them."""
    if call.valid is None:
        return image
    known = as_signed(image)[call.valid] if call.valid.any() else as_signed(image).new_zeros(1)
    return choose(call.valid, image, from_signed(known.amax() if is_high else known.amin(), image.dtype))


def _restored(result: Tensor, image: Tensor, call: Call) -> Tensor:
    return result if call.valid is None else choose(call.valid, result, image)


def _connected(function: Callable[..., Tensor], is_high: bool, *needs: str) -> Operator:
    def run(image: Tensor, call: Call) -> Tensor:
        result = function(_walled(image, call, is_high), **call.given(*needs), **call.neighbours)
        return _restored(rounded_to(result, image.dtype), image, call)

    return Operator(run, ("connectivity", *needs), needs)


def _by_reconstruction(closes: bool) -> Operator:
    def run(image: Tensor, call: Call) -> Tensor:
        if call.valid is None:
            function = (
                by_reconstruction.closing_by_reconstruction if closes else by_reconstruction.opening_by_reconstruction
            )
            return function(
                image, call.element, iterations=call.options.iterations, connectivity=call.options.connectivity
            )
        walled, step = _walled(image, call, closes), dilation if closes else erosion
        marker = step(walled, call.element, iterations=call.options.iterations, valid=call.valid)
        result = connected.reconstruction(marker, walled, "erosion" if closes else "dilation", **call.neighbours)
        return _restored(result, image, call)

    return Operator(run, (*_WINDOWED, "connectivity"))


def _on_masks(function: Callable[[Tensor, Call], Tensor], *flags: str, **others: Any) -> Operator:
    """Missing pixels count as background."""

    def run(image: Tensor, call: Call) -> Tensor:
        result = function(image if call.valid is None else choose(call.valid, image, image.new_zeros(())), call)
        if not others.get("dtype"):
            return _restored(result, image, call)
        return (
            result if call.valid is None else result.where(call.valid, torch.nan if result.is_floating_point() else 0)
        )

    return Operator(run, flags, is_for_masks=True, **others)


def _on_labels(function: Callable[[Tensor, Call], Tensor], *flags: str, **others: Any) -> Operator:
    def run(image: Tensor, call: Call) -> Tensor:
        result = function(whole_numbers(image, "leave out --labels"), call)
        return result if others.get("dtype") else result.to(image.dtype)

    return _on_masks(run, *flags, **others)


def _repeated(function: Callable[..., Tensor]) -> Operator:
    def run(image: Tensor, call: Call) -> Tensor:
        for _ in range(call.options.iterations):
            image = function(image, call.element)
        return image

    return _on_labels(run, "element", "unit", "iterations")


def _only(image: Tensor, kept: Tensor) -> Tensor:
    return choose(kept, image, image.new_zeros(()))


def _flooded(image: Tensor, call: Call) -> Tensor:
    relief, markers = _walled(image, call, True), call.markers
    if call.options.height is not None:
        markers = extrema.h_minima(relief, call.options.height, **call.neighbours)
    markers = None if markers is None else markers.expand(image.shape)
    return masks.watershed(relief, markers, mask=call.valid, **call.neighbours)


def _whitened(result: Tensor) -> Tensor:
    return result.byte() * 255 if result.dtype == torch.bool else result


def after_threshold(operator: Operator) -> Operator:
    """The operator on the mask of the pixels above `--threshold`. A mask is written as 0 and 255."""

    def run(image: Tensor, call: Call) -> Tensor:
        return _whitened(operator.function(foreground(image, call.options.threshold, call.valid, call.ndim), call))

    return operator._replace(function=run, dtype=operator.dtype or "uint8")


def _peaks(image: Tensor, call: Call) -> Tensor:
    level = call.options.threshold
    level = threshold_otsu(image, valid=call.valid, ndim=call.ndim) if level == "otsu" else level
    reach = [int(call.options.distance / size) for size in call.spacing or [1] * call.ndim]
    found = extrema.peaks(_walled(image, call, False), reach, threshold=level, ndim=call.ndim)
    return _whitened(found if call.valid is None else found & call.valid)


def _hysteresis(image: Tensor, call: Call) -> Tensor:
    low, high = call.options.low, call.options.high
    if call.valid is None:
        return _whitened(hysteresis(image, low, high, **call.neighbours))
    faint, strong = (foreground(image, level, call.valid, call.ndim) for level in (low, high))
    return _whitened(connected.reconstruction(strong, faint, **call.neighbours))


def _split(image: Tensor, call: Call) -> Tensor:
    return labels.split(image.bool(), spacing=call.spacing, **call.given("depth"), **call.neighbours)


def _thinned(image: Tensor, call: Call) -> Tensor:
    return _only(image, thin(image.bool(), ndim=call.ndim, **call.given("prune")))


def _distances(image: Tensor, call: Call) -> Tensor:
    return masks.distance_transform(image.bool(), spacing=call.spacing, ndim=call.ndim)


def _expanded(image: Tensor, call: Call) -> Tensor:
    return labels.expand(image, call.options.distance, spacing=call.spacing, ndim=call.ndim)


#: Without --labels, these take --threshold to make their mask.
ON_A_THRESHOLD = (
    *("threshold", "label", "split", "distance_transform", "thin", "skeleton", "keep_largest", "fill_holes"),
    *("clear_border", "area_opening", "area_closing"),
)

_EITHER = {
    "mode": _flat(mode_filter),
    "label": _on_masks(lambda x, call: masks.label(x, **call.neighbours), "connectivity", dtype="int32"),
}

FOR_PICTURES = {
    **{name: _flat(function, name == "mean") for name, function in OPERATORS.items()},
    "remove_outliers": Operator(_despeckled, (*_WINDOWED, "threshold", "polarity")),
    "opening_by_reconstruction": _by_reconstruction(False),
    "closing_by_reconstruction": _by_reconstruction(True),
    "area_opening": _connected(connected.area_opening, False, "area"),
    "area_closing": _connected(connected.area_closing, True, "area"),
    "fill_holes": _connected(connected.fill_holes, False),
    "clear_border": _connected(connected.border_cleared, False),
    "domes": _connected(extrema.domes, False, "height"),
    "basins": _connected(extrema.basins, True, "height"),
    "watershed": Operator(_flooded, ("connectivity", "markers", "height"), dtype="int32"),
    "threshold": _on_masks(lambda x, call: x, needs=("threshold",)),
    "hysteresis": Operator(_hysteresis, ("low", "high", "connectivity"), ("low", "high"), dtype="uint8"),
    "peaks": Operator(_peaks, ("distance", "unit", "threshold"), ("distance",), dtype="uint8"),
    "split": _on_masks(_split, "depth", "unit", "connectivity", dtype="int32"),
    "distance_transform": _on_masks(_distances, "unit", dtype="float32"),
    "thin": _on_masks(_thinned, "prune"),
    "keep_largest": _on_masks(
        lambda x, call: masks.keep_largest(x, **call.given("count"), **call.neighbours), "count", "connectivity"
    ),
    "skeleton": _on_masks(lambda x, call: _only(x, skeleton(x.bool(), call.element) != 0), "element", "unit"),
    **_EITHER,
}
FOR_PICTURES |= {
    name: x._replace(flags=(*x.flags, "threshold")) for name, x in FOR_PICTURES.items() if name in ON_A_THRESHOLD
}
FOR_PICTURES |= {
    name: FOR_PICTURES[name]._replace(is_difference=True)
    for name in ("gradient", "white_tophat", "black_tophat", "domes", "basins")
}

FOR_LABELS = {
    **{function.__name__: _repeated(function) for function in (labels.erosion, labels.dilation)},
    **{
        function.__name__: _on_labels(lambda x, call, f=function: f(x, call.element), "element", "unit")  # type: ignore[misc]
        for function in (labels.opening, labels.closing)
    },
    "fill_holes": _on_labels(lambda x, call: labels.fill_holes(x, **call.neighbours), "connectivity"),
    "area_opening": _on_labels(
        lambda x, call: labels.remove_small(x, call.options.area, **call.neighbours),
        "area",
        "connectivity",
        needs=("area",),
    ),
    "keep_largest": _on_labels(
        lambda x, call: labels.keep_largest(x, **call.given("count"), **call.neighbours), "count", "connectivity"
    ),
    "clear_border": _on_labels(lambda x, call: labels.clear_border(x, **call.neighbours), "connectivity"),
    "renumber": _on_labels(lambda x, call: labels.renumber(x, ndim=call.ndim)),
    "distance_transform": _on_labels(
        lambda x, call: labels.distance_transform(x, spacing=call.spacing, ndim=call.ndim), "unit", dtype="float32"
    ),
    "thin": _on_labels(lambda x, call: labels.thin(x, ndim=call.ndim, **call.given("prune")), "prune"),
    "boundaries": _on_labels(lambda x, call: _only(x, labels.boundaries(x, **call.neighbours)), "connectivity"),
    "expand": _on_labels(_expanded, "distance", "unit", needs=("distance",)),
    **_EITHER,
}
