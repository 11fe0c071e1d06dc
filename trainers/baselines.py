"""The denoisers that `denoise` is compared with."""

import torch
from torch import Tensor
from torch.nn.functional import pad, unfold

import torchmorph as tm


def adaptive_median(image: Tensor, largest: int) -> Tensor:
    """Each window grows until its median is not an extreme. The pixel is then replaced only if it is one."""
    result = tm.median_filter(image, largest)
    for size in range(largest, 1, -2):
        low, median, high = (tm.rank_filter(image, size, rank) for rank in (0, size * size // 2, -1))
        kept = image.where((low < image) & (image < high), median)
        result = kept.where((low < median) & (median < high), result)
    return result


def centre_weighted_median(image: Tensor, s: float, passes: int = 1) -> Tensor:
    """The adaptive centre-weighted median: a pixel is replaced if it is far from any of four such medians.

    The thresholds are `s` times the median absolute deviation of the 3 x 3 window, plus 40, 25, 10 and 5 grey levels.
    """
    for _ in range(passes):
        ordered = unfold(pad(image, [1] * 4, "replicate"), 3).view(len(image), 9, *image.shape[-2:]).sort(1).values
        median = ordered[:, 4:5]
        spread = (ordered - median).abs().median(1, keepdim=True).values
        # With 2k more copies of the centre, the median is the centre clamped between the ranks 4 - k and 4 + k.
        distances = (image.clamp(ordered[:, 1:5].flip(1), ordered[:, 4:8]) - image).abs()
        thresholds = s * spread + torch.tensor([40, 25, 10, 5]).view(4, 1, 1) / 255
        image = median.where((distances > thresholds).any(1, keepdim=True), image)
    return image
