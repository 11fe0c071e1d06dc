"""A learnt denoiser, and a rough mask that is cleaned and split into objects."""

import argparse
from pathlib import Path

import skimage.data
import torch
from _gallery import labelled, save

import torchmorph as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("out/overview.png"))
output = parser.parse_args().output

torch.manual_seed(0)
coins = torch.from_numpy(skimage.data.coins()) / 255  # the model was not trained on this one
noisy = tm.training.impulse_noise(coins, 0.3)
denoised = tm.denoise(noisy)
rough = tm.white_tophat(denoised, tm.disk(40)) > 0.22
whole = tm.opening(tm.fill_holes(tm.closing(rough, 3), connectivity=1), tm.disk(4))
objects = tm.label(tm.area_opening(whole, 200))
part = ..., slice(85, 303), slice(10, 310)
panels = {
    "30% impulse noise": noisy[part],
    "the shipped denoiser": denoised[part],
    "threshold of a top-hat": rough[part].float(),
    "filled, opened and labelled": labelled(denoised, objects)[part],
}
save(panels, 4, output, font_size=19)
