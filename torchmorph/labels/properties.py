"""The size, place and shape of each object."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from ..functional.spacing import Spacing, pixel_sizes
from ..ops.labels import label_moments
from ..support.advice import advise
from ..support.checks import check_choice
from ..support.dtypes import widest_float
from .checks import check_table, checked_ndim, rows_for
from .tables import reduced

_OF_SHAPES, _OF_VALUES = ("area", "box", "centroid", "axes", "euler"), ("mean", "min", "max")
_BYTES_PER_ROW = 400  # with the kernel's own table, and those that are made on the way
_SWEEPS = 0, 1, 5  # for each number of dimensions. One more than reach float64's precision in a volume


def _eigenvalues(matrices: Tensor) -> Tensor:
    """Those of small symmetric matrices, by Jacobi's rotations. torch's `eigvalsh` would wait for a GPU."""
    n = matrices.shape[-1]
    m = [list(row.unbind(-1)) for row in matrices.unbind(-2)]
    for _, (p, q) in itertools.product(range(_SWEEPS[n - 1]), itertools.combinations(range(n), 2)):
        angle = (2 * m[p][q] / (m[q][q] - m[p][p])).atan().nan_to_num(0) / 2
        cos, sin, shift = angle.cos(), angle.sin(), angle.tan() * m[p][q]
        m[p][p], m[q][q] = m[p][p] - shift, m[q][q] + shift
        m[p][q] = m[q][p] = torch.zeros_like(shift)
        for r in [r for r in range(n) if r not in (p, q)]:
            m[r][p], m[r][q] = m[p][r], m[q][r] = cos * m[r][p] - sin * m[r][q], sin * m[r][p] + cos * m[r][q]
    return torch.stack([m[i][i] for i in range(n)], -1)


def _of_shapes(labels: Tensor, names: Sequence[str], rows: int, spacing: Spacing, ndim: int) -> dict[str, Tensor]:
    check_table(labels, [rows], _BYTES_PER_ROW, ndim)
    sizes = None if spacing is None else pixel_sizes(spacing, labels, ndim).unsqueeze(-2)
    counts, scatters = label_moments(labels, rows, scatter="axes" in names, euler="euler" in names, ndim=ndim)
    area, euler, box, sums = counts[..., 0], counts[..., 1], counts[..., 2:-ndim], counts[..., -ndim:]
    found = {"area": area if sizes is None else area * sizes.prod(-1), "box": box, "euler": euler}
    if "centroid" in names:
        centroid = sums.to(widest_float(labels)) / area[..., None]
        found["centroid"] = centroid if sizes is None else centroid * sizes
    if "axes" in names:
        scatters = scatters if sizes is None else scatters * sizes[..., None] * sizes[..., None, :]
        variances = _eigenvalues(scatters).clamp(min=0).sort(-1, descending=True).values / area[..., None]
        found["axes"] = 2 * ((ndim + 2) * variances).sqrt()
    return {name: x.clone(memory_format=torch.contiguous_format) for name, x in found.items() if name in names}


def measure(
    labels: Tensor,
    image: Tensor | None = None,
    *,
    properties: Sequence[str] = ("area", "box", "centroid"),
    count: int | None = None,
    spacing: Spacing = None,
    ndim: int | None = None,
) -> dict[str, Tensor]:
    """Measure each object, as scikit-image's `regionprops` does. Row k is label k, and row 0 the background.

    | property | for each label |
    |---|---|
    | `"area"` | the number of pixels, or with `spacing` the length, area or volume |
    | `"box"` | the first index along each axis, and then those after the last: `(y0, x0, y1, x1)`, always in pixels |
    | `"centroid"` | the mean position along each axis, times `spacing` |
    | `"axes"` | the full axes of the ellipse or ellipsoid with the same second moments, longest first |
    | `"euler"` | the Euler number: pieces less holes, or in a volume pieces less tunnels plus cavities |
    | `"mean"`, `"min"`, `"max"` | those of the `image`, as `reduce` gives them, with its channels and gradients |

    Counts are int64, and lengths float64. An absent label has an area of 0, a box of zeros, and NaN for its centroid,
    axes and mean. Pieces connect diagonally too.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background. A mask is one object; to measure its
            pieces, number them with `torchmorph.label`.
        image: The values for `"mean"`, `"min"` and `"max"`, as for `reduce`.
        properties: The names of those that are wanted.
        count: As for `reduce`.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A table for each property, of shape `(..., count + 1)`, or with one more dimension for the axes.

    >>> measure(torch.tensor([[0, 1, 1], [2, 1, 1]]), properties=["area", "box"])
    {'area': tensor([1, 4, 1]), 'box': tensor([[0, 0, 1, 1],
            [0, 1, 2, 3],
            [1, 0, 2, 1]])}
    """
    ndim, names = checked_ndim(labels, ndim), [properties] if isinstance(properties, str) else list(properties)
    for name in names:
        check_choice("properties", name, (*_OF_SHAPES, *_OF_VALUES))
        if image is None and name in _OF_VALUES:
            raise ValueError(f"the property {name!r} needs an image; pass it as the second argument")
    of_values = [name for name in names if name in _OF_VALUES]
    if image is not None and not of_values:
        advise('measure uses the image only for "mean", "min" and "max", so name those among the properties')
    rows = rows_for(labels, count)
    found = _of_shapes(labels, names, rows, spacing, ndim) if len(of_values) < len(names) else {}
    if image is not None:
        found |= {name: reduced(labels, "image", image, name, rows, None, ndim) for name in of_values}
    return {name: found[name] for name in names}
