"""Simplify a picture at three scales, by plain, reconstructed and adaptive alternating sequential filters."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[::2, ::2])

kinds = {
    "plain": {"element": tm.disk(1)},
    "by reconstruction": {"element": tm.disk(1), "by_reconstruction": True},
    "GANSE": {"element": tm.ganse(image, 0.02)},
}
panels = {
    f"{name}, scale {scale}": tm.alternating_sequential_filter(image, scales=scale, **options)
    for name, options in kinds.items()
    for scale in (2, 4, 6)
}
save(panels, 3, output)
