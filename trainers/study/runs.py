"""Trains one network for a fixed amount of CPU time, scores it, and keeps both."""

import functools
import json
import math
import time
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors.torch import load_model, save_model
from torch import Tensor

import torchmorph as tm

from .data import Splits, with_impulses
from .fronts import FRONTS
from .networks import UNet
from .scores import score

CROP, BATCH = 64, 8
_DRAWS = 3  # of impulses on each training picture, and as many copies without


@dataclass(frozen=True)
class Run:
    seconds: float
    width: int = 8
    levels: int = 3
    lr: float = 0.01
    front: str = "plain"
    is_dynamic: bool = False
    sees_impulses: bool = False
    cl_dice: float = 0  # its share of the Dice loss's place
    connectivity: float = 0  # the weights of two further losses
    recall: float = 0
    seed: int = 0


class Decision(NamedTuple):
    """How logits become a mask: the pieces above `low` that rise above `high`, and have at least `area` pixels."""

    low: float = 0
    high: float = -math.inf
    area: int = 1
    closes: bool = False  # whether the logits are first closed by ellipses

    def mask(self, logits: Tensor) -> Tensor:
        logits = tm.closing(logits, tm.ellipses(logits.sigmoid(), 6)) if self.closes else logits
        return tm.area_opening(tm.hysteresis(logits, self.low, max(self.low, self.high)), self.area)


def _batch(planes: list[Tensor]) -> Tensor:
    """Crops in any of the eight orientations."""
    crops = []
    for i in torch.randint(len(planes), (BATCH,)).tolist():
        y, x, turn = (int(torch.randint(n, ())) for n in (*(side - CROP + 1 for side in planes[i].shape[1:]), 8))
        crop = planes[i][:, y : y + CROP, x : x + CROP].rot90(turn, (1, 2))
        crops.append(crop.flip(2) if turn >= 4 else crop)
    return torch.stack(crops)


def _loss(logits: Tensor, truth: Tensor, run: Run) -> Tensor:
    loss, probabilities = torch.nn.functional.binary_cross_entropy_with_logits(logits, truth), logits.sigmoid()
    if run.cl_dice:
        loss = loss + tm.cl_dice_loss(probabilities, truth, 5, dice_weight=1 - run.cl_dice)
    else:
        loss = loss + 1 - (2 * (probabilities * truth).sum() + 1) / (probabilities.sum() + truth.sum() + 1)
    for weight, function in ((run.connectivity, tm.connectivity_loss), (run.recall, tm.skeleton_recall_loss)):
        loss = loss + weight * function(probabilities, truth) if weight else loss
    return loss


class Study:
    """Whatever is in `out` is not made again, so a study that was interrupted goes on."""

    def __init__(self, splits: Splits, out: Path) -> None:
        self.splits, self.out = splits, out
        self.logits = functools.lru_cache(12)(self._logits)

    def _path(self, run: Run, suffix: str) -> Path:
        return self.out / f"{'-'.join(map(str, astuple(run)))}{suffix}"

    def _train(self, run: Run, network: UNet) -> int:
        """The time of the front counts."""
        start, pictures = time.process_time(), self.splits.training
        planes = [torch.cat([FRONTS[run.front](x.grey), x.truth]) for x in pictures]
        if run.sees_impulses:
            draws = [(with_impulses(x.grey, draw), x.truth) for x in pictures for draw in range(_DRAWS)]
            planes = _DRAWS * planes + [torch.cat([FRONTS[run.front](grey), truth]) for grey, truth in draws]
        seconds = run.seconds - (time.process_time() - start)
        optimiser, steps, done, start = torch.optim.AdamW(network.parameters()), 0, 0.0, time.process_time()
        while done < 1:
            optimiser.param_groups[0]["lr"] = run.lr * min((steps + 1) / 30, (1 + math.cos(math.pi * done)) / 2)
            batch = _batch(planes)
            optimiser.zero_grad()
            logits = network(batch[:, :-1].contiguous(memory_format=torch.channels_last))
            _loss(logits, batch[:, -1:], run).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            steps, done = steps + 1, (time.process_time() - start) / max(seconds, 1e-9)
        return steps

    def network(self, run: Run) -> UNet:
        torch.manual_seed(run.seed)
        network, path = UNet(run.width, run.levels, run.is_dynamic), self._path(run, ".safetensors")
        if path.exists():
            load_model(network, path)
        else:
            steps = self._train(run, network.to(memory_format=torch.channels_last))
            self._path(run, ".steps").write_text(str(steps))
            save_model(network.to(memory_format=torch.contiguous_format), str(path.with_suffix(".part")))
            path.with_suffix(".part").replace(path)
        return network.to(memory_format=torch.channels_last).eval()

    def _logits(self, run: Run, part: str, is_noisy: bool) -> list[Tensor]:
        network, pictures = self.network(run), getattr(self.splits, part)
        with torch.no_grad():
            return [
                network(FRONTS[run.front](with_impulses(x.grey) if is_noisy else x.grey)[None])[0] for x in pictures
            ]

    def result(self, name: str, run: Run, decision: Decision, part: str = "test", is_noisy: bool = False) -> float:
        """A score, or the number of `"steps"`."""
        path, key = self._path(run, ".json"), f"{name} {part} {is_noisy} {tuple(decision)}"
        known = json.loads(path.read_text()) if path.exists() else {}
        if key not in known:
            masks, pictures = map(decision.mask, self.logits(run, part, is_noisy)), getattr(self.splits, part)
            steps = int(self._path(run, ".steps").read_text())
            known[key] = steps if name == "steps" else score(name, list(masks), pictures, self.splits.tolerance)
            path.with_suffix(".part").write_text(json.dumps(known))
            path.with_suffix(".part").replace(path)
        return known[key]
