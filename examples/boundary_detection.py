"""Find bright boundaries by a watershed, after a smoothing that keeps it from splitting the regions between them."""

import skimage.data
from _gallery import labelled, save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.brick()[:256, :256])

smoothed = {
    "no smoothing": image,
    "close_open by a disc": tm.close_open(image, tm.disk(2)),
    "close_open by GANSE": tm.close_open(image, tm.ganse(image, 0.04), iterations=3),
}
save(
    {"image": image} | {name: labelled(image, tm.watershed(x)) for name, x in smoothed.items()},
    4,
    output,
)
