"""Remove hot pixels and particle tracks from a star field. The switching median takes the cores of the stars too."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

scene, output = start(__doc__, skimage.data.hubble_deep_field()[330:480, 380:580])
light = 200 + 4000 * tm.mean_filter(scene, 2) ** 2
frame = torch.poisson(light)

# A track is a short random walk with some charge at each step, and the shortest are hot pixels.
limits = torch.tensor(frame.shape) - 1
for _ in range(frame.numel() // 300):
    steps = torch.nn.functional.normalize(torch.randn(2) + 0.3 * torch.randn(1 + int(12 * torch.rand(()) ** 4), 2))
    rows, columns = (torch.rand(2) * limits + steps.cumsum(0)).long().clamp(min=0).minimum(limits).T
    frame[rows, columns] += 500 + 3000 * torch.rand(len(rows))

results = {"remove_outliers, 5x5": tm.remove_outliers(frame, 5), "denoise": tm.denoise(frame)}
pictures = {"the frame": frame, **results, "the true light": light}
pictures |= {f"taken by {name}": 200 + frame - result for name, result in results.items()}
save({name: ((x - 150) / 3000).clamp(0, 1).sqrt() for name, x in pictures.items()}, 3, output)
