"""Maragos's section 4: find a pattern by correlation, and a noisy binary shape by a rank filter."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.gravel()[:160, :160])
(y, x), reach = [n // 3 for n in image.shape], 12
template = image[y - reach : y + reach + 1, x - reach : x + reach + 1]
noisy = tm.training.impulse_noise(image, 0.1)
padded, ones = torch.nn.functional.pad(noisy, [reach] * 4)[None], torch.ones(1, 1, *template.shape)
energy = torch.conv2d(padded**2, ones)[0] * template.square().sum()
areas = torch.conv2d(padded, ones)[0] + template.sum()
scores = {  # both reach 1 for a perfect match
    "linear correlation": torch.conv2d(padded, template[None, None])[0] / energy.sqrt(),
    "morphological correlation": 2 * tm.morphological_correlation(noisy, template) / areas,
}
panels = {"noisy picture": noisy}
for name, score in scores.items():
    lead = score[y, x] - tm.erosion(score, 3)[y, x]
    panels[f"{name}\nfalls by {lead:.3f} beside its peak"] = (score - score.median()) / (score.max() - score.median())

shape = tm.disk(7) & ~torch.nn.functional.pad(tm.disk(4), [3] * 4)
places = torch.zeros(160, 160, dtype=torch.bool)
places[[30, 50, 110, 130], [40, 120, 70, 135]] = True
scene = tm.dilation(places, shape) ^ (torch.rand(160, 160) < 0.15)
found = {"erosion": tm.erosion(scene, shape), "detect_template": tm.detect_template(scene, shape, noise=0.15)}
panels["four rings, with 15% of pixels flipped"] = scene.float()
panels |= {f"{name} finds {tm.label(marks).max()}": tm.dilation(marks, 5).float() for name, marks in found.items()}
save(panels, 3, output)
