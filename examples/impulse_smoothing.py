"""Maragos's figure 1: an opening and a closing by a 2 x 2 box act much like a 3 x 3 median."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

clean, output = start(__doc__, skimage.data.camera()[50:306, 110:366])
noisy = tm.training.salt_and_pepper_noise(clean, 0.1)
results = {"noisy": noisy, "open_close, 2x2": tm.open_close(noisy, 2), "median, 3x3": tm.median_filter(noisy, 3)}
save({f"{name}: {tm.training.psnr(x, clean):.1f} dB": x for name, x in results.items()}, 3, output)
