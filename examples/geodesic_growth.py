"""Maragos's figure 4: a marker grows within a mask until it fills the component that it lies in."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, 255 * skimage.data.binary_blobs(220, 0.08, volume_fraction=0.48, rng=3).astype("uint8"))
mask = image > 0.5
depth = tm.distance_transform(tm.keep_largest(mask))
marker = tm.dilation(tm.keep_largest(depth == depth.max()), 5) & mask
grown = {"marker": marker} | {f"{n} geodesic dilations": tm.geodesic_dilation(marker, mask, n) for n in (10, 40)}
grown["reconstruction"] = tm.reconstruction(marker, mask)
save({name: 0.35 * mask + 0.65 * part for name, part in grown.items()}, 4, output)
