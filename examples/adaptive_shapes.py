"""Draw the neighbourhoods that each kind of adaptive element gives to the same few pixels."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[50:250, 140:340])
shares = [(0.12, 0.82), (0.19, 0.2), (0.47, 0.63), (0.8, 0.1), (0.42, 0.42), (0.88, 0.76), (0.66, 0.38)]
seeds = [(int(y * image.shape[0]), int(x * image.shape[1])) for y, x in shares]

elements = {
    "regse, 150 pixels": tm.regse(image, 150, smoothing=1.0),
    "amoebas, radius 10": tm.amoebas(image, 10, 30, smoothing=1.0),
    "ellipses, max_axis 14": tm.ellipses(image, 14, bandwidth=4),
    "ganse, tolerance 0.02": tm.ganse(image, 0.02, symmetric=False, smoothing=1.0),
}
save({name: tm.viz.draw_neighborhoods(image, element, seeds) for name, element in elements.items()}, 4, output)
