"""Times `torchmorph denoise` on many PNGs and on one huge TIFF, each as a process of its own, with its peak memory."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import torch

import torchmorph as tm

from .harness import THREADS, camera, figure, header, row

# A child's own peak is read at its end, because the one that the system reports includes its parent's.
_COMMAND = """
import re, sys
from torchmorph.cli import main
code = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(code)
"""


def denoise(inputs: list[Path], output: Path, threads: int) -> tuple[float, float]:
    """Seconds, with the start of Python, and MB."""
    arguments = "denoise", *map(str, inputs), "-o", str(output), "--overwrite", "--quiet", "--threads", str(threads)
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _COMMAND, *arguments])
    return time.perf_counter() - start, int(peak) * 1024 / 1e6


def noisy(side: int) -> torch.Tensor:
    return (tm.training.impulse_noise(camera("float32", side), 0.1) * 255).round().byte()


def many(folder: Path) -> None:
    paths = [folder / f"{i}.png" for i in range(500)]
    for i, path in enumerate(paths):
        tm.io.write(path, noisy(512)[i % 256 :, i % 99 :][: (256, 192)[i % 2], :256])
    header("PNGs of 256x256 and 192x256", "threads", "seconds", "MB", "over the ideal time")
    alone = None
    for count, threads in ((500, 1), (500, THREADS), (100, THREADS)):
        seconds, memory = denoise(paths[:count], folder / "out", threads)
        alone = alone or seconds
        row(count, threads, figure(seconds), figure(memory), f"{seconds * threads / alone:.2f}" if count == 500 else "")


def huge(folder: Path, side: int, threads: int) -> None:
    tifffile.imwrite(folder / "huge.tif", np.tile(noisy(1000).numpy(), (side // 1000,) * 2), compression="zlib")
    header("8-bit grey TIFF", "threads", "seconds", "MB")
    row(f"{side:,} x {side:,}", threads, *map(figure, denoise([folder / "huge.tif"], folder / "out", threads)))
    result, clean = tm.io.read(folder / "out" / "huge.tif")[0, -1000:, -1000:], camera("uint8", 1000)
    assert tm.training.psnr(result, clean) > tm.training.psnr(tm.median_filter(noisy(1000), 3), clean)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.files", description=__doc__)
    parser.add_argument("case", choices=("many", "huge"))
    parser.add_argument("--thousands", type=int, default=20, help="the huge TIFF's side, in thousands of pixels")
    parser.add_argument("--threads", type=int, default=THREADS, help="for the huge TIFF")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        many(Path(folder)) if options.case == "many" else huge(Path(folder), 1000 * options.thousands, options.threads)


if __name__ == "__main__":
    main()
