"""What a 3 x 3 MRL filter learns from a texture with impulses, and how it compares with Maragos's other experiments."""

import skimage.data
import torch
from _gallery import finish, new_figure, start

import torchmorph as tm

clean, output = start(__doc__, skimage.data.grass()[:240, :250])
noisy, fresh = tm.training.mixed_noise(clean), tm.training.mixed_noise(clean)
model, from_a_part, l_filter = tm.nn.MRL2d(), tm.nn.MRL2d(), tm.nn.LFilter2d(1, 3)
tm.training.lms(model, noisy, clean, progress=False)
tm.training.lms(from_a_part, noisy[:100, :100], clean[:100, :100], progress=False)
tm.training.lms(l_filter, noisy, clean, passes=4, progress=False)

median = tm.training.psnr(tm.median_filter(fresh, 3), clean)
figure, (*maps, bars) = new_figure(1, 3)
with torch.no_grad():
    for axes, name, meaning in zip(maps, ("heights", "weights"), ("added before ranking", "linear"), strict=True):
        values = getattr(model, name)[0]
        axes.imshow(values, cmap="coolwarm", vmin=-values.abs().max(), vmax=values.abs().max())
        for cell, value in enumerate(values.flatten()):
            axes.text(cell % 3, cell // 3, f"{value:.2f}", ha="center", va="center", fontsize=14)
        share = model.mix.item() if name == "heights" else 1 - model.mix.item()
        axes.set(title=f"{name}, {meaning}: {share:.0%} of the output", xticks=[], yticks=[])
    filters = {"MRL": model, "MRL from\n100x100": from_a_part, "L-filter": l_filter}
    gains = [float(tm.training.psnr(each(fresh), clean) - median) for each in filters.values()]
bars.bar_label(bars.bar(list(filters), gains), fmt="%.1f")
bars.set(title="gain over the 3x3 median, in dB")
finish(figure, output)
