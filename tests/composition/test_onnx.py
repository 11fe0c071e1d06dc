"""A plain `torch.onnx.export` call, and the same results from ONNX Runtime."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import onnx
import onnxruntime
import pytest
import torch

import torchmorph as tm
from tests.composition.subjects import NEED_VALUES, SUBJECTS
from tests.helpers import BORDERS, Calling

_WITHOUT_FIXED_WINDOW = re.compile(
    "domes|basins|reconstruction|leveling|area_|fill_holes|clear_border|"
    "adaptive|regse|amoeba|ellip|ganse|neighborhoods|thin_structures|keep_largest|boundary|hausdorff|connectivity|recall"
)
REFUSED = {name: "No ONNX function.*torchmorph" for name in SUBJECTS if _WITHOUT_FIXED_WINDOW.search(name.lower())}
REFUSED |= NEED_VALUES


def exported(module, image, folder, **options):
    path = folder / "model.onnx"
    torch.onnx.export(module.eval(), (image,), path, **options)
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda x: torch.from_numpy(session.run(None, {session.get_inputs()[0].name: x.numpy()})[0])


@pytest.mark.sampled(draw=3)
@pytest.mark.parametrize("name", SUBJECTS)
def test_every_subject(name, tmp_path):
    module, image = SUBJECTS[name].build(), SUBJECTS[name].image()
    if name in REFUSED:
        with pytest.raises(torch.onnx.OnnxExporterError, match=REFUSED[name]):
            exported(module, image, tmp_path)
        return
    other = SUBJECTS[name].image()
    torch.testing.assert_close(exported(module, image, tmp_path)(other), module(other), rtol=1e-4, atol=1e-5)


@pytest.mark.sampled(draw=0.2)
@pytest.mark.parametrize("stages", [1, "shipped"])
def test_mrlnet_at_another_size(stages, tmp_path):
    model = tm.models.pretrained("impulse")
    if stages == 1:
        model.cascade = model.cascade[:1]
    sizes = [{0: "batch", 2: "height", 3: "width"}]
    run = exported(model, torch.rand(2, 1, 16, 16), tmp_path, dynamic_shapes=sizes)
    noisy = tm.training.mixed_noise(tm.mean_filter(torch.rand(1, 1, 40, 23), 5))
    torch.testing.assert_close(run(noisy), model(noisy), rtol=0, atol=1e-4)


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("border", ["ignore", "constant", "replicate", "reflect", "symmetric", "circular"])
def test_borders_and_special_values_at_another_size(border, tmp_path):
    model = torch.nn.Sequential(tm.nn.Dilation1d(1, 4, border=border), tm.nn.Rank1d(1, 5, border=border))
    run = exported(model, torch.rand(2, 30), tmp_path, dynamic_shapes=[{1: "length"}])
    signal = torch.randn(2, 40)
    signal[0, 9], signal[0, 30], signal[1, :9] = math.nan, math.inf, -math.inf
    for x in (signal, signal[:, 20:23].contiguous()):
        torch.testing.assert_close(run(x), model(x), rtol=0, atol=0, equal_nan=True)


def test_the_mode_of_repeated_values(tmp_path):
    run = exported(Calling(partial(tm.mode_filter, element=(5,), border="ignore")), torch.rand(8), tmp_path)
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


def operators_in(folder):
    return [node.op_type for node in onnx.load(folder / "model.onnx").graph.node]


def with_special_values(*shape):
    image, top = torch.randn(shape), torch.finfo(torch.float32).max
    for start, value in enumerate([-math.inf, math.inf, -top, top]):
        image[..., 7 * start : 7 * start + 7] = value
    image.view(-1)[image.numel() // 2 + 3] = math.nan
    return image


def test_a_flat_box_is_a_pooling_that_keeps_nan_and_infinities(tmp_path):
    for operator, most in ((tm.dilation, 8), (tm.erosion, 10)):
        module, image = Calling(partial(operator, element=(15, 5))), with_special_values(2, 2, 20, 40)
        run = exported(module, image, tmp_path)
        assert "MaxPool" in operators_in(tmp_path)
        assert len(operators_in(tmp_path)) <= most
        torch.testing.assert_close(run(image), module(image), rtol=0, atol=0, equal_nan=True)


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("border", BORDERS)
def test_flat_windows_of_any_shape_and_origin(border, tmp_path):
    def filtered(x):
        options = {"border": border, "fill": 0.5 if border == "constant" else None}
        found = [tm.dilation(x, (4,), **options), tm.erosion(x, (2, 3, 3), origin=(0, 2, 1), **options)]
        return torch.stack(
            [*found, tm.dilation(x, [[1, 0, 0], [0, 1, 1]], **options), tm.erosion(x, (3, 3), **options)]
        )

    sizes = [{1: "height", 2: "width"}]
    run, image = (
        exported(Calling(filtered), torch.rand(3, 8, 9), tmp_path, dynamic_shapes=sizes),
        with_special_values(3, 6, 40),
    )
    torch.testing.assert_close(run(image), filtered(image), rtol=0, atol=0, equal_nan=True)


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("name", ["Dilation2d", "MRL2d", "LogSumExp2d", "MaxPlusConv2d"])
def test_a_graph_does_not_grow_with_the_cells_or_the_channels(name, tmp_path):
    module = getattr(tm.nn, name)(*[20] * (1 + ("Conv" in name)), 15)
    module.heights.detach().normal_(0, 0.2)
    image = torch.rand(1, 20, 6, 7)
    torch.testing.assert_close(exported(module, image, tmp_path)(image), module(image), rtol=1e-4, atol=1e-5)
    assert len(operators_in(tmp_path)) < 300  # for 225 cells and 20 channels
