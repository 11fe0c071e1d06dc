"""The public functions, layers, training and command on a GPU. Without one, a few run in Triton's interpreter."""

import contextlib
import copy

import pytest
import skimage.data
import torch
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import torchmorph as tm
from tests import gpu
from tests.composition.subjects import SUBJECTS
from tests.denoising.scenes import coins, frame, mosaic, spoilt, with_spots
from tests.helpers import assert_same
from torchmorph.cli import main
from torchmorph.support import internals
from torchmorph.support.links import link_to

DEVICE = "cuda" if gpu.ON_HARDWARE else "cpu"


@pytest.fixture
def there(monkeypatch):
    """A context for work on the device. On a GPU nothing is forced or patched, as for a user."""
    if gpu.ON_HARDWARE:
        monkeypatch.setattr(torch.backends.cudnn.conv, "fp32_precision", "ieee")
        return contextlib.nullcontext
    gpu.prepare(monkeypatch)
    return lambda: tm.use_backend("triton")


@pytest.mark.sampled(draw=len(SUBJECTS) if gpu.ON_HARDWARE else 5)
@pytest.mark.parametrize("name", SUBJECTS)
def test_results_and_gradients_are_those_of_the_cpu(there, name):
    def both_passes(module, image):
        image = image.detach().requires_grad_()
        result, leaves = module(image), [image, *(x for x in module.parameters() if x.requires_grad)]
        slopes = torch.autograd.grad(result.sin().sum(), leaves, materialize_grads=True) if result.requires_grad else ()
        with torch.no_grad():
            return module(image), result, *slopes

    module, image = SUBJECTS[name].build().double(), SUBJECTS[name].image(1).double()
    with there():
        found = both_passes(copy.deepcopy(module).to(DEVICE), image.to(DEVICE))
    assert {x.device.type for x in found} == {DEVICE}
    torch.testing.assert_close(found, both_passes(module, image), check_device=False, rtol=1e-6, atol=1e-6)


@pytest.fixture
def pair():
    clean = torch.from_numpy(skimage.data.astronaut()[100:124, 200:232]).movedim(-1, 0) / 255
    return tm.training.impulse_noise(clean, 0.2), clean


@pytest.mark.sampled(draw=2 if gpu.ON_HARDWARE else 1)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_shipped_networks(there, pair, channels):
    name, noisy = "impulse-rgb" if channels == 3 else "impulse", torch.stack(pair)[:, :channels]
    with torch.no_grad():
        with there():
            found = tm.models.pretrained(name, device=DEVICE)(noisy.to(DEVICE))
        torch.testing.assert_close(found.cpu(), tm.models.pretrained(name)(noisy), rtol=0, atol=1e-3)


def test_denoise(there, pair):
    noisy = (255 * pair[0][:2]).round().byte()
    with there():
        found = tm.denoise(noisy.to(DEVICE), "impulse")
    assert found.device.type == DEVICE
    assert (found.cpu().int() - tm.denoise(noisy, "impulse")).abs().float().mean() < 0.02


@gpu.needs_hardware
@pytest.mark.parametrize("dtype", [torch.float32, torch.uint16, torch.int64], ids=str)
def test_a_batch_of_all_kinds_is_examined_and_cleaned_as_on_the_cpu(there, dtype):
    photograph, is_hot = coins()[:128, :160], torch.rand(128, 160) < 0.003
    pictures = photograph, spoilt(photograph, "impulse:0.2"), with_spots(frame())[0], mosaic() + 8000 * is_hot
    batch, bad = torch.stack([x.float() for x in pictures]).to(dtype), torch.arange(160) == 70
    assert [x.model for x in tm.diagnose(batch.cuda())] == [None, "impulse", "spots", "spots"]
    for options in ({}, {"ndim": 1}, {"model": "mixed"}):
        expected = tm.denoise(batch, bad=bad, **options)
        found, changed = tm.denoise(batch, bad=bad, device="cuda", return_mask=True, **options)
        assert_same(changed, found.double() != batch.double())
        assert (found.double() - expected.double()).abs().gt(1).double().mean() < 1e-3
        assert_same(tm.denoise(batch.cuda(), bad=bad.cuda(), **options).cpu(), found)


@pytest.mark.parametrize(
    "train", [lambda *x: tm.training.fit(*x, steps=3, seed=0), tm.training.lms], ids=["fit", "lms"]
)
def test_training(there, pair, train):
    models = tm.nn.MRL2d(3).double(), tm.nn.MRL2d(3).double().to(DEVICE)
    train(models[0], *(x.double() for x in pair))
    with there():
        train(models[1], *(x.double().to(DEVICE) for x in pair))
    assert models[0].mix.ne(tm.nn.MRL2d(3).mix).all()
    torch.testing.assert_close(models[1].state_dict(), models[0].state_dict(), check_device=False)


def test_the_command(tmp_path, monkeypatch, pair):
    monkeypatch.chdir(tmp_path)
    for folder, image in zip(("noisy", "clean"), pair, strict=True):
        (tmp_path / folder).mkdir()
        for number in range(3):
            tm.io.write(f"{folder}/{number}.png", (255 * image[:, number:]).round().byte())
    for line in (
        "apply median noisy --element disk:2 -o median",
        "denoise noisy -o denoised",
        "train noisy clean -o model.safetensors --steps 2",
        "evaluate noisy clean --model model.safetensors",
    ):
        assert main([*line.split(), "--device", DEVICE]) == 0
    for number in range(3):
        noisy, clean, median, denoised = (
            tm.io.read(f"{x}/{number}.png") for x in ("noisy", "clean", "median", "denoised")
        )
        assert_same(median, tm.median_filter(noisy, tm.disk(2)))
        assert (denoised.float() - clean).abs().mean() < (noisy.float() - clean).abs().mean() / 4


class Calls(TorchDispatchMode):
    """Lists the name of each of torch's operators, with the dtype of its first argument."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.seen.add((function.overloadpacket.__name__.rstrip("_"), getattr(args[0], "dtype", None) if args else None))
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", [name for name in SUBJECTS if "MRLNet" not in name])
def test_no_gradient_is_scattered_in_half_precision(name):
    """A GPU adds one term at a time, so a sum in half precision stops growing."""
    module, image = SUBJECTS[name].build().half(), SUBJECTS[name].image(1).half().requires_grad_()
    loss = module(image).sum() + image.sum()
    with Calls() as calls:
        loss.backward()
    assert not calls.seen & {(adds, torch.float16) for adds in ("scatter_add", "index_add", "index_put", "put")}


def test_a_flat_zone_returns_all_of_its_gradient_in_half_precision():
    marker = torch.zeros(1, 3000, dtype=torch.bfloat16, device=DEVICE)
    marker[0, 7] = 1
    marker.requires_grad_()
    tm.reconstruction(marker, torch.full_like(marker, 2)).sum().backward()
    assert marker.grad[0, 7].item() == pytest.approx(3000, abs=8)


def in_tf32(convolve):
    def rounded(x):
        return x.half().float() if x.dtype == torch.float32 else x  # it has as many bits

    return lambda image, weights, **options: convolve(rounded(image), rounded(weights), **options)


def test_tf32_does_not_blur_the_linear_part_of_a_bank(monkeypatch):
    layer, image = tm.nn.MRL2d(2, 3, out_channels=4), torch.rand(1, 2, 8, 8)
    expected = layer(image)
    monkeypatch.setattr(torch.Tensor, "is_cuda", property(lambda _: True), raising=False)
    monkeypatch.setattr(torch.nn.functional, "conv2d", in_tf32(torch.nn.functional.conv2d))
    torch.testing.assert_close(layer(image), expected, rtol=0, atol=1e-6)


def test_tiles_may_differ_by_what_tf32_rounds_away(monkeypatch):
    def convolution(x):
        """Another algorithm for each size, which in TF32 rounds differently."""
        return tm.mean_filter(x, 3) * (1 + 2**-10 * (x.shape[-1] > 10))

    image = torch.rand(20, 22) + 1
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: False)
    with pytest.raises(ValueError, match="two tiles disagree"):
        tm.tiled(convolution, image, 8)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    torch.testing.assert_close(tm.tiled(convolution, image, 8), convolution(image), rtol=2e-3, atol=0)
    with pytest.raises(ValueError, match="two tiles disagree"):
        tm.tiled(lambda x: tm.mean_filter(x, 5), image, 8, halo=1)


def test_a_gpu_tensor_skips_the_dispatcher():
    """A fake tensor has the keys of a real one, and two for being a subclass."""
    with FakeTensorMode():
        keys = torch._C._dispatch_keys(torch.empty(1, device="cuda"))
    keys = keys.remove(torch._C.DispatchKey.Python).remove(torch._C.DispatchKey.PythonTLSSnapshot)
    assert (internals._keys_of_thread().raw_repr(), keys.raw_repr()) in internals._PLAIN_KEYS


@gpu.needs_hardware
@pytest.mark.parametrize("dtype", [torch.bool, torch.uint16, torch.float32], ids=str)
def test_copies_through_pinned_buffers(dtype):
    link, given = link_to(torch.device("cuda")), (torch.rand(9, 1, 700) * 2).to(dtype).expand(9, 500, 700).mT
    with link.lane():
        back = link.download(link.upload(given))
    assert back.is_pinned()
    assert_same(back, given)
    assert link.batch_values(64) > 2**20
