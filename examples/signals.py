"""Maragos's figures 5 and 6: reconstructions and a leveling of one row of a picture, and toggling to a fixed point."""

import skimage.data
import torch
from _gallery import finish, new_figure, start

import torchmorph as tm

image, output = start(__doc__, skimage.data.coins())
f = tm.gaussian_filter(image[len(image) * 2 // 5], 2.0, ndim=1)
below, above, blur = tm.erosion(f, (31,)) - 0.03, tm.dilation(f, (31,)) + 0.03, tm.gaussian_filter(f, 20.0, ndim=1)
figure, (*plots, toggles) = new_figure(2, 2, aspect=0.5)
cases = {
    "reconstruction by dilation": (below, tm.reconstruction(below, f, ndim=1)),
    "reconstruction by erosion": (above, tm.reconstruction(above, f, "erosion", ndim=1)),
    "leveling": (blur, tm.leveling(blur, f, ndim=1)),
}
for axes, (name, (marker, result)) in zip(plots, cases.items(), strict=True):
    axes.plot(f.numpy(), "k--", marker.numpy(), "C0", linewidth=1)
    axes.plot(result.numpy(), "C1", linewidth=2.5, alpha=0.8)
    axes.set(title=name)
plots[0].legend(["signal", "marker", "result"])

steps = [tm.gaussian_filter(torch.cos(4 * torch.pi * torch.linspace(0, 1, 1000)).sign(), 40.0, ndim=1)]
while not torch.equal(following := tm.toggle_contrast(steps[-1], (3,)), steps[-1]):
    steps.append(following)
toggles.plot(torch.stack(steps[::20]).T.numpy(), "k--", linewidth=0.7)
toggles.plot(steps[-1].numpy(), "C1", linewidth=2.5)
toggles.set(title=f"every 20th toggle of a blurred square wave; it ends after {len(steps) - 1}")
finish(figure, output)
