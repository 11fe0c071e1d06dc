"""Pick out the characters that have a long upright stroke, whole, by reconstruction."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.page())
text, stroke = image < 0.65 * tm.closing(image, tm.disk(9)), (9, 1)

panels = {
    "text": text,
    "erosion by an upright stroke": tm.erosion(text, stroke),
    "opening: only the strokes": tm.opening(text, stroke),
    "opening by reconstruction": tm.opening_by_reconstruction(text, stroke),
}
save({name: 1 - picture.float() for name, picture in panels.items()}, 2, output)
