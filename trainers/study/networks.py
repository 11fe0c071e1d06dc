"""The U-Net, with or without a learnt morphological filter in front."""

import torch
from torch import Tensor, nn

import torchmorph as tm


def _block(inputs: int, outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in (inputs, outputs):
        layers += [nn.Conv2d(width, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers)


class UNet(nn.Module):
    def __init__(self, width: int, levels: int, is_dynamic: bool) -> None:
        super().__init__()
        widths = [width << level for level in range(levels)]
        self.down = nn.ModuleList(map(_block, [1, *widths], widths))
        self.up = nn.ModuleList(_block(3 * each, each) for each in widths[-2::-1])
        self.head = nn.Conv2d(width, 1, 1)
        self.first = tm.nn.DynamicMRL2d(1, width=8) if is_dynamic else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        skipped: list[Tensor] = []
        x = self.first(x)
        for block in self.down:
            x = block(nn.functional.max_pool2d(x, 2, ceil_mode=True) if skipped else x)
            skipped.append(x)
        for block, skip in zip(self.up, skipped[-2::-1], strict=True):
            x = block(torch.cat([nn.functional.interpolate(x, skip.shape[-2:]), skip], 1))
        return self.head(x) - 2  # most pixels are background
