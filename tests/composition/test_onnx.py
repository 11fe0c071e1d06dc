"""A plain `torch.onnx.export` call, and the same results from ONNX Runtime."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import onnxruntime
import pytest
import torch

import torchmorph as tm
from tests.composition.subjects import NEED_VALUES, SUBJECTS

_WITHOUT_FIXED_WINDOW = re.compile(
    "domes|basins|reconstruction|leveling|area_|fill_holes|clear_border|"
    "adaptive|regse|amoeba|ellip|ganse|neighborhoods|thin_structures|keep_largest|boundary|hausdorff"
)
REFUSED = {name: "No ONNX function.*torchmorph" for name in SUBJECTS if _WITHOUT_FIXED_WINDOW.search(name.lower())}
REFUSED |= NEED_VALUES


def exported(module, image, folder, **options):
    path = folder / "model.onnx"
    torch.onnx.export(module.eval(), (image,), path, **options)
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda x: torch.from_numpy(session.run(None, {session.get_inputs()[0].name: x.numpy()})[0])


@pytest.mark.sampled("Opening1d", "rank_filter", "regse")
@pytest.mark.parametrize("name", SUBJECTS)
def test_every_subject(name, tmp_path):
    module, image = SUBJECTS[name].build(), SUBJECTS[name].image()
    if name in REFUSED:
        with pytest.raises(torch.onnx.OnnxExporterError, match=REFUSED[name]):
            exported(module, image, tmp_path)
        return
    other = SUBJECTS[name].image()
    torch.testing.assert_close(exported(module, image, tmp_path)(other), module(other), rtol=1e-4, atol=1e-5)


@pytest.mark.sampled
@pytest.mark.parametrize("stages", [1, "shipped"])
def test_mrlnet_at_another_size(stages, tmp_path):
    model = tm.models.pretrained("impulse")
    if stages == 1:
        model.cascade = model.cascade[:1]
    sizes = [{0: "batch", 2: "height", 3: "width"}]
    run = exported(model, torch.rand(2, 1, 16, 16), tmp_path, dynamic_shapes=sizes)
    noisy = tm.training.mixed_noise(tm.mean_filter(torch.rand(1, 1, 40, 23), 5))
    torch.testing.assert_close(run(noisy), model(noisy), rtol=0, atol=1e-4)


@pytest.mark.sampled("symmetric")
@pytest.mark.parametrize("border", ["ignore", "constant", "replicate", "reflect", "symmetric", "circular"])
def test_borders_and_special_values_at_another_size(border, tmp_path):
    model = torch.nn.Sequential(tm.nn.Dilation1d(1, 4, border=border), tm.nn.Rank1d(1, 5, border=border))
    run = exported(model, torch.rand(2, 30), tmp_path, dynamic_shapes=[{1: "length"}])
    signal = torch.randn(2, 40)
    signal[0, 9], signal[0, 30], signal[1, :9] = math.nan, math.inf, -math.inf
    for x in (signal, signal[:, 20:23].contiguous()):
        torch.testing.assert_close(run(x), model(x), rtol=0, atol=0, equal_nan=True)


def test_the_mode_of_repeated_values(tmp_path):
    class Mode(torch.nn.Module):
        def forward(self, signal):
            return tm.mode_filter(signal, (5,), border="ignore")

    run = exported(Mode(), torch.rand(8), tmp_path)
    assert run(torch.tensor([3.0, 3, 1, 2, 2, 2, 1, 1])).tolist() == [3, 3, 2, 2, 2, 2, 1, 1]


def test_an_export_leaves_other_threads_their_gradients(tmp_path):
    leaf, results = torch.rand(4, 4, requires_grad=True), []

    class Waiting(torch.nn.Module):
        def forward(self, image):
            with ThreadPoolExecutor(1) as pool:
                results.append(pool.submit(tm.erosion, leaf, 3).result())
            return image + 1

    exported(Waiting(), torch.rand(2), tmp_path)
    assert results[0].requires_grad
