"""What enters and leaves a graph besides images, and what is refused in one."""

import math

import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close

import torchmorph as tm
from tests.composition.subjects import SUBJECTS
from tests.elements.kinds import COUNTED, KINDS
from tests.helpers import Calling, assert_same, with_gradients
from torchmorph.ops.cascade import first_estimate


def compiled(function, fullgraph=True, **options):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=fullgraph, backend="aot_eager", **options)


def exported(function, image):
    return torch.export.export(Calling(function), (image,)).module()


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("kind", KINDS)
def test_an_element_from_outside(kind):
    element, image = KINDS[kind](torch.randint(6, (2, 1, 5, 7))), torch.rand(2, 3, 5, 7)

    def function(x):
        x = tm.opening(x, element).nan_to_num(0, 0, 0)
        return tm.median_filter(x, element) + element.mask((1, 2)) * element.area() if kind in COUNTED else x

    before_use = exported(function, image)
    expected = with_gradients(function, image)
    for traced in (before_use, exported(function, image), compiled(function)):
        assert_close(with_gradients(traced, image), expected)


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "listed"])
def test_an_element_that_leaves_its_graph(kind):
    pilot = torch.randint(6, (5, 7))
    element, expected = compiled(KINDS[kind])(pilot), KINDS[kind](pilot)
    assert_same(element.indices(), expected.indices())
    assert_same(tm.closing(pilot, element), tm.closing(pilot, expected))


def test_an_element_too_large_to_keep(monkeypatch):
    monkeypatch.setattr("torchmorph.elements.grown._MOST_STORED", 10)
    image, layer = torch.rand(2, 8, 8), tm.nn.AdaptiveMorphology2d("regse", "opening", size=5)
    program = torch.export.export(layer, (image,))
    assert "grow_members" not in program.graph_module.code
    assert_same(program.module()(image), layer(image))


@pytest.mark.sampled(draw=3)
@pytest.mark.parametrize(
    ("kind", "builder"), [("regse", "grow_members"), ("ellipses", "draw_ellipses"), ("ganse V", "ganse_graph")]
)
@pytest.mark.parametrize("trace", [exported, lambda f, _: compiled(f, fullgraph=False)], ids=["export", "compile"])
def test_a_graph_builds_an_element_once_and_one_from_outside_never(kind, builder, trace):
    def steps(x, element):
        return tm.mean_filter(tm.closing(x, element, iterations=2), element)

    image = 6 * torch.rand(2, 5, 7)
    outside = KINDS[kind](image)
    expected = with_gradients(lambda x: steps(x, outside), image)
    for function, count in ((lambda x: steps(x, KINDS[kind](x)), 1), (lambda x: steps(x, outside), 0)):
        traced = trace(function, image)
        with_gradients(traced, image)
        with torch.autograd.profiler.profile() as profile:
            assert_close(with_gradients(traced, image), expected)
        names = [event.name for event in profile.function_events]
        assert names.count(f"torchmorph::{builder}") == count


@pytest.mark.parametrize("kind", ["ellipses", "ganse V transposed"])
def test_sizes_that_the_values_decide_do_not_break_a_graph(kind):
    graphs, image = [], 6 * torch.rand(5, 7)
    torch.compiler.reset()
    torch.compile(lambda x: tm.median_filter(x, KINDS[kind](x)), backend=lambda g, _: graphs.append(g) or g)(image)
    assert len(graphs) == 1


@pytest.mark.parametrize("name", ["Opening2d", "mean_filter", "regse"])
def test_forward_mode_through_an_exported_program_is_refused(name):
    image = SUBJECTS[name].image()
    program = torch.export.export(SUBJECTS[name].build().requires_grad_(False), (image,)).module()
    with pytest.raises(NotImplementedError, match="forward mode cannot pass"):
        torch.func.jvp(program, (image,), (image,))
    with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="forward mode cannot pass"):
        program(forward_ad.make_dual(image, image))


@pytest.mark.sampled(draw=0.2)
@pytest.mark.parametrize("kind", ["ellipses transposed", "ganse V"])
def test_inductor_with_two_equal_elements(kind):
    def function(x):
        return tm.median_filter(x, KINDS[kind](x)) * tm.median_filter(-x, KINDS[kind](x))

    image = 6 * torch.rand(5, 7)
    torch.compiler.reset()
    assert_close(with_gradients(torch.compile(function, fullgraph=True), image), with_gradients(function, image))


def test_linearize_of_what_is_quicker_in_place():
    image, tangent = (1.3 * torch.rand(1, 1, 6, 7)).clamp(max=1), torch.rand(1, 1, 6, 7)

    def function(x):
        return first_estimate(x).square() + tm.fill_holes(x) * tm.regse(x, 3).mask((1, -1))

    linear = torch.func.linearize(function, image)[1]
    for _ in range(2):
        assert_close(linear(tangent), torch.func.jvp(function, (image,), (tangent,))[1])


def test_forward_mode_inside_a_compiled_function():
    def tangent(x):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(tm.opening(forward_ad.make_dual(x, 2 * x), 3)).tangent

    image = torch.rand(5, 7)
    assert_close(compiled(tangent)(image), 2 * tm.opening(image, 3))
    jvp = compiled(lambda x: torch.func.jvp(lambda t: tm.opening(t, 3), (x,), (2 * x,))[1])
    assert_close(jvp(image), 2 * tm.opening(image, 3))


def test_a_graph_in_tiles():
    layers = tm.nn.AdaptiveMorphology2d("regse", "opening", size=5), torch.nn.Conv2d(1, 1, 21, padding=10)
    image, model = torch.rand(1, 70, 90), torch.nn.Sequential(*layers)
    sizes = [{1: torch.export.Dim.DYNAMIC, 2: torch.export.Dim.DYNAMIC}]
    program = torch.export.export(layers[0], (image,), dynamic_shapes=sizes).module()
    with torch.no_grad():
        assert_close(tm.tiled(compiled(model, dynamic=True), image, 40), model(image))
        assert_same(tm.tiled(program, image, 40), layers[0](image))


@pytest.mark.sampled(draw=0.2)
def test_numbers_that_change_between_calls():
    def function(x, size, rank, share):
        x = tm.rank_filter(x, size, rank, border="constant", fill=share)
        return (
            tm.domes(tm.smorph_filter(x, size, share), share)
            + tm.opening(x, tm.regse(x, size, smoothing=share))
            + tm.erosion(x, tm.disk(share * 4), iterations=rank)
            + tm.radial_opening(x, size, rank)
            + tm.erosion(x, (rank, size))
        )

    image, traced = torch.rand(8, 9), compiled(function)
    for numbers in ((3, 1, 0.25), (5, 2, 0.5)):
        assert_close(traced(image, *numbers), function(image, *numbers))


def test_operators_without_derivatives():
    def marks(x):
        found = [tm.h_maxima(x, 0.2), tm.h_minima(x, 0.2), tm.regional_maxima(x), tm.regional_minima(x, connectivity=1)]
        return torch.stack([*found, tm.zero_crossings(x - 0.5), *tm.threshold_decomposition(x, [0.3, 0.6])])

    image = torch.rand(2, 6, 7)
    for traced in (compiled(marks), exported(marks, image), torch.vmap(marks, out_dims=1)):
        assert_same(traced(image), marks(image))


WITH_A_NUMBER = "boundaries clear_border closing dilation erosion expand fill_holes keep_largest opening remove_small"


@pytest.mark.sampled(draw=0.2)
def test_masks_and_label_maps():
    def measures(x):
        mask, labels = x > 0.4, tm.label(x > 0.6, 1)
        distances, indices = tm.distance_transform(mask, spacing=(1, 2), signed=True, return_indices=True)
        found = [distances, indices[..., 1, :, :], labels, tm.watershed(x, mask=mask), tm.thin(mask, prune=1)]
        found += [getattr(tm.labels, name)(labels, 2) for name in WITH_A_NUMBER.split()]
        found += [
            tm.labels.renumber(3 * labels),
            tm.labels.thin(labels, prune=1),
            tm.labels.split(mask),
            tm.peaks(x, 1),
        ]
        found += [tm.labels.distance_transform(labels), x > tm.threshold_otsu(x)[..., None, None]]
        table = tm.labels.measure(labels, x, properties=("area", "axes", "euler", "max"), count=20, spacing=(1, 2))
        found += [tm.labels.select(labels, (table["axes"][..., 0] > 2) & (table["max"] > 0.9))]
        found += [tm.labels.select(labels, tm.labels.overlap(labels, x > 0.8, count=(20, 1))[..., 1] > 1)]
        found += [tm.metrics.betti_numbers(mask)[..., 1, None, None].expand(x.shape)]
        found += [tm.hysteresis(x, 0.4, 0.8), tm.metrics.cl_dice(mask, x > 0.3)[..., None, None].expand(x.shape)]
        found += [tm.metrics.hausdorff(mask, labels > 0, spacing=(1, 2))[..., None, None].expand(x.shape)]
        return torch.stack([y.float() for y in (*found, tm.laplacian_edges(x, 3, 0.5))], -3)

    image = torch.rand(2, 6, 7)
    for traced in (compiled(measures), exported(measures, image), torch.vmap(measures)):
        assert_same(traced(image), measures(image))


BRANCHING = {
    "persistence": (lambda x: tm.persistence(x).death, "number of pieces depends"),
    "rows": (lambda x: tm.labels.reduce((3 * x).int(), x, "sum"), "without count"),
    "toggling": (lambda x: tm.toggle_contrast(x, 3, iterations=None), "until nothing changes"),
    "thresholds": (lambda x: tm.threshold_decomposition((5 * x).long()), "must find the image's maximum"),
    "table": (lambda x: tm.boolean_filter(x > 0.5, (2,), [0, 1, 1, 0]), "must read the table"),
    "hit or miss": (lambda x: tm.hit_or_miss(x > 0.5, [0, 1, 0]), "must count the cells"),
    "template": (lambda x: tm.detect_template(x > 0.5, [1, 1, 1]), "must count the cells"),
    "indices": (lambda x: tm.amoebas(x, 2, 3.0).indices(), r"shape of indices\(\)"),
    "weights": (lambda x: tm.l_filter(x, tm.ganse(x, 0.1, False), torch.ones(12)), "largest number of members"),
}


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize("name", BRANCHING)
def test_what_branches_on_values(name):
    (function, reason), image = BRANCHING[name], torch.rand(3, 4)
    assert_same(compiled(function, fullgraph=False)(image), function(image))
    with pytest.raises(RuntimeError, match=reason):
        compiled(function)(image)
    with pytest.raises(RuntimeError, match=reason):
        exported(function, image)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: tm.erosion(x, tm.regse(x * math.nan, 3)), "pilot holds NaN"),
        (lambda x: tm.erosion(x, tm.ellipses(x * math.nan, 3)), "pilot holds NaN"),
        (lambda x: tm.erosion(x, tm.regse(x, 13)), "has only 12 pixels"),
        (lambda x: tm.erosion(x, tm.Ellipses(x - 2, 1.0, 0.0)), "a must hold lengths"),
        (lambda x: tm.erosion(x, tm.Neighborhoods.from_indices(x.long()[..., None] + 12)), "indices holds 12"),
        (lambda x: tm.rank_filter(x, tm.regse(x, 3), 5), "rank is 5"),
        (lambda x: tm.mean_filter(x, tm.ganse(x, 0.1)), "symmetric GANSE"),
        (lambda x: tm.l_filter(x, tm.disk(1), torch.ones(9)), "9 entries, for 5 cells"),
        (lambda x: tm.erosion(x, torch.zeros(3, 3)), "empty footprint"),
    ],
)
def test_bad_values_are_refused_when_the_graph_runs(function, reason):
    program = exported(function, torch.rand(3, 4))
    with pytest.raises(ValueError, match=reason):
        program(torch.rand(3, 4))


def test_vmap_over_the_parameters_of_an_ensemble():
    models, image = [tm.models.MRLNet(1, 4, 1) for _ in range(2)], torch.rand(1, 1, 8, 8)
    for model in models:
        torch.nn.init.normal_(model.cascade[0].head.weight)
    parameters = torch.func.stack_module_state(models)[0]
    results = torch.vmap(lambda each: torch.func.functional_call(models[0], each, image))(parameters)
    assert_close(results, torch.stack([model(image) for model in models]))


def test_vmap_refuses_footprints():
    image = torch.rand(4, 4)
    with pytest.raises(ValueError, match="cannot map over footprints"):
        torch.vmap(lambda footprint: tm.erosion(image, footprint))(torch.ones(2, 3, 3, dtype=torch.bool))


@pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="this torch has no TorchScript")
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("name", ["Opening2d", "flat opening", "ellipses", "ganse", "area_opening"])
def test_torchscript_is_refused(name):
    with pytest.raises(RuntimeError, match="TorchScript cannot trace"):
        torch.jit.trace(SUBJECTS[name].build(), SUBJECTS[name].image())
