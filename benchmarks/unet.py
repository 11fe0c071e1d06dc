"""The rival of `train_denoiser`: a residual U-Net of three levels and 79,000 weights, with a tuned recipe."""

import math
import time
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

_CROP, _BATCH_SIZE, _LR = 48, 4, 0.003


def _conv(inputs: int, outputs: int) -> nn.Module:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


class _Plus(nn.Sequential):
    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)


class UNet(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        bottom = _Plus(nn.ReLU(), _conv(48, 48), nn.ReLU(True), _conv(48, 48))
        low = _Plus(nn.Conv2d(32, 48, 2, 2), bottom, nn.ConvTranspose2d(48, 32, 2, 2))
        before, after = (_Plus(nn.ReLU(), _conv(32, 32)) for _ in range(2))
        middle = _Plus(nn.Conv2d(16, 32, 2, 2), before, low, after, nn.ConvTranspose2d(32, 16, 2, 2))
        self.layers = nn.Sequential(
            *(_conv(channels, 16), nn.ReLU(True), middle, nn.ReLU(True)),
            *(_conv(16, 16), nn.ReLU(True), _conv(16, channels)),
        ).to(memory_format=torch.channels_last)
        for parameter in self.layers[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, image: Tensor) -> Tensor:
        rows, columns = image.shape[-2:]
        centred = nn.functional.pad(2 * image - 0.9, (0, -columns % 4, 0, -rows % 4), "replicate")
        return image + self.layers(centred.contiguous(memory_format=torch.channels_last))[..., :rows, :columns] / 4


def _crop(pair: Tensor) -> Tensor:
    top, left = (int(torch.randint(n - _CROP + 1, ())) for n in pair.shape[-2:])
    crop = pair[..., top : top + _CROP, left : left + _CROP].rot90(int(torch.randint(4, ())), (-2, -1))
    return crop.mT if torch.rand(()) < 0.5 else crop


def for_bytes(network: UNet) -> Callable[[Tensor], Tensor]:
    return torch.no_grad()(lambda image: (255 * network(image[None] / 255)[0]).round().clamp(0, 255))


def trained_unet(pairs: Sequence[tuple[Tensor, Tensor]], seconds: float) -> Callable[[Tensor], Tensor]:
    """For `(C, H, W)` bytes."""
    torch.manual_seed(0)
    network, stacks = UNet(len(pairs[0][0])), [torch.stack(pair) for pair in pairs]
    optimiser, began = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True), time.perf_counter()
    while (done := (time.perf_counter() - began) / seconds) < 1:
        optimiser.param_groups[0]["lr"] = _LR * min(0.04 + 20 * done, 1) * math.cos(math.pi * done / 2) ** 2
        noisy, clean = torch.stack([_crop(stacks[i]) for i in torch.randint(len(stacks), (_BATCH_SIZE,))], 1) / 255
        optimiser.zero_grad()
        torch.log((network(noisy) - clean).square().mean((1, 2, 3)) + 1e-5).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
    return for_bytes(network)
