"""Find small dark spots on a retina, and not the vessels beside them, by a radial opening and domes."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.microaneurysms())
bright = 1 - (image - image.min()) / (image.max() - image.min())

vessels = tm.reconstruction(tm.radial_opening(bright, 15), bright)
spots = tm.domes(bright - vessels, 0.4)

panels = {
    "inverted image": bright,
    "domes of everything": tm.domes(bright, 0.25) / 0.25,
    "radial opening, reconstructed": vessels,
    "domes of the rest, above half height": (spots > 0.2).float(),
}
save(panels, 4, output)
