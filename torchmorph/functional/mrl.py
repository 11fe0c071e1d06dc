"""The morphological/rank/linear filter: over a window, over a REGSE, and in banks."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import torch
from torch import Tensor

from ..backends.window import Window
from ..elements.adaptive import aligned
from ..elements.arguments import as_parameter, for_each_plane, make_window
from ..elements.footprints import check_box
from ..elements.grown import check_regse
from ..elements.neighborhoods import Neighborhoods
from ..ops.adaptive.mrl import member_mrl
from ..ops.derivatives import is_differentiated
from ..ops.layout import in_layout_of, planewise
from ..ops.mrl import mrl
from ..support.advice import advise, advise_on_layout
from ..support.checks import check_choice, check_image, check_int, check_number
from ..support.dtypes import floating, working
from ..support.layout import is_channels_last
from ..support.tracing import is_certain
from .banks import aggregate_bank, check_bank, linear_bank
from .probing import Border, Origin, valued_border

Impulse: TypeAlias = Literal["gaussian", "sech2"]


def mrl_window(
    image: Tensor, size: Sequence[int], border: Border | None, fill: float | None, origin: Origin | None
) -> Window:
    return make_window(image, None, size, valued_border("replicate", border, fill), fill, origin)


def check_impulse(sigma: float, impulse: Impulse) -> float:
    check_choice("impulse", impulse, ("gaussian", "sech2"))
    return check_number("sigma", sigma, 0)


def _for_each_plane(image: Tensor, ndim: int, size: Sequence[int], *parameters: float | Tensor) -> list[Tensor]:
    """Heights, weights, rho and mix, each checked and expanded to the planes of the image."""
    named = zip(("heights", "weights", "rho", "mix"), parameters, (size, size, (), ()), strict=True)
    return [
        for_each_plane(name, as_parameter(name, x, image).to(image.dtype), shape, image, ndim)
        for name, x, shape in named
    ]


def _fused(image: Tensor, parameters: Sequence[Tensor], sigma: float, impulse: Impulse, window: Window) -> Tensor:
    (heights, weights, rho, mix), track = parameters, is_differentiated(image, *parameters)
    return mrl(image, heights, weights, rho, mix, sigma, impulse, window, track=track)[0]


def mrl_filter(
    image: Tensor,
    heights: Tensor,
    weights: Tensor,
    rho: float | Tensor,
    mix: float | Tensor,
    sigma: float = 0.0,
    *,
    impulse: Impulse = "gaussian",
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    ndim: int | None = None,
) -> Tensor:
    """Blend a rank filter with a linear one: `mix * R(x + heights) + (1 - mix) * x . weights`.

    Of the `n` values in a window, `R` takes the r-th largest, with `r = floor(n - (n-1) * sigmoid(rho) + 0.5)`.
    Gradients follow the rank indicator of Maragos, "Morphological Filtering for Image Enhancement and
    Feature Detection", section 6.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        heights: What is added before ranking, in the window's shape or `(channels, *shape)`.
        weights: The linear filter, shaped likewise.
        rho: A number, or one for each channel. 0 gives the median, and a larger one a larger value.
        mix: A number, or one for each channel. It is not clamped.
        sigma: Values within about `sigma` of the selected one share its gradient. The output does not depend on it.
        impulse: How that share falls off with distance: `"gaussian"` or `"sech2"`.
        border: As for `erosion`, but `"replicate"` by default, and never `"ignore"`.
        fill: The value of a `"constant"` border.
        origin: The index of the cell that lies on the output pixel.
        ndim: The window's number of dimensions. By default, heights have a channel axis if `rho` or `mix` has one.
            Where they fit the image either way, a warning asks for it.

    Returns:
        Floats of the image's shape.

    >>> signal = torch.tensor([0.0, 0.0, 8.0, 0.0, 0.0])
    >>> mrl_filter(signal, torch.zeros(3), torch.tensor([0.0, 1.0, 0.0]), rho=0.0, mix=0.75)
    tensor([0., 0., 2., 0., 0.])
    """
    check_image(image)
    heights, weights = as_parameter("heights", heights, image), as_parameter("weights", weights, image)
    dtype = floating(image.dtype, heights.dtype, weights.dtype)
    image = image.to(working(dtype))
    rho, mix = as_parameter("rho", rho, image), as_parameter("mix", mix, image)
    if ndim is None:
        shape = heights.shape if heights.ndim <= weights.ndim else weights.shape
        has_channels = len(shape) == 4 or (len(shape) > 1 and shape[:1] in (rho.shape, mix.shape))
        ndim = len(shape) - has_channels
        if not has_channels and 1 < ndim <= image.ndim and shape[0] > 1 and is_certain(shape[0] == image.shape[-ndim]):
            advise(
                f"heights are read as one {ndim}-D window, which mixes the channels, but they also fit as a "
                f"{ndim - 1}-D window for each channel. Pass ndim={ndim - 1} for that, or else ndim={ndim}"
            )
    size = check_box("the window of heights", tuple(heights.shape[-check_int("ndim", ndim) :]))
    if len(size) != ndim:
        raise ValueError(f"ndim is {ndim}, but heights has shape {tuple(heights.shape)}")
    if heights.ndim == ndim:
        advise_on_layout(image, ndim)
    window = mrl_window(image, size, border, fill, origin)
    parameters = _for_each_plane(image, ndim, size, heights, weights, rho, mix)
    return planewise(lambda x: _fused(x, parameters, check_impulse(sigma, impulse), impulse, window), image).to(dtype)


def adaptive_mrl_filter(
    image: Tensor,
    element: Neighborhoods,
    heights: Tensor,
    weights: Tensor,
    rho: float | Tensor,
    mix: float | Tensor,
    sigma: float = 0.0,
    *,
    impulse: Impulse = "gaussian",
) -> Tensor:
    """`mrl_filter` over the members of a `regse`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element: A `regse` of `size` members.
        heights, weights: Of shape `(size,)` or `(channels, size)`, in the order of growth, with the seed first.
        rho, mix, sigma, impulse: As for `mrl_filter`.

    Returns:
        Floats of the image's shape.

    >>> signal = torch.tensor([0.0, 1.0, 7.0, 9.0])
    >>> adaptive_mrl_filter(signal, tm.regse(signal, 2, ndim=1), torch.zeros(2), torch.tensor([0.0, 1.0]), 0.0, 0.0)
    tensor([1., 0., 9., 7.])
    """
    element, sigma = check_regse(element), check_impulse(sigma, impulse)
    heights, weights = as_parameter("heights", heights, check_image(image)), as_parameter("weights", weights, image)
    dtype = floating(image.dtype, heights.dtype, weights.dtype)
    image = element._probe(image.to(working(dtype)))[0]
    parameters = _for_each_plane(image, element.ndim, (element._count(),), heights, weights, rho, mix)
    if not image.numel():
        return (image * sum(x.sum() for x in parameters)).to(dtype)
    extra = (None,) * max(len(element.shape) - image.ndim, 0)
    planes, heights, weights, rho, mix = (x[extra] for x in (image.flatten(-element.ndim), *parameters))
    sets = aligned(planes, element._sets_to_keep(image))
    last = is_channels_last(image) and image.ndim == element.ndim + 2
    values = member_mrl(planes, heights, weights, mix, sets, sigma, impulse, rho, channels_last=last)[0]
    return in_layout_of(image, values.view(image.shape)).to(dtype)


def mrl_bank(
    image: Tensor,
    parameters: Sequence[Tensor],
    groups: int,
    sigma: float,
    impulse: Impulse,
    temperature: Tensor | None,
    border: Border | None,
    fill: float | None,
) -> Tensor:
    """MRL filters whose windows span the channels of a group. With a temperature, their rank is the soft one.

    The parameters are heights and weights, of shape `(out_channels, channels / groups, *size)`, then rho and mix.
    """
    check_bank(image, parameters[0], groups)
    dtype, ndim = floating(image.dtype, parameters[0].dtype), parameters[0].ndim - 2
    image, heights, weights, rho, mix = (x.to(working(dtype)) for x in (image, *parameters))
    window = mrl_window(image, heights.shape[2:], border, fill, None)
    if temperature is None and heights.shape[1] == 1:  # the fused kernel serves, on views of the input channels
        repeated = image.unsqueeze(-ndim - 1).expand(*image.shape[:-ndim], len(heights) // groups, *[-1] * ndim)
        leading = repeated.shape[:-ndim]
        planes = [
            x.reshape(*leading[-2:], *x.shape[2:]).expand(*leading, *x.shape[2:]) for x in (heights, weights, rho, mix)
        ]
        values = _fused(repeated, planes, sigma, impulse, window).flatten(-ndim - 2, -ndim - 1)
        return in_layout_of(image, values).to(dtype)
    if temperature is None:
        kind, rows = f"{impulse}_rank", [rho, torch.full_like(rho, sigma)]
    else:
        kind, rows = "soft_rank", [rho.sigmoid(), temperature.to(rho.dtype)]
    alpha = aggregate_bank(image, heights, torch.stack(rows, -1), groups, kind, window)
    mix = mix.view(-1, *[1] * ndim)
    return (mix * alpha + (1 - mix) * linear_bank(image, weights, groups, window)).to(dtype)
