"""Select a dashed curve from one click. A reconstruction carries the click along it, however long it is."""

import argparse
import itertools
from pathlib import Path

import torch
from _gallery import save
from torch import nn
from torch.nn.functional import binary_cross_entropy, interpolate, max_pool2d

import torchmorph as tm

HEIGHT, WIDTH, CURVES = 48, 160, 4


def scenes(count):
    """Noisy pictures of dashed curves, a click on one, that curve drawn solid, and all curves drawn solid."""

    def waves(curves, height):
        frequency, phase = 0.02 + 0.08 * torch.rand(count, curves, 1, 1), 7 * torch.rand(count, curves, 1, 1)
        return height * torch.sin(frequency * x + phase)

    y, x = torch.arange(HEIGHT)[:, None], torch.arange(WIDTH)
    middles = torch.linspace(10, HEIGHT - 11, CURVES).view(-1, 1, 1) + waves(1, 4) + waves(1, 3) + waves(CURVES, 1.5)
    curves = ((y - middles).abs() < 1).float()
    dashes = curves * ((x + torch.randint(9, (count, CURVES, 1, 1))) % 9 < 5)
    chosen = curves[torch.arange(count), torch.randint(CURVES, (count,)), None]
    click = tm.dilation(chosen * (x == torch.randint(WIDTH, (count, 1, 1, 1))), 3)
    picture = dashes.amax(1, keepdim=True) + 0.25 * torch.randn(count, 1, HEIGHT, WIDTH)
    return picture, click, chosen, curves.amax(1, keepdim=True)


def convolutions(*widths):
    pairs = itertools.pairwise(widths)
    return nn.Sequential(*(x for a, b in pairs for x in (nn.Conv2d(a, b, 3, padding=1), nn.BatchNorm2d(b), nn.ReLU())))


class Follower(nn.Module):
    """A small network says where any curve runs. The click spreads along that, as strongly as the weakest link."""

    def __init__(self):
        super().__init__()
        self.find = nn.Sequential(convolutions(1, 8, 8, 8, 8), nn.Conv2d(8, 1, 1), nn.Sigmoid())

    def forward(self, picture, click):
        return tm.reconstruction(click, paths := self.find(picture)), paths


class UNet(nn.Module):
    def __init__(self):
        super().__init__()
        self.down = nn.ModuleList(convolutions(a, b, b) for a, b in ((2, 8), (8, 16), (16, 32), (32, 64)))
        self.up = nn.ModuleList(convolutions(3 * width, width, width) for width in (32, 16, 8))
        self.head = nn.Conv2d(8, 1, 1)

    def forward(self, picture, click):
        skipped = [x := self.down[0](torch.cat([picture, click], 1))]
        for down in self.down[1:]:
            skipped.append(x := down(max_pool2d(x, 2)))
        for up, skip in zip(self.up, skipped[-2::-1], strict=True):
            x = up(torch.cat([interpolate(x, skip.shape[-2:]), skip], 1))
        return (self.head(x) - 2).sigmoid(), None


def dice(found, truth):
    return (2 * (found * truth).sum((1, 2, 3)) / (found + truth).sum((1, 2, 3))).mean()


def trained(network, steps, guides_paths):
    optimiser = torch.optim.Adam(network.to(memory_format=torch.channels_last).parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, steps)
    for _ in range(steps):
        picture, click, chosen, curves = scenes(8)
        found, paths = network(picture, click)
        loss = 1 - dice(found, chosen) + binary_cross_entropy(found, chosen)
        # A reconstruction sends most of its gradient to a few weakest links. This loss teaches every pixel.
        loss = loss + 10 * binary_cross_entropy(paths, curves) if guides_paths else loss
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.eval().requires_grad_(False)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=600, help="for each network; the default takes a few minutes")
parser.add_argument("-o", "--output", type=Path, default=Path("out/one_click.png"))
options = parser.parse_args()
torch.manual_seed(0)
picture, click, chosen, _ = scenes(200)
shown = (255 * torch.where(click[0] > 0, torch.tensor([1, 0.6, 0])[:, None, None], picture[0].clamp(0, 1))).byte()
panels = {"dashed curves, and a click": shown, "the curve that is meant": chosen[0, 0]}
for name, kind, guides_paths in (
    ("U-Net", UNet, False),
    ("reconstruction, no pixel loss", Follower, False),
    ("reconstruction", Follower, True),
):
    network = trained(kind(), options.steps, guides_paths)
    found, paths = network(picture, click)
    weights, score = sum(x.numel() for x in network.parameters()), dice(found.round(), chosen)
    panels |= {"where the small network sees curves": paths[0, 0]} if guides_paths else {}
    panels[f"{name}: {weights:,} weights, Dice {score:.2f}"] = found[0, 0]
    print(name, weights, f"{score:.3f}")
save(panels, 2, options.output, font_size=9)
