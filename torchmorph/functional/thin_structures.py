"""Finding thin structures by the shape of their neighbourhoods."""

from typing import Literal

from torch import Tensor

from ..elements.grown import regse
from ..ops.layout import in_layout_of
from ..ops.smoothing import gaussian, tamed
from ..support.advice import spatial_ndim
from ..support.checks import check_choice, check_positive
from ..support.dtypes import floating, white, working
from .rank import mean_filter


def thin_structures(
    image: Tensor,
    size: int = 80,
    polarity: Literal["dark", "bright"] = "dark",
    measure: Literal["inertia", "extension"] = "inertia",
    weight: Literal["contrast", "mean"] | None = "contrast",
    *,
    smoothing: float = 1.0,
    background: float = 15.0,
    connectivity: int | None = None,
    ndim: int | None = None,
    progress: bool = False,
) -> Tensor:
    """Score each pixel by how much it looks like part of a crack, a vessel or a fibre, however that winds.

    A REGSE that starts on a thin structure follows it, and so grows long. The score is a measure of that shape,
    times a weight, through which alone it is differentiable.

    Args:
        image: A grey image of shape `(..., *spatial)`.
        size: The number of pixels in a REGSE.
        polarity: Whether the structures are darker or brighter than their surroundings.
        measure: The method of the element that gives the shape's length.
        weight: `"contrast"` is how much darker, or brighter, the smoothed pixel is than the background, or 0.
            `"mean"` is the mean over the REGSE, for dark structures counted down from 1 or an integer dtype's top.
        smoothing: The standard deviation of the blur on the pilot.
        background: That of the blur which gives the background.
        connectivity: As for `regse`.
        ndim: The number of spatial dimensions, by default 2.
        progress: Whether to show a progress bar.

    Returns:
        Floats of the image's shape, which are high on thin structures.

    >>> image = torch.ones(41, 41)
    >>> image[20] = 0
    >>> thin_structures(image, 20).argmax(dim=0).unique()
    tensor([20])
    """
    ndim = spatial_ndim(image, ndim)
    check_choice("polarity", polarity, ("dark", "bright"))
    check_choice("measure", measure, ("inertia", "extension"))
    if weight is not None:
        check_choice("weight", weight, ("contrast", "mean"))
    check_positive("background", background)
    element = regse(image, size, smoothing=smoothing, connectivity=connectivity, ndim=ndim, progress=progress)
    dtype = floating(image.dtype)
    values = tamed(image.to(working(dtype)), ndim)
    score = (element.inertia() if measure == "inertia" else element.extension()).to(values.dtype)
    if weight == "contrast":
        brighter = gaussian(values, smoothing, ndim) - gaussian(values, background, ndim)
        score = score * (brighter if polarity == "bright" else -brighter).clamp(min=0)
    elif weight == "mean":
        mean = mean_filter(values, element)
        score = score * (mean if polarity == "bright" else white(image.dtype) - mean)
    return in_layout_of(image, score.to(dtype))
