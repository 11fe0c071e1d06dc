"""Average away Gaussian noise without blurring edges, by a mean over adaptive neighbourhoods."""

import skimage.data
from _gallery import save, start

import torchmorph as tm

clean, output = start(__doc__, skimage.data.camera()[50:306, 110:366])
noisy = tm.training.gaussian_noise(clean, 0.08)

elements = {
    "5x5 box": 5,
    "regse": tm.regse(noisy, 25, smoothing=1.0),
    "amoebas": tm.amoebas(noisy, 4, 30, smoothing=1.0),
    "ellipses": tm.ellipses(noisy, 3),
}
results = {"noisy": noisy} | {f"mean over {name}": tm.mean_filter(noisy, element) for name, element in elements.items()}
save({"clean": clean} | {f"{name}: {tm.training.psnr(x, clean):.1f} dB": x for name, x in results.items()}, 3, output)
