"""Maragos's figures 8 and 10: gradients of a picture and of its threshold, and the peaks and valleys of a face."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.astronaut()[20:220, 125:325])
mask, octagon = image >= 100 / 255, tm.disk(2.3)  # of 21 pixels
panels = {
    "image": image,
    "gradient, 3x3": tm.gradient(image, 3),
    "threshold at 100": mask.float(),
    "its gradient": tm.gradient(mask, 3).float(),
    "gradient by an octagon": tm.gradient(image, octagon),
    "peaks: white_tophat": tm.white_tophat(image, octagon, iterations=3),
    "valleys: black_tophat": tm.black_tophat(image, octagon, iterations=3),
}
save({name: x / x.max().clamp(min=0.01) for name, x in panels.items()}, 4, output)
