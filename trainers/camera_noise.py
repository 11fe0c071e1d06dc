"""Trains a colour MRLNet on real camera noise, and scores it on scenes that it has not seen.

The pairs are those of Xu, Li, Liang, Zhang and Zhang (2018): NAME_real.JPG is noisy, and NAME_mean.JPG the reference.
"""

import torch

import torchmorph as tm
from benchmarks.harness import header, row

from .common import files, mean_psnr, options, read, train

if __name__ == "__main__":
    chosen = options("camera_noise", __doc__, 3500, pairs="holds the pairs")
    paths = files(chosen.pairs, "*_real.JPG")
    # A name is a camera, three settings, a subject and a crop. A subject is one scene, whichever camera shot it.
    scene_of = {path: path.stem.split("_")[4] for path in paths}
    scenes = sorted(set(scene_of.values()))
    parts = {scene: {0: "test", 4: "test", 2: "validation"}.get(i % 8, "training") for i, scene in enumerate(scenes)}
    split = {part: [] for part in ("training", "validation", "test")}
    for path in paths:
        pair = read(path, "RGB"), read(path.with_name(path.name.replace("_real", "_mean")), "RGB")
        split[parts[scene_of[path]]].append(pair)
    print(
        *(f"{part}: {len(pairs)} pairs of {list(parts.values()).count(part)} scenes" for part, pairs in split.items()),
        sep="\n",
    )

    torch.manual_seed(0)
    settings = {"steps": chosen.steps, "crop": 36, "batch_size": 16, "validation": split["validation"]}
    model = train("camera_noise", tm.models.MRLNet(3), split["training"], chosen.out, **settings)
    header("denoiser", "PSNR")
    denoisers = {"none": lambda x: x, **{f"{k}x{k} median": lambda x, k=k: tm.median_filter(x, k) for k in (3, 5)}}
    for name, denoise in (denoisers | {"`MRLNet(3)`": model}).items():
        row(name, f"{mean_psnr(denoise, *zip(*split['test'], strict=True)):.2f}")
