"""What layers cost beside the convolutions that they stand among, and the soft skeleton beside MONAI's."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .harness import Case, close, figure, median_times


def _both_passes(layer: Callable[[Tensor], Tensor], layout: torch.memory_format) -> Callable[[], None]:
    image, grad = (torch.rand(8, 32, 64, 64).contiguous(memory_format=layout) for _ in range(2))
    return lambda: layer(image.requires_grad_()).backward(grad)


_LAYERS = {
    '`AdaptiveMorphology2d("regse", "opening", size=25)`': partial(
        tm.nn.AdaptiveMorphology2d, "regse", "opening", size=25
    ),
    '`AdaptiveMorphology2d("ellipses", "closing", max_axis=6)`': partial(
        tm.nn.AdaptiveMorphology2d, "ellipses", "closing", max_axis=6
    ),
    "`AdaptiveMRL2d(32, 9)`": partial(tm.nn.AdaptiveMRL2d, 32, 9),
    "`SoftEllipticalDilation2d(32, 4)`": partial(tm.nn.SoftEllipticalDilation2d, 32, 4),
    "`MRL2d(32, 3)`": partial(tm.nn.MRL2d, 32, 3),
    "`Dilation2d(32, 3)`": partial(tm.nn.Dilation2d, 32, 3),
    "`MaxPlusConv2d(32, 32, 3)`, beside a full one": partial(tm.nn.MaxPlusConv2d, 32, 32, 3),
}


def layers(seconds: float) -> None:
    header("layer", "ms", "convolutions", "channels-last ms", "convolutions")
    for name, make in _LAYERS.items():
        cells = []
        for layout in (torch.contiguous_format, torch.channels_last):
            peer = torch.nn.Conv2d(32, 32, 3, padding=1, groups=1 if "full" in name else 32)
            ours, theirs = median_times([_both_passes(x, layout) for x in (make(), peer)], seconds)
            cells += [figure(ours * 1e3), figure(ours / theirs)]
        row(name, *cells)


def _with_gradient(function: Callable[[Tensor], Tensor], image: Tensor) -> Tensor:
    result = function(image)
    torch.autograd.grad(result, image, result.detach())
    return result.detach()


def skeletons() -> Iterator[Case]:
    from monai.losses.cldice import soft_skel

    for shape in ((8, 1, 256, 256), (1, 1, 128, 128, 128)):
        ndim = len(shape) - 2
        blobs = tm.mean_filter(torch.randn(shape), (5,) * ndim, iterations=2)
        image = (3 * blobs / blobs.std()).sigmoid().requires_grad_()
        ours = partial(_with_gradient, partial(tm.soft_skeleton, iterations=10, ndim=ndim), image)
        theirs = partial(_with_gradient, lambda x: soft_skel(x, 10), image)
        yield Case(f"soft skeleton, {'x'.join(map(str, shape))}", ours, "MONAI", theirs, None, close)
