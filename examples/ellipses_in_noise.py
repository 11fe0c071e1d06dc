"""Landström and Thurley's figure 6: adaptive lines turn noise into edges, and ellipses do so far less."""

import skimage.data
import torch
from _gallery import finish, new_figure, start

import torchmorph as tm

clean, output = start(__doc__, skimage.data.camera()[50:306, 110:366])
sigmas, noise = torch.linspace(0, 0.1, 5), torch.randn(clean.shape)
figure, (*pictures, plot) = new_figure(1, 3)
for axes, make in zip(pictures, (tm.adaptive_lines, tm.ellipses), strict=True):
    noisy = clean + sigmas[:, None, None] * noise
    closed = tm.closing(noisy, make(noisy, 8))
    slopes = torch.hypot(*torch.gradient(closed, dim=(1, 2))).mean((1, 2))
    plot.plot(sigmas, slopes / slopes[0], "o-", label=f"{make.__name__}: {slopes[-1] / slopes[0]:.2f} at 0.1")
    axes.imshow(closed[2, :128, :128], cmap="gray")
    axes.set(title=f"closing by {make.__name__}, noise of 0.05", xticks=[], yticks=[])
plot.set(xlabel="standard deviation of the noise", title="mean gradient, over that without noise")
plot.legend()
finish(figure, output)
