"""Turn a rough threshold into whole objects: fill their holes, and drop those that touch the edge."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.coins()[40:280, 40:350])
rough = tm.white_tophat(image, tm.disk(40)) > 0.25
filled = tm.fill_holes(rough, connectivity=1)

panels = {
    "image": image,
    "threshold": rough,
    "fill_holes": filled,
    "clear_border, area_opening": tm.area_opening(tm.clear_border(filled), 100),
}
save({name: picture.float() for name, picture in panels.items()}, 4, output)
