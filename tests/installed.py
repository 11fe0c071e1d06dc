"""Checks an installed package, with nothing but its own dependencies. Run it as a script, not as a module."""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import torch

import torchmorph as tm

IMPORT_TIME = "import time, torch; start = time.perf_counter(); import torchmorph; print(time.perf_counter() - start)"


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def main(folder, backend="native"):
    package, command = Path(tm.__file__).parent, shutil.which("torchmorph", path=sysconfig.get_path("scripts"))
    assert package.parent == Path(sysconfig.get_path("platlib")), f"{package} is not the installed package"
    assert (package / "py.typed").exists()
    info = output(command, "info")
    assert f"{backend} backend" in info, info

    torch.manual_seed(0)
    smooth = tm.mean_filter(torch.rand(6, 1, 64, 64), 9)
    clean, noisy = ((255 * x).byte() for x in (smooth, tm.training.impulse_noise(smooth, 0.1)))
    for name, pictures in (("clean", clean), ("noisy", noisy)):
        (folder / name).mkdir()
        for number, picture in enumerate(pictures):
            tm.io.write(folder / name / f"{number}.png", picture)
    output(command, *["train", "noisy", "clean", "-o", "model.safetensors", "--steps", "60", "--quiet"], cwd=folder)
    for name, options in (("trained", ["--model", "model.safetensors"]), ("shipped", [])):
        output(command, "denoise", "noisy", "-o", name, "--quiet", *options, cwd=folder)
        gain = tm.training.psnr(tm.io.read(folder / name / "0.png"), clean[0]) - tm.training.psnr(noisy[0], clean[0])
        assert gain > 3, f"the {name} model gains {gain:.1f} dB"
        print(f"The {name} model gains {gain:.1f} dB.")

    seconds = sorted(float(output(sys.executable, "-c", IMPORT_TIME, cwd=folder)) for _ in range(5))[2]
    print(f"Importing the package adds {seconds:.3f} s to importing torch.\n{info}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
