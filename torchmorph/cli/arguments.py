"""The commands, their flags and their help."""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ..support.formats import MAX_PIXELS, SUFFIXES
from ..support.units import UNITS
from ..support.version import __version__

OPERATORS = (
    "erosion", "dilation", "opening", "closing", "median", "mean", "gradient", "white_tophat", "black_tophat",
    "opening_by_reconstruction", "closing_by_reconstruction", "remove_outliers", "mode", "area_opening",
    "area_closing", "fill_holes", "clear_border", "domes", "basins", "watershed", "label", "keep_largest",
    "distance_transform", "thin", "skeleton", "expand", "boundaries", "threshold", "split", "peaks", "renumber",
    "hysteresis",
)  # fmt: skip

#: The flags of `apply` that only some operators take.
OPERATOR_DEFAULTS = {
    **{"element": "box:3", "iterations": 1},
    **dict.fromkeys(("smoothing", "threshold", "polarity", "unit", "connectivity", "area", "height", "count")),
    **dict.fromkeys(("distance", "prune", "depth", "markers", "low", "high")),
}

ELEMENTS = """elements:
  box:5  box:3x7  disk:5  diamond:3  octagon:4
  box:3x3x3  ball:4 for stacks; the first size runs through the pages
  line:15,30        a length, and degrees clockwise from the horizontal
  regse:25          that many connected pixels, the most like the centre
  amoebas:5,0.1     a radius, and the cost of a grey level of the file
  ellipses:8        along the structure, with semi-axes that add up to this
  ganse:20          all that is connected within so many grey levels of the file
"""

_EXIT_CODES = """
exit codes: 0 all done; 1 some files failed, and the others are done; 2 refused, and nothing written; 130 interrupted;
129 hung up; 143 terminated
"""


class Usual(int):
    """The default of a flag for the models mrl and mrlnet. A multiscale model has one of its own."""


def _number(kind: Callable[[str], float], least: float, most: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not (least <= (value := kind(text)) <= most and math.isfinite(value)):
            bounds = f"from {least} to {most}" if most < math.inf else f"at least {least}"
            raise argparse.ArgumentTypeError(f"must be {bounds}, got {text}")
        return value

    return number


def _threshold(text: str) -> float | str:
    try:
        return "otsu" if text.lower() == "otsu" else _number(float, -math.inf)(text)
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"must be otsu or a finite number, got {text}") from None


def _levels(text: str) -> tuple[float, float]:
    try:
        black, white = map(float, text.split(":"))
    except ValueError:
        black = white = math.nan
    if not 0 < white - black < math.inf:
        raise argparse.ArgumentTypeError(f"must be BLACK:WHITE with the smaller first, such as 0:4095, got {text}")
    return black, white


def _parser() -> argparse.ArgumentParser:
    raw, count = argparse.RawDescriptionHelpFormatter, _number(int, 1)
    parser = argparse.ArgumentParser(
        "torchmorph",
        description="Train denoisers on pictures, filter them, and measure their objects.\n"
        "It takes PNG, TIFF, JPEG, BMP, WebP, .npy, FITS, NIfTI and DICOM files.",
        epilog="""examples:
  torchmorph denoise scans -o cleaned
  torchmorph train noisy clean -o model.safetensors
  torchmorph apply opening scans -o opened --element disk:5
  torchmorph measure cells -o cells.csv
"""
        + _EXIT_CODES,
        formatter_class=raw,
    )
    parser.add_argument("--version", action="version", version=f"torchmorph {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, examples: str, more: str = "") -> Callable[..., object]:
        epilog = (
            more + "examples:\n" + "".join(f"  torchmorph {name} {line.strip()}\n" for line in examples.splitlines())
        )
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog + _EXIT_CODES,
            formatter_class=raw,
            allow_abbrev=False,
        )
        if name != "info":
            shared = sub.add_argument_group("shared options").add_argument
            shared("--device", default="cpu", help="cpu, cuda, cuda:1 and so on (default: cpu)")
            shared("--threads", type=count, metavar="N", help="CPU threads (default: torch's)")
            shared(
                "--max-pixels",
                type=count,
                default=MAX_PIXELS,
                metavar="N",
                help=f"refuse a larger file (default: {MAX_PIXELS:,})",
            )
            shared("-r", "--recursive", action="store_true", help="also look in the folders within folders")
            shared("-q", "--quiet", action="store_true", help="show no progress; errors are still shown")
            shared(
                "--nodata", type=float, metavar="VALUE", help="the value of missing pixels (default: each file's own)"
            )
            if name != "evaluate":
                usual = "half of the machine's" if name == "train" else "0.5 for each file"
                shared(
                    "--memory",
                    type=_number(float, 1e-9),
                    metavar="GB",
                    help=f"pixels beyond this wait on the disk of the output (default: {usual})",
                )
            if name not in ("apply", "measure"):
                shared(
                    "--levels",
                    type=_levels,
                    metavar="BLACK:WHITE",
                    help="the files' range of values (default: worked out from each)",
                )
        return sub.add_argument

    def batch(add: Callable[..., object]) -> None:
        add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
        add("-o", "--output", type=Path, required=True, metavar="OUT_DIR", help="the folder for the results")
        add(
            "--format",
            choices=[suffix[1:] for suffix in SUFFIXES if SUFFIXES[suffix] != "DICOM" and suffix != ".fits.fz"],
            help="write this format (default: each file's own)",
        )
        add("--overwrite", action="store_true", help="replace results that exist; inputs are never replaced")
        add("--skip-existing", action="store_true", help="leave results that exist, to go on with a batch")
        add(
            "--extensions",
            type=lambda text: [name.strip() for name in text.split(",")],
            metavar="NAMES",
            help="the images of FITS files to filter, such as SCI or 1,4, or all (default: all for apply; all but "
            "errors and flags for denoise)",
        )
        add("--filter-alpha", action="store_true", help="take a channel that is tagged as alpha for data like the rest")

    model = {
        "metavar": "MODEL",
        "help": "impulse, impulse-rgb, spots, spikes, mixed, mixed-rgb, or a file from train (default: auto, which "
        "chooses one of the first four, or none, for each picture)",
    }
    pairs = "Pairs match by what their names have in common, in two folders or one. A clean file may serve many.\n\n"
    pair_by = {
        "choices": ("name", "order"),
        "default": "name",
        "help": "order pairs the files as they sort (default: name)",
    }

    connectivity = {
        "type": int,
        "choices": (1, 2, 3),
        "help": "along how many axes neighbours may differ (default: all)",
    }

    add = command(
        "train",
        "train a denoiser on pairs of pictures, on clean ones and a noise, or on noisy ones alone",
        """noisy clean -o model.safetensors --plot training.png
        noisy clean -o model.safetensors --minutes 10
        --clean photos --noise impulse:0.1 -o model.safetensors
        --noisy scans -o model.safetensors
        --noisy exposures --repeated -o model.safetensors
        noisy clean -o filter.safetensors --model mrl --method lms""",
        pairs,
    )
    add("noisy", nargs="?", type=Path, metavar="NOISY_DIR", help="the noisy pictures, or both kinds")
    add("paired", nargs="?", type=Path, metavar="CLEAN_DIR", help="the clean ones")
    add("--clean", type=Path, metavar="DIR", help="clean pictures alone, to use with --noise")
    add("--noisy", type=Path, dest="unpaired", metavar="DIR", help="noisy pictures, with no clean ones")
    add("--repeated", action="store_true", help="those of a folder, or the pages of a stack, show one still scene")
    add(
        "--noise",
        action="append",
        help="such as impulse:0.1, poisson:10..100 or gaussian:0.02+impulse:0.1; repeat it for a mixture",
    )
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the model file to write")
    add(
        "--model",
        choices=("mrl", "mrlnet", "multiscale"),
        help="one filter, a small network, or the best one (default: multiscale, but mrl for lms)",
    )
    add("--method", choices=("adam", "lms"), default="adam", help="(default: adam)")
    add(
        "--steps",
        type=count,
        metavar="N",
        help="updates to make (default: 3000; 2000 for mrlnet, 500 for mrl)",
    )
    add(
        "--lr",
        type=_number(float, 1e-12),
        help="the learning rate (default: by the start; 0.004 for mrlnet, 0.02 for mrl, 0.01 for lms)",
    )
    add(
        "--batch-size",
        type=count,
        default=Usual(16),
        metavar="N",
        help="crops in a step, over all processes (default: by the data; 16 for mrl and mrlnet)",
    )
    add(
        "--crop",
        type=count,
        default=Usual(36),
        metavar="N",
        help="their side (default: by the data; 36 for mrl and mrlnet)",
    )
    add("--loss", choices=("mse", "l1", "charbonnier", "psnr"), default="psnr", help="(default: psnr)")
    add("--kernel-size", type=_number(int, 1, 63), default=3, metavar="N", help="the window of mrl (default: 3)")
    add(
        "--validation",
        type=_number(float, 0, 0.9),
        default=0.1,
        metavar="SHARE",
        help="the most of the pictures to hold out (default: 0.1)",
    )
    add("--seed", type=_number(int, 0, 2**63 - 1), default=0, help="(default: 0)")
    add("--plot", type=Path, metavar="PICTURE", help="draw the loss, the learnt elements, and before and after")
    add("--resume", action="store_true", help="go on from MODEL.checkpoint, which an interrupted run leaves")
    add("--overwrite", action="store_true", help="replace the model, the plot and the checkpoint if they exist")
    add("--minutes", type=_number(float, 1e-6), help="train for this long, rather than for a number of steps")
    add(
        "--start",
        metavar="MODEL",
        help="a shipped model or a file to start from, or none (default: mixed or mixed-rgb)",
    )
    add(
        "--ndim",
        type=int,
        choices=(1, 2, 3),
        help="3 takes a stack as a volume, and 1 each row as a signal (default: 2)",
    )
    add("--pair-by", **pair_by)

    add = command(
        "denoise",
        "remove impulse noise, hot pixels and spots, or with a model the noise in every pixel",
        """scans -o cleaned
        frames -o cleaned --model spots --save-mask
        photos -o cleaned --model mixed-rgb
        a.png b.tif -o cleaned --model model.safetensors""",
    )
    batch(add)
    add("--model", **model)
    add("--bad", type=Path, metavar="FILE", help="a picture that is not black at pixels that are known to be wrong")
    add(
        "--sensitivity",
        type=_number(float, 0.001, 1000),
        metavar="X",
        help="above 1, fainter outliers go too (default: 1)",
    )
    add(
        "--save-mask",
        nargs="?",
        const=True,
        type=Path,
        metavar="DIR",
        help="also write NAME.tif, which is white where a pixel changed, to this folder (default: OUT_DIR/masks)",
    )

    add = command(
        "apply",
        "apply a morphological operator to pictures",
        """opening scans -o opened --element disk:5
        median scans -o smooth --element regse:25 --smoothing 1
        median stacks -o smooth --element ball:1.5 --unit um
        area_opening masks -o clean --labels --area 50
        distance_transform masks -o distances --format tif
        split nuclei -o cells --threshold otsu
        watershed edges -o basins --markers seeds""",
        ELEMENTS + "\n",
    )
    add(
        "operator",
        type=lambda text: text.replace("-", "_"),
        choices=OPERATORS,
        metavar="OPERATOR",
        help=", ".join(OPERATORS),
    )
    batch(add)
    add("--element", default="box:3", help="see below (default: box:3)")
    add("--smoothing", type=_number(float, 0), metavar="SIGMA", help="blur what an adaptive element follows")
    add("--iterations", type=count, default=1, metavar="N", help="(default: 1)")
    add(
        "--threshold",
        type=_threshold,
        metavar="VALUE",
        help="first make a mask of the pixels above this value, or with otsu above Otsu's threshold; for peaks, what "
        "they must exceed; for remove_outliers, how far from the median a pixel may be (default: four deviations of "
        "the noise)",
    )
    add("--polarity", choices=("bright", "dark", "both"), help="which outliers it removes (default: both)")
    add("--labels", action="store_true", help="each value is an object and 0 the background; a palette is kept")
    add("--ndim", type=int, choices=(2, 3), help="3 takes a stack as a volume (default: the element's, or 2)")
    add(
        "--unit",
        choices=(*UNITS, "file"),
        metavar="UNIT",
        help=f"of radii and distances, by each file's calibration: {', '.join(UNITS)}, "
        "or file for its own (default: pixels)",
    )
    add("--connectivity", **connectivity)
    add("--area", type=count, metavar="PIXELS", help="the least that area_opening and area_closing keep")
    add("--height", type=_number(float, 0), help="of domes, basins and the watershed's pits, in the file's values")
    add("--low", type=_number(float, -math.inf), metavar="VALUE", help="hysteresis keeps the pieces above this value")
    add("--high", type=_number(float, -math.inf), metavar="VALUE", help="that somewhere rise above this one")
    add("--count", type=count, metavar="N", help="how many components keep_largest keeps (default: 1)")
    add("--distance", type=_number(float, 0), help="how far expand grows labels, and how far apart peaks lie")
    add(
        "--depth",
        type=_number(float, 0),
        help="by how much an object's radius must exceed its neck's for split to cut it off (default: 2)",
    )
    add(
        "--markers",
        type=Path,
        metavar="PATH",
        help="where the watershed starts: a mask or label map, or a folder with one of each input's name",
    )
    add(
        "--prune", type=_number(int, 0), metavar="PIXELS", help="the longest side branch that thin removes (default: 0)"
    )

    add = command(
        "measure",
        "write a table with a row for each object of label maps or masks",
        """cells -o cells.csv
        cells -o cells.csv --image nuclei --unit um
        nuclei -o cells.csv --threshold otsu
        organs.nii.gz -o organs.csv --labels""",
        "Each value of a label map is an object, and so is each connected piece of a mask: a file of 0 and 1, or of 0 "
        "and white.\n\n",
    )
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    add("-o", "--output", type=Path, required=True, metavar="TABLE", help="the CSV file to write")
    add("--overwrite", action="store_true", help="replace the table if it exists")
    add(
        "--image",
        type=Path,
        metavar="PATH",
        help="add the mean, min and max of this picture, or of the one of each input's name in this folder",
    )
    add(
        "--threshold",
        type=_threshold,
        metavar="VALUE",
        help="the inputs are pictures, whose objects lie above this value, or with otsu above Otsu's threshold",
    )
    add("--labels", action="store_true", help="each value is one object, even in a file that looks like a mask")
    add("--connectivity", **connectivity)
    add(
        "--ndim",
        type=int,
        choices=(2, 3),
        help="3 takes a stack as a volume (default: 3 if the file gives the distance between its pages, or else 2)",
    )
    add(
        "--unit",
        choices=(*UNITS, "file", "pixel"),
        metavar="UNIT",
        help=f"of lengths: {', '.join(UNITS)}, file or pixel (default: each file's own, or else pixel)",
    )

    add = command(
        "evaluate",
        "score a denoiser on pairs of pictures, beside the median",
        "noisy clean --model model.safetensors --json",
        pairs,
    )
    add("noisy", type=Path, metavar="NOISY_DIR", help="the noisy pictures, or both kinds")
    add("paired", nargs="?", type=Path, metavar="CLEAN_DIR", help="the clean ones")
    add("--model", **model)
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--pair-by", **pair_by)

    add = command("info", "show versions, backends and devices", " \n--check --device cuda")
    add("--check", action="store_true", help="also test and time each family of kernels; exits with 1 if one fails")
    add("--device", help="the device to check: cpu, cuda, cuda:1 and so on (default: cuda if there is one)")
    return parser


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    words: list[str] = []
    for word in sys.argv[1:] if arguments is None else arguments:  # argparse takes -1024:3071 and -1e9 for flags
        is_value = (
            words[-1:] in (["--levels"], ["--nodata"], ["--threshold"], ["--low"], ["--high"])
            and word.startswith("-")
            and not word.startswith("--")
        )
        words.append(f"{words.pop()}={word}" if is_value else word)
    return _parser().parse_args(words)
