"""Filter a volume in chunks with Dask's map_overlap. With a distributed scheduler, the chunks go to many machines."""

import argparse
from pathlib import Path

import dask.array as da
import numpy as np
import skimage.data
import torch
from _gallery import save

import torchmorph as tm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("out/dask_volume.png"))
output = parser.parse_args().output

RADIUS = 2


def cleaned(chunk: np.ndarray) -> np.ndarray:
    median = tm.median_filter(torch.tensor(chunk), (3, 3, 3))
    return tm.opening(median, tm.ball(RADIUS)).numpy()


torch.manual_seed(0)
blobs = torch.from_numpy(skimage.data.binary_blobs(96, 0.15, n_dim=3, rng=0)) * 0.6 + 0.2
volume = tm.training.impulse_noise(blobs, 0.3).numpy()

# A real volume would come from da.from_zarr, and go to .to_zarr. The depth is the median's reach and twice the ball's.
# With boundary="none", Dask adds no border of its own, so the operators' rules hold at the volume's faces.
chunks = da.from_array(volume, chunks=48)
result = chunks.map_overlap(cleaned, depth=1 + 2 * RADIUS, boundary="none", meta=volume[:0, :0, :0]).compute()
assert np.array_equal(result, cleaned(volume))

save(
    {"a slice": torch.from_numpy(volume[48]), "median and opening, in 8 chunks": torch.from_numpy(result[48])},
    2,
    output,
)
