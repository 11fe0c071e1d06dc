"""Trains one network for a fixed amount of CPU time, scores it, and keeps both."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path

import torch
from safetensors.torch import load_model, save_model
from torch import Tensor

import torchmorph as tm

from .data import CONDITIONS, Picture, Splits
from .fronts import FRONTS
from .networks import UNet
from .scores import scores

CROP, BATCH = 64, 8

#: What is done to the logits of a trained network. Neither has been tuned.
AFTERWARDS: dict[str, Callable[[Tensor], Tensor]] = {
    "nothing": lambda logits: logits,
    "closing": lambda logits: tm.closing(logits, tm.ellipses(logits.sigmoid(), 6)),
    "area": lambda logits: tm.area_opening(logits, 50),
}


@dataclass(frozen=True)
class Run:
    seconds: float
    width: int = 8
    levels: int = 3
    lr: float = 0.01
    front: str = "plain"
    joins: bool = False
    cl_dice: bool = False
    pictures: int = 0  # how many to train on, or 0 for all
    seed: int = 0


def _batch(planes: list[Tensor]) -> Tensor:
    """Crops in any of the eight orientations."""
    crops = []
    for i in torch.randint(len(planes), (BATCH,)).tolist():
        y, x, turn = (int(torch.randint(n, ())) for n in (*(side - CROP + 1 for side in planes[i].shape[1:]), 8))
        crop = planes[i][:, y : y + CROP, x : x + CROP].rot90(turn, (1, 2))
        crops.append(crop.flip(2) if turn >= 4 else crop)
    return torch.stack(crops)


def _loss(logits: Tensor, truth: Tensor, cl_dice: bool) -> Tensor:
    entropy, probabilities = torch.nn.functional.binary_cross_entropy_with_logits(logits, truth), logits.sigmoid()
    if cl_dice:
        return entropy + tm.cl_dice_loss(probabilities, truth, 5, dice_weight=0.5)
    return entropy + 1 - (2 * (probabilities * truth).sum() + 1) / (probabilities.sum() + truth.sum() + 1)


class Study:
    """Whatever is in `out` is not made again, so a study that was interrupted goes on."""

    def __init__(self, splits: Splits, out: Path) -> None:
        self.splits, self.out = splits, out
        self._shown: dict[tuple[int, str, str], tuple[Tensor, float]] = {}

    def _front(self, picture: Picture, front: str, condition: str = "clean") -> tuple[Tensor, float]:
        """The input of a network, and the time that it took."""
        if (key := (id(picture), front, condition)) not in self._shown:
            grey, start = CONDITIONS[condition](picture.grey), time.process_time()
            self._shown[key] = FRONTS[front](grey), time.process_time() - start
        return self._shown[key]

    def _path(self, run: Run, suffix: str) -> Path:
        return self.out / f"{'-'.join(map(str, astuple(run)))}{suffix}"

    def _train(self, run: Run, network: UNet) -> int:
        """The time of the front counts. The seed also chooses the pictures, which all arms then share."""
        order = torch.randperm(len(self.splits.training), generator=torch.Generator().manual_seed(run.seed))
        pictures = [self.splits.training[i] for i in order[: run.pictures or None]]
        planes = [torch.cat([self._front(x, run.front)[0], x.truth]) for x in pictures]
        seconds = run.seconds - sum(self._front(x, run.front)[1] for x in pictures)
        optimiser, steps, done, start = torch.optim.AdamW(network.parameters()), 0, 0.0, time.process_time()
        while done < 1:
            optimiser.param_groups[0]["lr"] = run.lr * min((steps + 1) / 30, (1 + math.cos(math.pi * done)) / 2)
            batch = _batch(planes)
            optimiser.zero_grad()
            logits = network(batch[:, :-1].contiguous(memory_format=torch.channels_last))
            _loss(logits, batch[:, -1:], run.cl_dice).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            steps, done = steps + 1, (time.process_time() - start) / max(seconds, 1e-9)
        return steps

    def network(self, run: Run) -> UNet:
        torch.manual_seed(run.seed)
        inputs, path = len(self._front(self.splits.training[0], run.front)[0]), self._path(run, ".safetensors")
        network = UNet(inputs, run.width, run.levels, run.joins)
        if path.exists():
            load_model(network, path)
        else:
            steps = self._train(run, network.to(memory_format=torch.channels_last))
            self._path(run, ".steps").write_text(str(steps))
            save_model(network.to(memory_format=torch.contiguous_format), str(path.with_suffix(".part")))
            path.with_suffix(".part").replace(path)
        return network.to(memory_format=torch.channels_last).eval()

    def logits(self, run: Run, pictures: list[Picture], condition: str = "clean") -> list[Tensor]:
        network = self.network(run)
        with torch.no_grad():
            return [network(self._front(x, run.front, condition)[0][None])[0] for x in pictures]

    def result(self, run: Run, part: str = "test", condition: str = "clean", then: str = "nothing") -> dict[str, float]:
        """The scores at a probability of one half, and the number of steps."""
        path = self._path(run, f".{part}.{condition}.{then}.json")
        if not path.exists():
            pictures = getattr(self.splits, part)
            masks = [AFTERWARDS[then](x) > 0 for x in self.logits(run, pictures, condition)]
            path.write_text(json.dumps(scores(masks, pictures, self.splits.tolerance, condition == "clean")))
        return {**json.loads(path.read_text()), "steps": int(self._path(run, ".steps").read_text())}
