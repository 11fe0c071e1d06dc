"""Remove two kinds of impulse noise with `denoise`, which is told neither the kind nor the density."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.coins())

panels = {}
for noise in ("impulse:0.2", "salt-and-pepper:0.8"):
    noisy = tm.training.make_noise(noise)(image)
    for name, result in {
        noise: noisy,
        "5x5 median": tm.median_filter(noisy, 5),
        "denoise": tm.denoise(noisy),
    }.items():
        panels[f"{name}: {tm.training.psnr(result, image):.2f} dB"] = result
save(panels, 3, output)
