"""Maragos's figure 3: area filters remove what is small, whatever its shape, and move no outline."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[::2, ::2])
mask = image > 0.62
panels = {
    "mask": mask,
    "area_opening, 50": tm.area_opening(mask, 50),
    "area_opening, 500": tm.area_opening(mask, 500),
    "grayscale": image,
    "grayscale area_opening, 500": tm.area_opening(image, 500),
    "grayscale area_closing, 500": tm.area_closing(image, 500),
}
save({name: picture.float() for name, picture in panels.items()}, 3, output)
