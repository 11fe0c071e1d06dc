"""The morphological/rank/linear filter."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from torch import Tensor

from .._checks import check_choice, check_image, check_int, check_number
from .._dtypes import floating, working
from ..backends.window import Window
from ..elements.arguments import as_parameter, for_each_plane, make_window
from ..elements.footprints import check_box
from ..ops.mrl import mrl
from ..ops.primitive import is_differentiated
from .probing import Border, Origin, valued_border

Impulse: TypeAlias = Literal["gaussian", "sech2"]


def mrl_window(
    image: Tensor, size: Sequence[int], border: Border | None, fill: float | None, origin: Origin | None
) -> Window:
    return make_window(image, None, size, valued_border("replicate", border, fill), fill, origin)


def check_impulse(sigma: float, impulse: Impulse) -> float:
    check_choice("impulse", impulse, ("gaussian", "sech2"))
    return check_number("sigma", sigma, 0)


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
    size = check_box("the window of heights", tuple(heights.shape[-check_int("ndim", ndim) :]))
    if len(size) != ndim:
        raise ValueError(f"ndim is {ndim}, but heights has shape {tuple(heights.shape)}")
    window = mrl_window(image, size, border, fill, origin)
    parameters = [
        for_each_plane(name, values.to(image.dtype), shape, image, ndim)
        for name, values, shape in (
            ("heights", heights, size),
            ("weights", weights, size),
            ("rho", rho, ()),
            ("mix", mix, ()),
        )
    ]
    track = is_differentiated(image, *parameters)
    filtered: Tensor = mrl(image, *parameters, check_impulse(sigma, impulse), impulse, track, *window)[0]
    return filtered.to(dtype)
