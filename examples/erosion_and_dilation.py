"""The four basic operators by a disc, on a mask and on a grayscale picture."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[60:220, 160:320])
mask = ~torch.from_numpy(skimage.data.horse())[4:324:2, 60:380:2]
mask ^= torch.rand(mask.shape) < 0.01
panels = {}
for kind, picture in (("mask", mask), ("grayscale", image)):
    panels[kind] = picture.float()
    for operator in (tm.erosion, tm.dilation, tm.opening, tm.closing):
        panels[f"{kind}: {operator.__name__}"] = operator(picture, tm.disk(2)).float()
save(panels, 5, output, font_size=20)
