"""Label maps object by object, and the scores of a segmentation."""

from collections.abc import Callable, Iterator
from functools import partial

import cc3d
import edt
import monai.metrics
import numpy as np
import scipy.ndimage as ndi
import skimage.data
import skimage.feature
import skimage.filters
import skimage.measure
import skimage.segmentation
import torch

import torchmorph as tm

from .harness import THREADS, Case, camera, close, close_to_array, equal

_PROPERTIES = {
    "area": "area",
    "centroid": "centroid",
    "axes": "axis_major_length",
    "euler": "euler_number",
    "mean": "intensity_mean",
}


def _cells(side: int, ndim: int) -> np.ndarray:
    """Many of them touch."""
    blobs = skimage.data.binary_blobs(side, 8 / side, ndim, 0.1 if ndim == 2 else 0.03, rng=0)
    return skimage.segmentation.expand_labels(ndi.label(blobs)[0], 4).astype("int32")


def _by_boxes(labels: np.ndarray, operator: Callable[[np.ndarray], np.ndarray], margin: int) -> np.ndarray:
    """The usual loop over cropped objects. Each takes only background."""
    framed = np.pad(labels, margin)
    result = framed.copy()
    for k, box in enumerate(ndi.find_objects(framed), 1):
        wider = tuple(slice(x.start - margin, x.stop + margin) for x in box)
        result[wider][operator(framed[wider] == k) & (result[wider] == 0)] = k
    return result[(slice(margin, -margin),) * labels.ndim]


def _nearly_all(ours: torch.Tensor, theirs: np.ndarray) -> None:
    """The loop takes the edge for background, and gives a contested pixel to the lower label."""
    np.testing.assert_array_less(0.995, (ours.numpy() == theirs).mean())


def _same_statistics(ours: dict[str, torch.Tensor], theirs: dict[str, np.ndarray]) -> None:
    equal(ours["area"], theirs["voxel_counts"])
    close_to_array(ours["centroid"], theirs["centroids"])


def _same_regions(ours: dict[str, torch.Tensor], theirs: dict[str, np.ndarray]) -> None:
    equal(ours["euler"][1:], theirs["euler_number"])
    close_to_array(ours["axes"][1:, 0], theirs["axis_major_length"])


def _label_maps() -> Iterator[Case]:
    for array in (_cells(1024, 2), _cells(128, 3)):
        labels, ndim, name = torch.from_numpy(array), array.ndim, f", {array.ndim}-D"
        ours, theirs = (
            partial(tm.labels.measure, labels, ndim=ndim),
            partial(cc3d.statistics, array.view("uint32"), True),
        )
        yield Case("measure" + name, ours, "cc3d", theirs, 2, _same_statistics)
        ours = partial(tm.labels.distance_transform, labels, ndim=ndim)
        yield Case(
            "distances in labels" + name, ours, "edt", partial(edt.edt, array, parallel=THREADS), 1, close_to_array
        )
        ball = tm.disk(3) if ndim == 2 else tm.ball(3)
        theirs = partial(_by_boxes, array, partial(ndi.binary_closing, structure=ball.numpy()), 3)
        yield Case(
            "closing, radius 3" + name, partial(tm.labels.closing, labels, ball), "SciPy", theirs, 1, _nearly_all
        )
        theirs = partial(_by_boxes, array, ndi.binary_fill_holes, 1)
        yield Case("fill_holes" + name, partial(tm.labels.fill_holes, labels, 1, ndim), "SciPy", theirs, 1, _nearly_all)
    array, image = _cells(1024, 2), camera("float32")
    ours = partial(tm.labels.measure, labels := torch.from_numpy(array), image, properties=list(_PROPERTIES))
    theirs = partial(skimage.measure.regionprops_table, array, image.numpy(), list(_PROPERTIES.values()))
    yield Case("measure with axes, Euler numbers and means", ours, "scikit-image", theirs, None, _same_regions)
    for name, ours, peer in (
        ("renumber", tm.labels.renumber, lambda x: skimage.segmentation.relabel_sequential(x)[0]),
        ("clear_border", tm.labels.clear_border, skimage.segmentation.clear_border),
    ):
        yield Case(name, partial(ours, 3 * labels), "scikit-image", partial(peer, 3 * array))


def _pictures() -> Iterator[Case]:
    image = camera("uint8")
    theirs = partial(skimage.filters.threshold_otsu, image.numpy())
    yield Case("threshold_otsu, uint8", partial(tm.threshold_otsu, image), "scikit-image", theirs)
    smooth = tm.gaussian_filter(image + torch.rand(image.shape), 3)
    theirs = partial(skimage.feature.peak_local_max, smooth.numpy(), 10, exclude_border=False)
    yield Case(
        "peaks, 10 apart",
        lambda: tm.peaks(smooth, 10).nonzero(),
        "scikit-image",
        theirs,
        agree=lambda ours, theirs: equal(ours, sorted(theirs.tolist())),
    )


def _scores() -> Iterator[Case]:
    small = torch.from_numpy(_cells(128, 3)) == torch.arange(1, 9).view(1, 8, 1, 1, 1)
    large = torch.from_numpy(skimage.data.binary_blobs(160, 0.8, 3, 0.2, rng=0))[None, None]
    stray = large.roll(2, -1) | (torch.rand(large.shape) < 1e-5)
    for name, truth, found in (
        ("8 small objects", small, small.roll(2, 2)),
        ("large ones and stray voxels", large, stray),
    ):
        options = {"spacing": (2.0, 0.7, 0.7)}
        ours = partial(tm.metrics.hausdorff, found, truth, percentile=95, ndim=3, **options)
        theirs = partial(monai.metrics.compute_hausdorff_distance, found, truth, True, percentile=95, **options)
        yield Case(f"hausdorff, {name}", ours, "MONAI", theirs, 10, close)
        ours = partial(tm.metrics.surface_dice, found, truth, 1.0, ndim=3, **options)
        theirs = partial(monai.metrics.compute_surface_dice, found, truth, [1.0] * truth.shape[1], True, **options)
        yield Case(f"surface_dice, {name}", ours, "MONAI", theirs, 10, close)


def cases() -> Iterator[Case]:
    yield from _label_maps()
    yield from _pictures()
    yield from _scores()
