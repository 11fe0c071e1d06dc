"""Train a denoiser on one pair of 16-bit frames with photon noise and hot pixels, and apply it to another part."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

scene, output = start(__doc__, skimage.data.camera()[60:316])
clean = 1000 + 2400 * scene  # a camera's bias, and 40 counts for each of up to 60 photons
noisy = (1000 + 40 * torch.poisson(60 * scene) + 9000 * (torch.rand(scene.shape) < 0.01)).to(torch.uint16)
(noisy, unseen), (clean, truth) = noisy.chunk(2, -1), clean.chunk(2, -1)

model = tm.training.train_denoiser(noisy, clean, steps=100, seed=0)

results = {"noisy": unseen, "3x3 median": tm.median_filter(unseen, 3), "trained": tm.denoise(unseen, model)}
white = truth.max() - 1000
panels = {f"{name}: {tm.training.psnr(x.float(), truth, white.item()):.1f} dB": x for name, x in results.items()}
save({name: (x.float() - 1000) / white for name, x in (panels | {"clean": truth}).items()}, 4, output)
