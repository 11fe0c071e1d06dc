"""Split objects that touch by a watershed of their distance transform, and find a shape's middle lines."""

import skimage.data
import torch
from _gallery import labelled, save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.coins())
rough = tm.area_opening(tm.fill_holes(tm.white_tophat(image, 71) > 0.2, connectivity=1), 200)
mask = tm.dilation(rough, tm.disk(9))  # so that they touch
depth, objects = tm.distance_transform(mask), tm.labels.split(mask)

horse = ~torch.from_numpy(skimage.data.horse())
lines = {"skeleton": tm.skeleton(horse), "thin": tm.thin(horse), "thin, prune=35": tm.thin(horse, prune=35)}
panels = {
    f"label: {tm.label(mask).max()} objects": labelled(image, tm.label(mask)),
    "distance_transform": depth / depth.max(),
    f"labels.split: {objects.max()} objects": labelled(image, objects),
}
save(panels | {name: 0.3 * horse + 0.7 * tm.dilation(x, 2) for name, x in lines.items()}, 3, output)
