"""Sharpen a blurred picture by toggling each pixel to its local maximum or minimum."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[50:306, 110:366])
blurred = tm.mean_filter(image, 3, iterations=4)

steps = {"1 toggle": 1, "3 toggles": 3, "the fixed point": None}
save(
    {"blurred": blurred} | {name: tm.toggle_contrast(blurred, tm.disk(1), iterations=n) for name, n in steps.items()},
    4,
    output,
)
