"""Rasterises per-pixel ellipses into one shared table of row spans."""

import math

import torch
from torch import Tensor

from ...support.checks import check_memory
from ...support.devices import kept_beside

ANGLES = 180  # steps in half a turn; semi-axes are kept to half a pixel
LONGEST_IN_FAMILY = 64  # whose table takes 37 MB
_MARGIN = 1e-6  # keeps a pixel that lies exactly on the outline out, however it is rounded
_MOST_COUNTED = 1 << 22  # up to this many possible shapes, marking the used ones beats sorting


def _rounded(a: Tensor, b: Tensor, angle: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    major, minor = (2 * a).round_().long(), (2 * b).round_().long()
    return major, minor, (angle * (ANGLES / math.pi)).round_().remainder_(ANGLES).long().masked_fill_(major == minor, 0)


def _family(total: int, minors: int, rows: int, columns: int) -> Tensor:
    """The spans of all shapes whose rounded axes add up to `total`, or to one less or more."""
    codes = torch.arange(3 * minors * ANGLES, dtype=torch.float64, device="cpu")[:, None]
    minor = codes // ANGLES % minors
    major = (total - 1 + codes // (ANGLES * minors) - minor).clamp(min=0)
    return _row_spans(major / 2, minor / 2, codes % ANGLES * (math.pi / ANGLES), rows, columns)


def quantise_in_family(a: Tensor, b: Tensor, angle: Tensor, length: float) -> tuple[Tensor, Tensor]:
    """`quantise` with no wait for the device, where `a + b` is `length` everywhere, at most `LONGEST_IN_FAMILY`.

    Few shapes are possible then, so the device keeps them all. Those that no pixel has are left empty in the table.
    """
    (major, minor, turn), (height, width) = _rounded(a, b, angle), a.shape[-2:]
    total, minors = round(2 * length), math.ceil(length) + 1
    reach = total // 2 + 1
    spans = kept_beside(a, _family, total, minors, min(reach, height - 1), min(reach, width - 1))
    codes = turn.add_(minor.add_(major.add_(minor).sub_(total - 1), alpha=minors), alpha=ANGLES)
    codes = codes.clamp_(0, len(spans) - 1).contiguous()  # whatever a NaN that a CUDA graph could not refuse has made
    is_used = codes.new_zeros(len(spans), dtype=torch.bool).index_fill_(0, codes.flatten(), True)
    return codes.int(), spans.where(is_used[:, None, None], kept_beside(a, _empty_span))


def _empty_span() -> Tensor:
    return torch.tensor([1, 0], dtype=torch.int32, device="cpu")


def quantise(a: Tensor, b: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    """For each pixel the int32 number of its shape, and the table of spans, for ellipses with `a >= b`."""
    (major, minor, turn), (height, width) = _rounded(a, b, angle), a.shape[-2:]
    majors, minors = (x + 1 for x in torch.stack([major.max(), minor.max()]).tolist())
    codes = turn.add_(minor.add_(major, alpha=minors), alpha=ANGLES)
    if majors * minors * ANGLES <= _MOST_COUNTED:
        is_used = torch.zeros(majors * minors * ANGLES, dtype=torch.bool, device=a.device).index_fill_(
            0, codes.flatten(), True
        )
        used, shapes = is_used.nonzero()[:, 0], (is_used.cumsum(0, dtype=torch.int32) - 1).take(codes)
    else:
        used, shapes = codes.unique(return_inverse=True)
    reach = min(majors // 2, height - 1)
    check_memory(96 * len(used) * (2 * reach + 1), f"a table of {len(used):,} ellipses of {2 * reach + 1} rows")
    used = used.cpu()[:, None]
    axes = (used // ANGLES // minors).double() / 2, (used // ANGLES % minors).double() / 2
    spans = _row_spans(*axes, (used % ANGLES).double() * (math.pi / ANGLES), reach, width - 1)
    return shapes.int().contiguous(), spans.to(a.device)


def _row_spans(a: Tensor, b: Tensor, angle: Tensor, rows: int, columns: int) -> Tensor:
    """The first and last column, within `columns` of the centre, of the rows `-rows` to `rows` of each shape.

    A shape is the inside of the ellipse with semi-axes `a + 1/2` and `b + 1/2`, and its digital major axis,
    without which a thin one falls apart.
    """
    y = torch.arange(rows + 1, dtype=torch.float64, device="cpu")
    cos, sin, a, b = angle.cos(), angle.sin(), a + 0.5 - _MARGIN, b + 0.5 - _MARGIN
    half_height_squared = (a * sin) ** 2 + (b * cos) ** 2
    centre = y * ((a * a - b * b) * sin * cos / half_height_squared)
    half = (half_height_squared - y * y).sqrt() * (a * b / half_height_squared)  # NaN beyond the ellipse
    inside = (centre - half).ceil(), (centre + half).floor()

    # The axis has one pixel in each row if it is steep, and otherwise one in each column.
    # Here x is mirrored so that it rises with y.
    run = cos.abs() / sin.clamp(min=1e-12)
    steep, length = run < 1 - _MARGIN, (a * sin.maximum(cos.abs())).floor()
    start = torch.where(steep, (y * run + 0.5 + _MARGIN).floor(), ((y - 0.5) * run - _MARGIN).ceil().maximum(-length))
    stop = torch.where(steep, start - (y > length).double(), (((y + 0.5) * run - _MARGIN).ceil() - 1).minimum(length))
    axis = torch.where(cos < 0, -stop, start), torch.where(cos < 0, -start, stop)

    first = torch.minimum(*(low.where(low <= high, math.inf) for low, high in (inside, axis))).clamp(
        -columns, columns + 1
    )
    last = torch.maximum(*(high.where(low <= high, -math.inf) for low, high in (inside, axis))).clamp(
        -columns - 1, columns
    )
    first[:, 0] = -last[:, 0]
    lower = torch.stack([first, last], -1).int()
    return torch.cat([-lower[:, 1:].flip(1, 2), lower], 1)
