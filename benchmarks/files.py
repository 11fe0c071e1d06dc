"""Times the command on many PNGs and on huge TIFFs, each as a process of its own, with its peak memory."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import torch

import torchmorph as tm
from trainers.tables import header, row

from .harness import THREADS, camera, figure

# A child's own peak is read at its end, because the one that the system reports includes its parent's.
_COMMAND = """
import re, sys
from torchmorph.cli import main
code = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(code)
"""


def command(words: str, inputs: list[Path], output: Path, threads: int) -> tuple[float, float]:
    """Seconds, with the start of Python, and MB."""
    arguments = (
        *words.split(),
        *map(str, inputs),
        "-o",
        str(output),
        "--overwrite",
        "--quiet",
        "--threads",
        str(threads),
    )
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
        seconds, memory = command("denoise", paths[:count], folder / "out", threads)
        alone = alone or seconds
        row(count, threads, figure(seconds), figure(memory), f"{seconds * threads / alone:.2f}" if count == 500 else "")


def huge(folder: Path, side: int, threads: int) -> None:
    tifffile.imwrite(folder / "huge.tif", np.tile(noisy(1000).numpy(), (side // 1000,) * 2), compression="zlib")
    header("8-bit grey TIFF", "threads", "seconds", "MB")
    row(
        f"{side:,} x {side:,}",
        threads,
        *map(figure, command("denoise", [folder / "huge.tif"], folder / "out", threads)),
    )
    result, clean = tm.io.read(folder / "out" / "huge.tif")[0, -1000:, -1000:], camera("uint8", 1000)
    assert tm.training.psnr(result, clean) > tm.training.psnr(tm.median_filter(noisy(1000), 3), clean)


def _measured(name: str, words: str, path: Path, threads: int) -> Path:
    flags = f"{words} --max-pixels {10**10}"
    row(name, f"`{words}`", *map(figure, command(flags, [path], path.parent / "out", threads)))
    return path.parent / "out" / path.name


def stack(folder: Path, pages: int, threads: int) -> None:
    """16-bit pages of 2048 x 2048, of which 600 make 5 GB, and one tiled page of as many pixels."""
    plane = camera("uint8", 2048).numpy().astype(np.uint16) * 16

    def page(z: int) -> np.ndarray:
        values = np.roll(plane, z, 1) + np.random.default_rng(z).integers(64, size=2048, dtype=np.uint16)
        values[z % 97 :: 97, z % 89 :: 89] = 60_000
        return values

    path, name = folder / "stack.tif", f"{pages} pages, {pages * plane.nbytes / 1e9:.1f} GB"
    options = {"dtype": np.uint16, "bigtiff": True, "photometric": "minisblack"}
    tifffile.imwrite(path, map(page, range(pages)), shape=(pages, 2048, 2048), **options)
    header("16-bit TIFF", "command", "seconds", "MB")
    near = torch.from_numpy(np.stack([page(z) for z in range(pages - 4, pages - 1)]))
    for element, expected in (("3", tm.median_filter(near[1], 3)), ("3x3x3", tm.median_filter(near, (3, 3, 3))[1])):
        result = _measured(name, f"apply median --element box:{element}", path, threads)
        np.testing.assert_array_equal(tifffile.imread(result, key=pages - 3), expected)
    assert tifffile.imread(_measured(name, "denoise --model spots", path, threads), key=pages - 3).max() < 60_000

    count = math.isqrt(pages)
    tifffile.imwrite(path, map(page, range(count**2)), shape=(2048 * count,) * 2, tile=(2048, 2048), **options)
    name = f"one tiled page, {count**2 * plane.nbytes / 1e9:.1f} GB"
    with tifffile.TiffFile(_measured(name, "apply opening --element disk:5", path, threads)) as result:
        corner = next(result.pages.first.segments(maxworkers=1, buffersize=1))[0].reshape(2048, 2048)
    np.testing.assert_array_equal(corner[:-10, :-10], tm.opening(torch.from_numpy(page(0)), tm.disk(5))[:-10, :-10])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.files", description=__doc__)
    parser.add_argument("case", choices=("many", "huge", "stack"))
    parser.add_argument("--pages", type=int, default=600, help="of the stack, which needs four times its size on disk")
    parser.add_argument("--thousands", type=int, default=20, help="the huge TIFF's side, in thousands of pixels")
    parser.add_argument("--threads", type=int, default=THREADS, help="for the huge TIFF and the stack")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.case == "many":
            many(Path(folder))
        elif options.case == "huge":
            huge(Path(folder), 1000 * options.thousands, options.threads)
        else:
            stack(Path(folder), options.pages, options.threads)


if __name__ == "__main__":
    main()
