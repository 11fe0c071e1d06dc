"""A result depends on the values of a tensor, and not on how they are stored."""

import tempfile
import warnings

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests.contract.calls import CALLS, picture, shape_for
from tests.helpers import assert_same


def with_other_bytes(tensor):
    """Pillow's true is 255. A view of any other bytes is as legal."""
    if tensor.dtype != torch.bool:
        return tensor
    trues = torch.tensor([255, 1, 2, 128, 255, 254, 64], dtype=torch.uint8)[torch.arange(tensor.numel()) % 7]
    return (tensor * trues.view(tensor.shape)).view(torch.bool)


def misaligned(tensor):
    """As in a file whose header has an odd length."""
    raw = bytearray(1) + tensor.contiguous().view(torch.uint8).numpy().tobytes()
    return torch.frombuffer(raw, dtype=tensor.dtype, offset=1).view(tensor.shape)


def mapped(tensor):
    """Read-only, so that to write to it would end the process."""
    with tempfile.TemporaryFile() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        file.write(tensor.contiguous().view(torch.uint8).numpy().tobytes())
        file.flush()
        return torch.from_numpy(np.memmap(file, np.uint8, "r")).view(tensor.dtype).view(tensor.shape)


def lazily_negated(tensor):
    """As the imaginary part of a conjugate is."""
    return (-tensor)._neg_view() if tensor.dtype.is_signed else tensor


def expanded(tensor):
    return tensor[:1, ..., :1, :].expand(tensor.shape) if tensor.ndim > 2 else tensor


def overlapping(tensor):
    """As the windows that `unfold` gives."""
    return tensor.contiguous().as_strided(tensor.shape, [3] * (tensor.ndim - 1) + [1]) if tensor.ndim > 2 else tensor


def regular(tensor):
    return torch.tensor(tensor.tolist(), dtype=tensor.dtype)


ODDITIES = {
    with_other_bytes: [torch.bool, torch.float32],  # floats have masks and footprints beside them
    misaligned: [torch.uint16, torch.float32, torch.int64],
    mapped: [torch.bool, torch.uint8, torch.float32],
    lazily_negated: [torch.int16, torch.float32],
    expanded: [torch.bool, torch.float32],
    overlapping: [torch.bool, torch.int32, torch.float32],
}


def check(name, oddity, dtype, shape=None):
    image = picture(dtype, shape or shape_for(name))
    found, expected = CALLS[name].outcome(image, oddity), CALLS[name].outcome(image, lambda x: regular(oddity(x)))
    note = f"{name} of {dtype}, {oddity.__name__}"
    if not isinstance(expected, list) or not isinstance(found, list):
        assert found is expected, note
        return
    for ours, theirs in zip(found, expected, strict=True):
        if ours.dtype == torch.bool:
            assert_same(ours.view(torch.uint8), theirs.to(torch.uint8), note)
        else:  # torch's sums follow the strides
            tolerance = 1e-5 if ours.is_floating_point() else 0
            torch.testing.assert_close(ours, theirs, rtol=tolerance, atol=tolerance, equal_nan=True, msg=note)


@pytest.mark.sampled(draw=120)
@pytest.mark.parametrize("name", CALLS)
def test_every_call_on_every_oddity(name):
    for oddity, dtypes in ODDITIES.items():
        for dtype in dtypes:
            check(name, oddity, dtype)


@pytest.mark.interpreted(12)
@pytest.mark.parametrize("name", [name for name in CALLS if "." not in name.split()[0]])
def test_any_byte_is_true_on_every_backend(name, backend):
    check(name, with_other_bytes, torch.bool, (1, 1, 7, 70) if backend != "reference" else (1, 1, 7, 9))


@pytest.mark.parametrize("operator", [tm.gradient, tm.black_tophat, tm.median_filter])
@pytest.mark.parametrize("element", [3, 5, 15, tm.disk(2), tm.disk(9)], ids=lambda x: str(getattr(x, "shape", x)))
def test_one_odd_byte_anywhere_in_a_large_mask(operator, element):
    plain = picture(torch.bool, (700, 900))
    for mask in (plain, plain.T, plain[::2, 5:-3:3]):
        mask[-3:, -3:] = True
        expected = operator(mask, element)
        mask.view(torch.uint8)[-1, -1] = 254
        assert_same(operator(mask, element).view(torch.uint8), expected.to(torch.uint8))
        mask[-1, -1] = True


@pytest.mark.parametrize("oddity", [misaligned, mapped, lazily_negated, expanded, overlapping])
@pytest.mark.parametrize("name", [name for name in CALLS if name.startswith("nn.") and name.endswith("2d")])
def test_gradients_of_and_from_odd_tensors(name, oddity):
    def gradient(stored):
        image = stored(picture(torch.float32)).requires_grad_()
        result = CALLS[name].function(image)
        return torch.autograd.grad(result, image, stored(picture(torch.float32, result.shape, seed=1)))

    torch.testing.assert_close(gradient(oddity), gradient(lambda x: regular(oddity(x))))
