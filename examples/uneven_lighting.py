"""Threshold unevenly lit print, after a top-hat has taken the lighting away."""

import skimage.data
import skimage.filters
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.page())
lighting = tm.closing(image, tm.disk(9))
ink = tm.black_tophat(image, tm.disk(9)) / lighting.clamp(min=0.01)

panels = {
    "image": image,
    "one threshold": (image > skimage.filters.threshold_otsu(image.numpy())).float(),
    "the lighting: a closing": lighting,
    "one threshold on top-hat / lighting": (ink < skimage.filters.threshold_otsu(ink.numpy())).float(),
}
save(panels, 2, output)
