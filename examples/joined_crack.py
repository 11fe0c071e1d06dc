"""Landström and Thurley's figure 7: an opening by ellipses joins a crack that noise has broken up."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

surface, output = start(__doc__, skimage.data.gravel()[:200, :200])
rows, columns = torch.meshgrid(*(torch.arange(n) for n in surface.shape), indexing="ij")
course = surface.shape[1] / 2 + 12 * torch.sin(rows / 30)  # the crack and the trenches across it are drawn
is_open = torch.rand(len(rows) // 3 + 1)[rows // 3] > 0.25
crack = torch.exp(-((columns - course) ** 2) / 5) * is_open
trenches = torch.exp(-((rows % 60 - 30) ** 2) / 30)
image = 0.75 + 0.1 * (surface - surface.mean()) - 0.5 * crack - 0.12 * trenches + 0.03 * torch.randn(surface.shape)
results = {
    "noisy crack": image,
    "opening by ellipses": tm.opening(image, tm.ellipses(image, 10)),
    "opening by adaptive lines": tm.opening(image, tm.adaptive_lines(image, 10)),
}
save({f"{name}: {tm.label(tm.area_opening(x < 0.42, 4)).max()} piece(s)": x for name, x in results.items()}, 3, output)
