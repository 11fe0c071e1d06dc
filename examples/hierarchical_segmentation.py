"""Segment ever more coarsely: the watershed of the gradient, after more and more iterations of an adaptive closing."""

import skimage.data
from _gallery import labelled, save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.camera()[50:306, 110:366])
element = tm.ganse(image, 4 / 255)

closings = {n: tm.closing(image, element, iterations=n) for n in (3, 8, 16)}
panels = {f"closing, {n} iterations": closed for n, closed in closings.items()}
for n, closed in closings.items():
    labels = tm.watershed(tm.gradient(closed, 3))
    panels[f"{labels.max()} regions after {n}"] = labelled(image, labels)
save(panels, 3, output)
