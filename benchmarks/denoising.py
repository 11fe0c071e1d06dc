"""`denoise`, with all its examination of the picture, beside a plain convolutional network of 21,289 parameters."""

from collections.abc import Iterator

import torch

import torchmorph as tm

from .harness import Case, camera


def _plain_network() -> torch.nn.Module:
    layers: list[torch.nn.Module] = []
    for inputs in (1, *[24] * 4):
        layers += [torch.nn.Conv2d(inputs, 24, 3, padding=1), torch.nn.ReLU(inplace=True)]
    network = torch.nn.Sequential(*layers, torch.nn.Conv2d(24, 1, 3, padding=1))
    return network.to(memory_format=torch.channels_last).requires_grad_(False)


def cases() -> Iterator[Case]:
    network, clean = _plain_network(), camera("float32")
    frame = torch.poisson(1000 + 600 * tm.mean_filter(clean, 9))
    charge = (torch.rand(frame.shape) < 0.002) * 1000 * torch.randn(frame.shape).exp()
    frame += charge + charge.roll(1, 0) / 2 + charge.roll(1, 1) / 3
    pictures = {
        "10% random impulses": (tm.training.impulse_noise(clean, 0.1), 1),
        "50% random impulses": (tm.training.impulse_noise(clean, 0.5), None),
        "10% impulses, a third as many pixels in colour": (
            tm.training.impulse_noise(clean.view(-1)[:1044300].view(3, 590, 590), 0.1),
            None,
        ),
        "16-bit frame, 0.6% spots": (frame.clamp(max=65535).to(torch.uint16), 5),
        "clean": (camera("uint8"), None),
    }

    def in_tiles() -> list[torch.Tensor]:
        """Of the size that suits it best, and with no overlap, which is to its advantage."""
        return [network(tile) for tile in clean.view(16, 1, 1, 256, 256)]

    for name, (picture, target) in pictures.items():
        channel_dim = 0 if picture.ndim == 3 else None
        yield Case(
            f"denoise, {name}",
            lambda x=picture, c=channel_dim: tm.denoise(x, channel_dim=c),
            "CNN",
            in_tiles,
            target,
            None,
        )
