"""Find bright boundaries by a watershed, after a smoothing that keeps it from splitting the regions between them."""

import skimage.data
from _gallery import labelled, save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.brick()[:256, :256])

smoothed = {
    "no smoothing": image,
    "open_close by a disc": tm.open_close(image, tm.disk(2)),
    "open_close by GANSE": tm.open_close(image, tm.ganse(image, 0.04), iterations=3),
}
regions = {name: tm.watershed(x) for name, x in smoothed.items()}
save({"image": image} | {f"{name}: {x.max()} regions": labelled(image, x) for name, x in regions.items()}, 4, output)
