"""The last part of the training of `pretrained("impulse")`: long, with large batches, and meant for a GPU.

A step is thousands of small kernels. So a CUDA graph replays them, while the optimiser works on the CPU.
"""

import copy
import itertools
import math
import os
import random
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.utils import clip_grad_norm_, parameters_to_vector
from torch.utils.data import DataLoader, IterableDataset
from tqdm import tqdm

import torchmorph as tm
from torchmorph.models.adaptive_stage import LIGHT_STAGES, NO_HINTS, is_light, restored
from torchmorph.training.soap import Soap

from . import graphics, pictures
from .common import PHOTOS, files, options
from .impulse_noise import Spoilt, loss

STEPS, _RATE, _WARMUP = 10_000, 0.002, 200
_LIGHT, _HEAVY = 64, 64  # crops in a batch that get the first stages, and all of them


def _tiles(photos: Path, count: int, seed: int) -> Tensor:
    """Crisper and grainier than those of the first part."""
    shots = pictures.photographs(files(photos, "*.png"))[0]
    of_shots = {pictures.variation: 0.3, pictures.crisp: 0.4, pictures.grainy: 0.06}
    shares = {partial(make, shots): share for make, share in of_shots.items()}
    drawn = {pictures.dead_leaves: 0.13, graphics.text: 0.055, graphics.drawing: 0.02, graphics.regions: 0.035}
    return pictures.tiles(shares | drawn, count, 1, seed)


def _hints(planes: Tensor) -> Tensor:
    return planes[:, -1, 0, : len(NO_HINTS)]


class _Batches(IterableDataset):
    def __init__(self, tiles: Tensor) -> None:
        self._sets = Spoilt(tiles), Spoilt(tiles, is_finish=True)

    def __iter__(self) -> Iterator[list[Tensor]]:
        light, heavy = [], []
        while True:
            while len(light) < _LIGHT or len(heavy) < _HEAVY:
                pair = random.choice(random.choice(self._sets))
                (light if is_light(_hints(pair[0][None])) else heavy).append(pair)
            yield [torch.stack(each) for each in zip(*light[:_LIGHT], *heavy[:_HEAVY], strict=True)]
            light, heavy = light[_LIGHT : 2 * _LIGHT], heavy[_HEAVY : 2 * _HEAVY]


def batches(photos: Path, count: int, workers: int) -> Iterator[list[Tensor]]:
    """From so many tiles. Workers are forked, which is safe only before torch has started its threads."""
    if not workers:
        return iter(_Batches(_tiles(photos, count, 2)))
    with ProcessPoolExecutor(workers) as pool:
        tiles = torch.cat([*pool.map(partial(_tiles, photos, math.ceil(count / workers)), range(2, 2 + workers))])
    return iter(DataLoader(_Batches(tiles), None, num_workers=workers))


def _replayed(function: Callable[..., Tensor], inputs: list[Tensor], device: torch.device) -> Callable[..., Tensor]:
    if device.type != "cuda":
        return function
    inputs, graph, side = [x.to(device) for x in inputs], torch.cuda.CUDAGraph(), torch.cuda.Stream()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        for _ in range(3):
            function(*inputs)
    with torch.cuda.graph(graph, stream=side):
        output = function(*inputs)

    def replay(*given: Tensor) -> Tensor:
        for place, values in zip(inputs, given, strict=True):
            place.copy_(values)
        graph.replay()
        return output.cpu()

    return replay


def polish(model: tm.models.MRLNet, data: Iterator[list[Tensor]], steps: int, file: Path) -> None:
    """In place. The model is saved now and then."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    twin, parameters = copy.deepcopy(model).requires_grad_().to(device), list(model.parameters())
    sizes, optimizer = [x.numel() for x in parameters], Soap(parameters, _RATE)

    def gradient(weights: Tensor, planes: Tensor, target: Tensor) -> Tensor:
        """With the loss at its end."""
        for parameter, values in zip(twin.parameters(), weights.split(sizes), strict=True):
            parameter.detach().copy_(values.view_as(parameter))
        parts = zip((LIGHT_STAGES, None), planes.split([_LIGHT, _HEAVY]), strict=True)
        value = loss(torch.cat([restored(twin.cascade[:depth], x[:, :-1], _hints(x)) for depth, x in parts]), target)
        slopes = torch.autograd.grad(value, list(twin.parameters()), materialize_grads=True)
        return torch.cat([x.flatten() for x in (*slopes, value.detach())])

    run = _replayed(gradient, [parameters_to_vector(parameters).detach(), *next(data)], device)
    for step, batch in enumerate(bar := tqdm(itertools.islice(data, steps), total=steps, mininterval=10), 1):
        *slopes, value = run(parameters_to_vector(parameters).detach(), *batch).split([*sizes, 1])
        for parameter, slope in zip(parameters, slopes, strict=True):
            parameter.grad = slope.view_as(parameter)
        if clip_grad_norm_(parameters, 100).isfinite():
            optimizer.param_groups[0]["lr"] = _RATE * min(step / _WARMUP, 1) * math.cos(math.pi / 2 * step / steps) ** 2
            optimizer.step()
        bar.set_postfix(loss=value.item(), refresh=False)
        if step % 1000 == 0 or step == steps:
            tm.save(model, file)


if __name__ == "__main__":
    chosen = options("polish", __doc__, STEPS, photos=PHOTOS, model="the file that trainers.impulse wrote")
    torch.manual_seed(0)
    source = batches(chosen.photos, round(3.2 * chosen.steps), min(os.cpu_count() or 1, 8))
    polish(tm.load(chosen.model), source, chosen.steps, chosen.out / "impulse.safetensors")
