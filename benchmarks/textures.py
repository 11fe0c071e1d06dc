"""What one 3 x 3 MRL filter gains over the median, on free textures."""

import skimage.data
import torch

import torchmorph as tm
from trainers.tables import header, row


def main() -> None:
    names = "moon", "brick", "camera", "coins", "text", "gravel", "grass"
    pictures = {name: torch.from_numpy(getattr(skimage.data, name)()) / 255 for name in names}
    y, x = torch.meshgrid(torch.arange(256), torch.arange(256), indexing="ij")
    pictures["drawn stripes, 4 pixels apart"] = 0.5 + 0.2 * torch.sin(torch.pi / 2 * (0.95 * x + 0.3 * y))
    header("picture", "3×3 median, dB", "gain of `lms`", "gain of `fit`")  # noqa: RUF001
    for name, clean in pictures.items():
        torch.manual_seed(0)
        noisy, fresh = (tm.training.mixed_noise(clean) for _ in range(2))
        median, gains = tm.training.psnr(tm.median_filter(fresh, 3), clean), []
        for train in (tm.training.lms, tm.training.fit):
            train(model := tm.nn.MRL2d(), noisy, clean, progress=False)
            gains.append(tm.training.psnr(model(fresh).detach(), clean) - median)
        row(name, f"{median:.1f}", *(f"{gain:.1f}" for gain in gains))


if __name__ == "__main__":
    main()
