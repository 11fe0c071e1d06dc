"""From a fluorescence picture to its nuclei: a threshold, a cut between those that touch, and a measure of each."""

from pathlib import Path

import torch
from _gallery import labelled, save, start
from matplotlib import colormaps

import torchmorph as tm

image, output = start(__doc__, tm.io.read(Path(__file__).with_name("nuclei.png"))[0].numpy())
flat = tm.white_tophat(tm.gaussian_filter(image, 1), tm.disk(25))
mask = tm.fill_holes(flat > tm.threshold_otsu(flat))
pieces, cells = tm.label(mask), tm.labels.split(mask, depth=1)
whole = tm.labels.clear_border(cells)
kept = tm.labels.renumber(tm.labels.select(whole, tm.labels.measure(whole)["area"] >= 30))
mean = tm.labels.reduce(kept, image, "mean")
depth = tm.labels.distance_transform(cells)

shown = (image / image.quantile(0.999)).clamp(max=1)
colours = torch.from_numpy(colormaps["viridis"]((mean / mean.max()).numpy(), bytes=True))[:, :3]
panels = {
    "the picture": shown,
    "above Otsu's threshold": mask.float(),
    f"label: {pieces.max()} objects": labelled(shown, pieces),
    f"labels.split: {cells.max()} objects": labelled(shown, cells),
    "labels.distance_transform": depth / depth.max(),
    f"the mean brightness of the {kept.max()} that are kept": (colours[kept] * (kept > 0)[..., None]).movedim(-1, 0),
}
save(panels, 3, output)
