"""Masks and label maps, beside the libraries that specialise in each job."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import cc3d
import cv2
import edt
import fill_voids
import numpy as np
import skimage.data
import skimage.measure
import skimage.morphology
import skimage.segmentation
import torch

import torchmorph as tm
from trainers.tables import header, row

from .harness import THREADS, Case, camera, close_to_array, equal, figure, peak_memory

cv2.setNumThreads(THREADS)


def _same_components(ours: torch.Tensor, theirs: np.ndarray) -> None:
    equal(ours, skimage.measure.label(theirs))


def _keeps_topology(mask: torch.Tensor, ours: torch.Tensor, _: np.ndarray) -> None:
    """scikit-image's lines are others, and it loses a few small objects."""
    equal(*(skimage.measure.euler_number(x.numpy()) for x in (ours, mask)))


def _same_but_for_ties(ours: torch.Tensor, theirs: np.ndarray) -> None:
    np.testing.assert_array_less(0.98, (ours.numpy() == theirs).mean())


def cases() -> Iterator[Case]:
    flat, solid = skimage.data.binary_blobs(2048, 0.01, rng=0), skimage.data.binary_blobs(192, 0.04, 3, 0.3, rng=0)
    plane, volume, as_bytes = torch.from_numpy(flat), torch.from_numpy(solid), flat.view("uint8")
    for mask, neighbours, holed in ((plane, 8, plane), (volume, 26, ~volume)):
        ours, theirs = (
            partial(tm.area_opening, mask, 100, None, mask.ndim),
            partial(cc3d.dust, mask.numpy(), 100, neighbours),
        )
        yield Case(f"area opening 100, {mask.ndim}-D", ours, "cc3d", theirs, 3)
        ours, theirs = partial(tm.fill_holes, holed, 1, mask.ndim), partial(fill_voids.fill, holed.numpy())
        yield Case(f"fill_holes, {mask.ndim}-D", ours, "fill_voids", theirs, 3)
    ours = partial(tm.erosion, ~volume, tm.ball(20))
    yield Case("erosion, ball 20", ours, "edt", lambda: edt.edtsq(~solid, parallel=THREADS) > 400, 4)
    theirs = partial(cv2.distanceTransform, as_bytes, cv2.DIST_L2, 0)
    yield Case("distance, 2-D", partial(tm.distance_transform, plane), "OpenCV", theirs, 2, close_to_array)
    far = torch.rand(plane.shape) > 1e-5
    theirs = partial(cv2.distanceTransform, far.byte().numpy(), cv2.DIST_L2, 0)
    yield Case(
        "distance to 40 points, 2-D", partial(tm.distance_transform, far), "OpenCV", theirs, None, close_to_array
    )
    theirs = partial(edt.edt, solid, parallel=THREADS)
    yield Case("distance, 3-D", partial(tm.distance_transform, volume, ndim=3), "edt", theirs, 3, close_to_array)
    yield Case(
        "label, 2-D",
        partial(tm.label, plane),
        "OpenCV",
        lambda: cv2.connectedComponents(as_bytes)[1],
        1,
        _same_components,
    )
    theirs = partial(cc3d.connected_components, solid)
    yield Case("label, 3-D", partial(tm.label, volume, ndim=3), "cc3d", theirs, 1.5, _same_components)
    relief, markers = tm.gradient(camera("uint8"), 3), torch.zeros(1024, 1024, dtype=torch.int32)
    markers[16::32, 16::32] = torch.arange(1, 1025).view(32, 32)
    theirs = partial(skimage.segmentation.watershed, relief.numpy(), markers.numpy(), 2)
    yield Case(
        "watershed, 1024x1024", partial(tm.watershed, relief, markers), "scikit-image", theirs, 5, _same_but_for_ties
    )
    small = volume[:96, :96, :96].contiguous()
    theirs = partial(skimage.morphology.skeletonize, small.numpy())
    yield Case(
        "thin, 96x96x96", partial(tm.thin, small, ndim=3), "scikit-image", theirs, 5, partial(_keeps_topology, small)
    )


def _patterns(side: int) -> dict[str, torch.Tensor]:
    z, y, x = (torch.arange(side, dtype=torch.float32).view(-1, *[1] * trailing) - side // 2 for trailing in (2, 1, 0))
    turns = torch.hypot(y, x) / 6 + torch.atan2(y, x) / (2 * torch.pi)
    return {
        "ball": (z * z + y * y + x * x) < side**2 / 5,
        "spiral": (turns % 1 < 0.5).expand(side, -1, -1).contiguous(),
        "checkerboard": (z + y + x) % 2 == 0,
    }


def growth(_: float) -> None:
    """Nanoseconds and bytes for each voxel, which stay the same if time and memory are linear."""
    operators: dict[str, Callable[[torch.Tensor], object]] = {
        "distance_transform": partial(tm.distance_transform, ndim=3),
        "label": partial(tm.label, connectivity=1, ndim=3),
        "fill_holes": partial(tm.fill_holes, connectivity=1, ndim=3),
        "thin": partial(tm.thin, ndim=3),
        "watershed": lambda mask: tm.watershed(
            mask, mask.new_ones(()).expand(mask.shape).int().triu(len(mask) - 1), ndim=3
        ),
    }
    volumes = [_patterns(side) for side in (128, 512)]
    header("operator", "mask", "ns at 128³", "at 512³", "bytes at 128³", "at 512³")
    for name, operator in operators.items():
        for pattern in volumes[0]:
            times, sizes = [], []
            for mask in (patterns[pattern] for patterns in volumes):
                start = time.perf_counter()
                sizes.append(peak_memory(partial(operator, mask)) * 1e6 / mask.numel())
                times.append((time.perf_counter() - start) * 1e9 / mask.numel())
            row(name, pattern, *map(figure, times + sizes))
