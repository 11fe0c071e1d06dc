"""The U-Net, with or without a closing of its logits."""

import torch
from torch import Tensor, nn

import torchmorph as tm


def _block(inputs: int, outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in (inputs, outputs):
        layers += [nn.Conv2d(width, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
    return nn.Sequential(*layers)


class Joiner(nn.Module):
    """Closes logits by ellipses that it predicts, which can lie across a gap."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.predict = nn.Conv2d(width, 4, 3, padding=1)
        self.dilate = tm.nn.SoftEllipticalDilation2d(1, max_axis=5, temperature=1.0)
        self.erode = tm.nn.SoftEllipticalErosion2d(1, max_axis=5, temperature=1.0)

    def forward(self, logits: Tensor, features: Tensor) -> Tensor:
        a, b, cos, sin = self.predict(features).split(1, 1)  # of twice the angle, since half a turn changes nothing
        shapes = torch.cat([a, b - 1, torch.atan2(sin, cos) / 2], 1)
        return self.erode(self.dilate(logits, shapes), shapes)


class UNet(nn.Module):
    def __init__(self, inputs: int, width: int, levels: int, joins: bool) -> None:
        super().__init__()
        widths = [width << level for level in range(levels)]
        self.down = nn.ModuleList(map(_block, [inputs, *widths], widths))
        self.up = nn.ModuleList(_block(3 * each, each) for each in widths[-2::-1])
        self.head, self.join = nn.Conv2d(width, 1, 1), Joiner(width) if joins else None

    def forward(self, x: Tensor) -> Tensor:
        skipped: list[Tensor] = []
        for block in self.down:
            x = block(nn.functional.max_pool2d(x, 2, ceil_mode=True) if skipped else x)
            skipped.append(x)
        for block, skip in zip(self.up, skipped[-2::-1], strict=True):
            x = block(torch.cat([nn.functional.interpolate(x, skip.shape[-2:]), skip], 1))
        logits = self.head(x) - 2  # most pixels are background
        return logits if self.join is None else self.join(logits, x)
