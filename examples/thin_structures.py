"""Bring out dark vessels or cracks, by the shape of the regions that grow along them."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.retina()[300:1100:2, 400:1200:2, 1])

panels = {
    "image": image - image.min(),
    "black top-hat, disc of radius 5": tm.black_tophat(image, tm.disk(5)),
    "REGSE inertia": tm.regse(image, 80, smoothing=1.0).inertia(),
    "thin_structures": tm.thin_structures(image),
}
tops = [x.flatten().kthvalue(int(0.99 * x.numel())).values for x in panels.values()]
save({name: x / top for (name, x), top in zip(panels.items(), tops, strict=True)}, 4, output)
