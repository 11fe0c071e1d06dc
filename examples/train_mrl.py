"""Train a 3 x 3 MRL filter to remove impulse noise, by LMS and by autograd, and compare both with the median."""

import argparse
from pathlib import Path

import skimage.data
import torch
from _gallery import finish
from matplotlib.figure import Figure

import torchmorph as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("out/train_mrl.png"))
output = parser.parse_args().output

torch.manual_seed(0)
clean = torch.from_numpy(skimage.data.grass()) / 255
noisy = tm.training.mixed_noise(clean)

by_lms, by_autograd = tm.nn.MRL2d(), tm.nn.MRL2d()
tm.training.lms(by_lms, noisy, clean)
tm.training.fit(by_autograd, noisy, clean)

fresh = tm.training.mixed_noise(clean)
with torch.no_grad():
    results = {
        "noisy input": fresh,
        "3x3 median": tm.median_filter(fresh, 3),
        "MRL by LMS": by_lms(fresh),
        "MRL by autograd": by_autograd(fresh),
    }

crop = slice(176, 336), slice(176, 336)
figure = Figure(figsize=(15, 6.4), layout="constrained")
top, bottom = figure.subplots(2, 5)
top[0].imshow(clean[crop].numpy(), cmap="gray", vmin=0, vmax=1)
top[0].set_title("clean (a 160 x 160 detail)")
print("\nPSNR on a fresh draw of the noise")
for column, (name, result) in enumerate(results.items(), start=1):
    score = tm.training.psnr(result, clean)
    print(f"  {name:16} {score:.2f} dB")
    top[column].imshow(result[crop].numpy(), cmap="gray", vmin=0, vmax=1)
    top[column].set_title(f"{name}: {score:.2f} dB")
    errors = bottom[column].imshow((result - clean).abs()[crop].numpy(), cmap="magma", vmin=0, vmax=0.3)
for axes in (*top, *bottom):
    axes.set_axis_off()
figure.colorbar(errors, bottom[0].inset_axes((0.9, 0, 0.06, 1)), ticklocation="left", label="absolute error")

finish(figure, output)
