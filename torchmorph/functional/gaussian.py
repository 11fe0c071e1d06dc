"""The linear blur that morphology is often preceded by."""

from collections.abc import Sequence

from torch import Tensor

from ..ops.layout import planewise
from ..ops.pixelwise import choose
from ..ops.smoothing import gaussian
from ..support.advice import advise_on_layout, spatial_ndim
from ..support.checks import check_connectivity, check_image, check_valid, numbers_per_axis
from ..support.dtypes import floating, working


def gaussian_filter(
    image: Tensor, sigma: float | Sequence[float], ndim: int | None = None, *, valid: Tensor | None = None
) -> Tensor:
    """Blur by a Gaussian that is cut off at four standard deviations, with a replicated border.

    Bool and integer images give floats. It equals SciPy's `gaussian_filter` with `mode="nearest"`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        sigma: The standard deviation in pixels, or one for each spatial axis.
        ndim: The number of spatial dimensions, by default 2.
        valid: As for `erosion`. The weights of the valid pixels are scaled to sum to 1.

    Returns:
        Floats of the image's shape.

    >>> gaussian_filter(torch.tensor([0, 0, 10, 0, 0]), 0.5, ndim=1).round(decimals=1)
    tensor([0.0000, 1.1000, 7.9000, 1.1000, 0.0000])
    """
    ndim = spatial_ndim(image, ndim)
    check_connectivity(check_image(image), None, ndim)
    advise_on_layout(image, ndim)
    sigmas, valid, dtype = numbers_per_axis("sigma", sigma, ndim, 0), check_valid(valid, image), floating(image.dtype)

    def blurred(values: Tensor) -> Tensor:
        for axis, deviation in enumerate(sigmas):
            values = gaussian(values, deviation, ndim, [axis])
        return values

    values = image.to(working(dtype), copy=max(sigmas) < 1 / 8)  # nothing is blurred then
    if valid is None:
        return planewise(blurred, values).to(dtype)
    weights = choose(valid, blurred(valid.to(values.dtype)), values.new_ones(()))
    return planewise(lambda x: choose(valid, blurred(choose(valid, x, x.new_zeros(()))) / weights, x), values).to(dtype)
