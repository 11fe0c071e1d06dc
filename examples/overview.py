"""A learnt denoiser, neighbourhoods that follow the image, and a vessel detector."""

import argparse
from pathlib import Path

import skimage.data
import torch
from _gallery import save

import torchmorph as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("out/overview.png"))
output = parser.parse_args().output

torch.manual_seed(0)
face = torch.from_numpy(skimage.data.camera()[70:220, 140:340]) / 255
coins = torch.from_numpy(skimage.data.coins()[10:160, 180:380]) / 255  # the model was not trained on this one
noisy = tm.training.impulse_noise(coins, 0.3)
denoised = tm.denoise(noisy)
seeds = [(20, 170), (18, 45), (74, 126), (130, 20), (64, 84), (138, 152), (112, 76)]
vessels = tm.thin_structures(torch.from_numpy(skimage.data.retina()[350:950:2, 400:1200:2, 1]) / 255)

panels = {
    "30% impulse noise": noisy,
    "the shipped denoiser": denoised,
    "adaptive elements": tm.viz.draw_neighborhoods(face, tm.regse(face, 150, smoothing=1.0), seeds),
    "vessels found with them": vessels / vessels.quantile(0.99),
}
save(panels, 4, output, font_size=19)
