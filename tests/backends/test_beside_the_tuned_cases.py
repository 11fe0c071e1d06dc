"""Inputs that take another way through the kernels than the usual ones: by layout, shape, heights or content."""

import itertools
import math
import random

import numpy as np
import pytest
import scipy.ndimage
import skimage.measure
import skimage.morphology
import torch

import torchmorph as tm
from tests.helpers import (
    BORDERS,
    DTYPES,
    assert_matches_reference,
    assert_same,
    on_reference,
    random_footprint,
    random_image,
    restrided,
)
from torchmorph.backends.native import layout
from torchmorph.ops import pixelwise

pytestmark = pytest.mark.filterwarnings("ignore:the image looks like")


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int16, torch.float32, torch.int64], ids=str)
def test_a_copy_between_any_layouts(native, dtype):
    rng = random.Random(0)
    for _ in range(150):
        shape = rng.choices([1, 2, 3, 4, 7, 16, 33, 130, 300], k=rng.randint(1, 4))
        if math.prod(shape) > 10**6:
            continue
        image = restrided(random_image(shape, dtype), rng)
        image = rng.choice([image, image[..., ::3], image[:1].expand(shape)])
        assert_same(layout.copied(image), image, f"{image.shape} {image.stride()}")
        assert layout.copied(image).is_contiguous()
        if image.ndim > 1:
            assert_same(layout.copy_to_layout(image, image.ndim - 1, True), image)


@pytest.mark.parametrize("channels", [2, 3, 4, 19, 300])
def test_boxes_on_interleaved_channels(native, channels):
    rng = random.Random(channels)
    for dtype, size in itertools.product(DTYPES, [(3, 3), (2, 6)]):
        shape = (1, rng.choice([1, 2, 5]), rng.choice([2, 13, 70, 5000 // channels]), channels)
        image = random_image(shape, dtype, rng.choice(["varied", "varied", "extreme"])).movedim(-1, 1)
        options = {"border": rng.choice(["ignore", *BORDERS]), "origin": [rng.randrange(k) for k in size]}
        for function in (tm.erosion, tm.dilation, tm.gradient):
            assert_same(function(image, size, **options), on_reference(function, image, size, **options), str(options))


@pytest.mark.parametrize("shape", [(2000, 3), (2, 2100, 1), (20, 90, 4), (2, 40, 7, 7), (70, 3, 2)], ids=str)
@pytest.mark.parametrize(
    ("size", "border"), list(zip([(3, 3), (5, 1), (2, 3), (3, 3, 1), (1, 4, 2), (3, 2)], BORDERS, strict=True)), ids=str
)
def test_narrow_images_and_small_planes(native, shape, size, border):
    size = size[-len(shape) :]
    image, heights = random_image(shape, kind="ties"), random_image(size, kind="ties")
    element = random.Random(f"{shape} {size}").choice([size, random_footprint(size)])
    valid = torch.rand(shape) > 0.2
    for function in (tm.dilation, tm.median_filter, tm.white_tophat):
        assert_matches_reference(lambda x, f=function: f(x, element, border=border), image)
        assert_matches_reference(lambda x, h, f=function: f(x, element, h, border=border), image, heights)
    assert_matches_reference(lambda x: tm.median_filter(x, element, valid=valid, border=border), image)
    assert_matches_reference(lambda x, h: tm.erosion(x, size, h), image, heights)
    for function in (lambda x: tm.mean_filter(x, element, border=border), lambda x: tm.gaussian_filter(x, (1, 0.5))):
        torch.testing.assert_close(function(image), on_reference(function, image))


def paraboloid(*sides):
    return -sum((x / 9) ** 2 for x in torch.meshgrid(*(torch.arange(k) - k / 3 for k in sides), indexing="ij"))


@pytest.mark.parametrize(("border", "mode"), [("constant", "constant"), ("symmetric", "reflect"), ("circular", "wrap")])
@pytest.mark.parametrize("sides", [(21, 25), (7, 9, 11)], ids=str)
def test_heights_that_are_a_sum_of_lines(native, sides, border, mode):
    image = torch.rand((90, 100) if len(sides) == 2 else (20, 21, 22)) * 4
    whole, dented = (paraboloid(*sides) * 9 * 81).round() + 5, paraboloid(*sides)
    dented.view(-1)[dented.numel() // 2] += 1e-3
    fill = {"fill": 4.5} if border == "constant" else {}
    for values, heights, error in (
        (image, paraboloid(*sides) + 2, 2e-6),
        (image, dented, 0),
        ((image * 999).int(), whole, 0),
    ):
        for ours, theirs in ((tm.dilation, scipy.ndimage.grey_dilation), (tm.erosion, scipy.ndimage.grey_erosion)):
            expected = theirs(values.double().numpy(), structure=heights.double().numpy(), mode=mode, cval=4.5)
            result = ours(values, sides, heights, border=border, **fill)
            torch.testing.assert_close(result, torch.from_numpy(expected).float(), rtol=0, atol=error)


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.int8, torch.uint16, torch.int32], ids=str)
@pytest.mark.parametrize("scale", [1, 2**23 + 1, 2**52 + 1])
def test_integer_heights_on_large_images(native, dtype, scale):
    image, heights = random_image((90, 100), dtype, "extreme"), torch.randint(-2, 3, (3, 4)) * scale
    for function, border in itertools.product((tm.erosion, tm.dilation), ("ignore", "constant")):
        arguments = image, torch.eye(3, 4).flip(0).bool(), heights
        options = {"border": border, "origin": 0}
        assert_same(function(*arguments, **options), on_reference(function, *arguments, **options))


@pytest.mark.parametrize("width", [1, 2, 63, 64, 65, 128, 200])
def test_components_across_the_words_of_a_row(native, set_threads, width):
    set_threads(2)
    for shape, levels in itertools.product([(70_000 // width, width), (9, 8000 // width, width)], (2, 4)):
        values = torch.randint(levels, shape) * (torch.rand(shape) < 0.8)
        for connectivity in range(1, len(shape) + 1):
            padded = np.pad(values.numpy(), 1)  # it would number an image of one column along another axis
            expected = skimage.measure.label(padded, connectivity=connectivity)[(slice(1, -1),) * len(shape)]
            result = tm.label(values.bool() if levels == 2 else values.short(), connectivity, len(shape))
            np.testing.assert_array_equal(result, expected)
        filled = scipy.ndimage.binary_fill_holes(values.numpy())
        np.testing.assert_array_equal(tm.fill_holes(values.bool(), 1, len(shape)), filled)


@pytest.mark.parametrize(
    ("dtype", "levels"),
    [(torch.uint8, (0, 255)), (torch.uint8, (0, 1)), (torch.uint16, (7, 60_000)), (torch.float32, (-math.inf, 0.5))],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:image looks like a label map")
def test_masks_that_are_stored_as_numbers(native, dtype, levels):
    def stored(mask):
        return torch.tensor(levels, dtype=torch.float64)[torch.as_tensor(mask).long()].to(dtype)

    mask, seeds = torch.rand(100, 110) < 0.55, torch.rand(100, 110) < 0.01
    sizes = np.bincount((pieces := skimage.measure.label(mask.numpy(), connectivity=1)).ravel())
    assert_same(tm.area_opening(stored(mask), 9, 1), stored(mask.numpy() & (sizes[pieces] >= 9)))
    assert_same(tm.fill_holes(stored(mask), 1), stored(scipy.ndimage.binary_fill_holes(mask.numpy())))
    grown = scipy.ndimage.binary_propagation((seeds & mask).numpy(), mask=mask.numpy())
    assert_same(tm.reconstruction(stored(seeds), stored(mask), connectivity=1), stored(grown))


@pytest.mark.parametrize("level", [0, 5, 20])
def test_a_marker_with_another_level_than_its_mask(native, level):
    mask = torch.where(torch.rand(100, 110) < 0.6, 9, 3).byte()
    for method, clip in (("dilation", np.minimum), ("erosion", np.maximum)):
        marker = torch.full_like(mask, 0 if method == "dilation" else 20)
        marker[::9, ::9] = level
        expected = skimage.morphology.reconstruction(clip(marker.numpy(), mask.numpy()), mask.numpy(), method)
        np.testing.assert_array_equal(tm.reconstruction(marker, mask, method), expected)


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
def test_choices_between_many_pixels(native, dtype):
    a, b = (random_image((2, 70, 71), dtype, "extreme") for _ in range(2))
    condition, exact = torch.rand(70, 71) < 0.5, torch.float64 if dtype.is_floating_point else torch.int64
    for yes, no in ((a, b), (a, b[0, 0, 0]), (a[1, 2, 3], b), (a[:1], b), (a.mT.contiguous().mT, b)):
        result, expected = pixelwise.choose(condition, yes, no), torch.where(condition, yes.to(exact), no.to(exact))
        assert (result.dtype, result.stride()) == (dtype, expected.stride())
        assert_same(result.to(exact), expected)
    assert_same(pixelwise.larger(a, b).to(exact), torch.maximum(a.to(exact), b.to(exact)))
    assert_same(pixelwise.smaller(a, b).to(exact), torch.minimum(a.to(exact), b.to(exact)))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize("polarity", ["both", "dark", "bright"])
def test_outliers_among_many_pixels(native, dtype, polarity):
    for kind, threshold in (("ties", 1), ("extreme", 0.5), ("extreme", 200), ("varied", 1e9)):
        image = random_image((2, 70, 71), dtype, kind)
        one_by_one = [tm.remove_outliers(x, 3, threshold, polarity=polarity) for x in image]  # too small for the kernel
        for given in (image, image.mT.contiguous().mT):
            result = tm.remove_outliers(given, 3, threshold, polarity=polarity)
            assert result.stride() == given.stride()
            assert_same(result, torch.stack(one_by_one))


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.uint16, torch.int16, torch.int64], ids=str)
def test_the_dilation_of_labels_takes_the_nearest_and_then_the_first(backend, dtype):
    labels = (torch.randint(1, 250, (9, 70)) * (torch.rand(9, 70) < 0.08)).to(dtype).long()
    for footprint in (tm.box(3, 3), random_footprint((4, 7), 0.3), torch.tensor([[1, 0, 0]]).bool()):
        steps, expected = footprint.nonzero() - torch.tensor(footprint.shape) // 2, labels.clone()
        offers = [(int(s @ s), *p.tolist(), *(p + s).tolist()) for p in labels.nonzero() for s in steps]
        for _, y, x, to_y, to_x in sorted(offers, reverse=True):
            if 0 <= to_y < 9 and 0 <= to_x < 70 and not labels[to_y, to_x]:
                expected[to_y, to_x] = labels[y, x]
        assert_same(tm.labels.dilation(labels.to(dtype), footprint), expected.to(dtype))


@pytest.mark.parametrize("border", BORDERS[1:])
def test_small_patterns_on_wide_masks(native, border):
    mask, pattern = torch.rand(2, 20, 1100) < 0.5, torch.tensor([[1, -1, 0, 0], [0, 1, 0, -1]])
    options = {"border": border, "origin": (0, 3)} | ({"fill": 1} if border == "constant" else {})
    expected = tm.erosion(mask, pattern > 0, **options) & ~tm.rank_filter(mask, pattern < 0, -1, **options)
    assert_same(tm.hit_or_miss(mask, pattern > 0, pattern < 0, **options), expected)


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.uint16], ids=str)
def test_means_of_integers_as_they_are_stored(backend, dtype):
    image = random_image((9, 41), dtype)
    for size in ((3, 3), (1, 23), (4, 2)):
        expected = scipy.ndimage.uniform_filter(image.double().numpy(), size, mode="nearest")
        torch.testing.assert_close(tm.mean_filter(image, size), torch.from_numpy(expected).float())
