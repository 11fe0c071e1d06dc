"""Every subject under each of torch's ways to run a module. The result is always that of eager mode."""

import contextlib
import copy
import io
import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.distributed.tensor import Shard, distribute_tensor, init_device_mesh
from torch.testing import assert_close
from torch.utils._pytree import tree_leaves
from torch.utils.checkpoint import checkpoint

import torchmorph as tm
from tests.composition.subjects import NEED_VALUES, SUBJECTS, outcome, weights_for
from tests.helpers import assert_same
from tests.nn.catalogue import LAYERS

_ONE_OF_EACH_FAMILY = [
    *("Dilation3d", "MorphPool2d", "Quadratic2d", "bank MRL2d", "SoftRank1d", "MaxPlusConv2d", "PConv2d", "Domes2d"),
    *("AdaptiveMRL2d", "SoftEllipticalErosion2d", "flat opening", "l_filter", "mean_filter"),
    *("morphological_correlation", "area_opening", "amoebas", "ellipses", "ganse", "Neighborhoods", *NEED_VALUES),
]

#: Inductor compiles torch's convolutions again for each size.
_CONVOLVING = "bank MRL2d", "grouped MRL1d", "soft MRL3d", "MRLNet2d", "DynamicMRL1d"

each_subject = pytest.mark.parametrize("name", SUBJECTS)


@pytest.fixture
def module(name):
    return SUBJECTS[name].build()


@pytest.fixture
def image(name):
    return SUBJECTS[name].image()


def assert_agree(actual, expected):
    assert_close(actual, expected, rtol=1e-4, atol=1e-4)


def test_nothing_public_is_left_out():
    without_derivatives = (
        "ball box diamond disk line octagon boolean_filter detect_template hit_or_miss threshold_decomposition "
        "h_maxima h_minima regional_maxima regional_minima zero_crossings denoise diagnose "
        "hysteresis persistence distance_transform label laplacian_edges peaks thin threshold_otsu watershed"
    )
    not_operators = (
        "io labels metrics models nn training viz load save tiled use_backend Annealing to_hard UsageWarning"
    )
    not_operators += " follow_autocast Diagnosis Persistence"
    tested = {name.split()[-1] for name in SUBJECTS} | {*without_derivatives.split(), *not_operators.split()}
    assert {*tm.__all__, *tm.nn.__all__} - tested == set()


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
@each_subject
def test_inductor(name, module, dynamic):
    check_compiled(name, module, backend="inductor", dynamic=dynamic)


@pytest.mark.sampled(draw=4)
@each_subject
def test_compiled_with_dynamic_sizes(name, module):
    """All of the compiler but the generation of code, which takes most of its time."""
    check_compiled(name, module, backend="aot_eager", dynamic=True)


@pytest.mark.sampled(draw=0.3)
@pytest.mark.parametrize("name", [*_ONE_OF_EACH_FAMILY[: -len(NEED_VALUES)], "MRLNet2d"])
def test_inductor_between_channels_last_convolutions(name, module, image):
    """So that the layer's input and gradient are both strided."""
    convolution = getattr(torch.nn, f"Conv{image.ndim - 2}d")
    model = torch.nn.Sequential(
        convolution(2, 2, 1), torch.nn.Sigmoid(), module, convolution(module(image).shape[1], 2, 3, padding=1)
    )
    image = image.movedim(1, -1).contiguous().movedim(-1, 1)
    torch.compiler.reset()
    assert_agree(outcome(model, image, torch.compile(model, fullgraph=True)), outcome(model, image))


def check_compiled(name, module, **options):
    torch.compiler.reset()
    image = SUBJECTS[name].image()
    if name in NEED_VALUES:
        with pytest.raises(Exception, match=NEED_VALUES[name]):
            torch.compile(module, fullgraph=True, **options)(image)
        torch.compiler.reset()
        assert_agree(outcome(module, image, torch.compile(module, **options)), outcome(module, image))
        return
    compiled = torch.compile(module, fullgraph=True, **options)
    assert_agree(outcome(module, image, compiled), outcome(module, image))
    if options["dynamic"]:
        # The multiscale network has a graph for the sizes that it pads, and one for those that it does not.
        image = SUBJECTS[name].image(batch=5, larger=4 if "Multiscale" in name else 3)
        with torch.compiler.set_stance("default" if name in _CONVOLVING else "fail_on_recompile"):
            assert_agree(outcome(module, image, compiled), outcome(module, image))


@pytest.mark.sampled(draw=12)
@each_subject
def test_export(name, module, image):
    sizes = [{dim: torch.export.Dim.DYNAMIC for dim in range(image.ndim) if dim != 1}]
    if name in NEED_VALUES:
        with pytest.raises(RuntimeError, match=NEED_VALUES[name]):
            torch.export.export(module, (image,))
        return
    file = io.BytesIO()
    torch.export.save(torch.export.export(module, (image,), dynamic_shapes=sizes), file)
    loaded, image = torch.export.load(file).module(), SUBJECTS[name].image(batch=4, larger=2)
    assert_agree(outcome(loaded, image)[:2], outcome(module, image)[:2])


@each_subject
def test_vmap(name, module, image):
    images = torch.stack([image, image.flip(-1) ** 2], 1)
    if name in NEED_VALUES and "table" not in name:  # vmap leaves the table as it is
        with pytest.raises(RuntimeError, match=NEED_VALUES[name]):
            torch.vmap(module, 1)(images)
        return
    looped = outcome(module, images, lambda x: torch.stack([module(each) for each in x.unbind(1)]))
    assert_agree(outcome(module, images, torch.vmap(module, 1)), looped)


@pytest.mark.sampled(draw=60)
@each_subject
def test_grad_jacrev_and_jvp(module, image):
    image, free = image[:1], {key: x.detach() for key, x in module.named_parameters() if x.requires_grad}
    result, *gradients = outcome(module, image)

    def function(x, *parameters):
        return torch.func.functional_call(module, dict(zip(free, parameters, strict=True)), x)

    def total(*inputs):
        return (function(*inputs) * weights_for(result)).sum()

    inputs = image, *free.values()
    every = tuple(range(len(inputs)))
    assert_agree(torch.func.grad(total, every)(*inputs), gradients)
    jacobians = torch.func.jacrev(function, every)(*inputs)
    assert_agree([torch.tensordot(weights_for(result), each, result.ndim) for each in jacobians], gradients)
    tangents = tuple(map(torch.rand_like, inputs))
    moved = sum(torch.tensordot(each, tangent, tangent.ndim) for each, tangent in zip(jacobians, tangents, strict=True))
    assert_agree(torch.func.jvp(function, inputs, tangents), (result, moved))


@pytest.mark.sampled(draw=8)
@each_subject
def test_linearize(name, module, image):
    module, tangents = module.requires_grad_(False), torch.rand(2, *image[:1].shape)
    if name in NEED_VALUES:
        with pytest.raises(RuntimeError, match=NEED_VALUES[name]):
            torch.func.linearize(module, image[:1])
        return

    def squared(x):  # so that the tangent depends on the result too
        return module(x).square()

    linear = torch.func.linearize(squared, image[:1])[1]
    for tangent in tangents:  # a second call shows what the first has changed in place
        assert_agree(linear(tangent), torch.func.jvp(squared, (image[:1],), (tangent,))[1])


@pytest.mark.sampled(draw=4)
@each_subject
def test_second_derivatives_in_every_order_of_modes(module, image):
    module, image = module.double().requires_grad_(False), image[:1].double()
    directions = torch.randn(2, *image.shape, dtype=torch.float64)

    weights = weights_for(module(image))

    def total(steps):
        return (module(image + torch.tensordot(steps, directions, 1)).square() * weights).sum()

    start = torch.zeros(2, dtype=torch.float64)
    expected = torch.autograd.functional.hessian(total, start)
    assert expected.count_nonzero()
    for outer, inner in itertools.product((torch.func.jacfwd, torch.func.jacrev), repeat=2):
        assert_close(outer(inner(total))(start), expected, rtol=1e-6, atol=1e-6)


@each_subject
def test_a_gradient_that_is_a_zero_tensor(module, image):
    """The derivative of `sgn` is one. It has no memory, so its pointer is null."""
    image = image.double().requires_grad_()
    module.double()(image).sgn().sum().backward()
    assert not image.grad.any()


class Scan(torch.Tensor):
    """Like MONAI's MetaTensor, it hands its metadata on, and has a `new_empty` that loses it."""

    spacing = None

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        results = super().__torch_function__(function, types, args, kwargs or {})
        spacing = next((x.spacing for x in tree_leaves((args, kwargs)) if isinstance(x, Scan) and x.spacing), None)
        for result in tree_leaves(results):
            if isinstance(result, Scan):
                result.spacing = spacing
        return results

    def new_empty(self, size, dtype=None, device=None):
        return self.as_subclass(torch.Tensor).new_empty(size, dtype=dtype, device=device).as_subclass(Scan)


def as_scan(image):
    scan = image.as_subclass(Scan)
    scan.spacing = 0.5
    return scan


@each_subject
def test_a_subclass_comes_back_with_its_metadata(module, image):
    expected = outcome(module, image)
    for mode in (torch.no_grad, torch.enable_grad):
        with mode():
            result = module(as_scan(image.requires_grad_())).mul_(1)
        assert (type(result), result.spacing) == (Scan, 0.5)
    assert_agree([x.as_subclass(torch.Tensor) for x in outcome(module, image, lambda x: module(as_scan(x)))], expected)


def test_a_subclass_in_tiles():
    image = torch.rand(2, 30, 30)
    result = tm.tiled(lambda x: tm.erosion(x, 3), as_scan(image), 16)
    assert (type(result), result.spacing) == (Scan, 0.5)
    assert_same(result.as_subclass(torch.Tensor), tm.erosion(image, 3))


@pytest.mark.sampled(draw=24)
@each_subject
def test_fake_tensors(name, module, image):
    expected, mode = module(image), FakeTensorMode(allow_non_fake_inputs=True)
    fake = mode.from_tensor(image)
    with (
        mode,
        pytest.raises(RuntimeError, match=NEED_VALUES[name]) if name in NEED_VALUES else contextlib.nullcontext(),
    ):
        result = module(fake)
        assert (result.shape, result.dtype, type(result)) == (expected.shape, expected.dtype, type(fake))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16], ids=str)
@each_subject
def test_autocast(name, module, image, dtype):
    """A layer rounds its float32 result to its input's dtype. Only the convolutions of MRLNet are cast inside."""
    image = image.to(dtype)
    plain = (lambda x: module(x.float()).to(dtype)) if name in LAYERS else module
    actual, expected = outcome(module, image, torch.autocast("cpu")(module)), outcome(module, image, plain)
    if "MRLNet" in name:
        assert_close(actual[0], expected[0], rtol=0, atol=0.05)
    else:
        assert_close(actual, expected, rtol=0, atol=0)


@each_subject
def test_channels_last(module, image):
    expected = outcome(module, image)
    if image.ndim == 4:
        module = module.to(memory_format=torch.channels_last)
    actual = outcome(module, image.movedim(1, -1).contiguous().movedim(-1, 1))
    assert_agree(actual, expected)
    if image.ndim >= 4 and actual[0].ndim == image.ndim:
        result = module(image.movedim(1, -1).contiguous().movedim(-1, 1).requires_grad_())
        assert result.relu_().movedim(1, -1).is_contiguous()


@each_subject
def test_inference_mode(module, image):
    expected = outcome(module, image)
    with torch.inference_mode():
        assert_same(module(image.clone()), expected[0])
    assert_close(outcome(module, image), expected, rtol=0, atol=0)


@pytest.mark.parametrize("reentrant", [False, True])
@each_subject
def test_activation_checkpointing(module, image, reentrant):
    expected, image = outcome(module, image), image.requires_grad_()
    result = checkpoint(module, image, use_reentrant=reentrant)
    result.backward(weights_for(result))
    free = [x for x in module.parameters() if x.requires_grad]
    assert_agree((result, *(torch.zeros_like(x) if x.grad is None else x.grad for x in (image, *free))), expected)


@each_subject
def test_the_meta_device(name, module, image):
    expected, leaf = module(image), image.to("meta").requires_grad_()
    if name in NEED_VALUES:
        with pytest.raises(RuntimeError, match=NEED_VALUES[name]):
            module.to("meta")(leaf)
        return
    result = module.to("meta")(leaf)
    assert (result.shape, result.dtype, result.is_meta) == (expected.shape, expected.dtype, True)
    assert torch.autograd.grad(result.sum(), leaf)[0].shape == image.shape


@each_subject
def test_copies_and_state_dicts(name, module, image):
    expected, fresh, file = outcome(module, image), SUBJECTS[name].make(), io.BytesIO()
    torch.save(module.state_dict(), file)
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for clone in (copy.deepcopy(module), pickle.loads(pickle.dumps(module)), fresh):
        assert_close(outcome(clone, image), expected, rtol=0, atol=0)


@pytest.mark.sampled(draw=60)
@each_subject
def test_calls_from_several_threads(name, module):
    images = [SUBJECTS[name].image(larger=i % 3) for i in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert_agree(list(pool.map(lambda x: outcome(module, x), images)), [outcome(module, x) for x in images])


def test_a_dtensor_is_refused(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    torch.distributed.init_process_group("gloo", store=torch.distributed.HashStore(), rank=0, world_size=1)
    try:
        image = distribute_tensor(torch.rand(2, 5, 5), init_device_mesh("cpu", (1,)), [Shard(0)])
        for call in (lambda: tm.erosion(image, 3), lambda: tm.regse(image, 3), lambda: tm.nn.MRL2d()(image)):
            with pytest.raises(TypeError, match=r"DTensor.*to_local"):
                call()
    finally:
        torch.distributed.destroy_process_group()
