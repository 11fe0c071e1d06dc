import functools
import importlib
import pickle

import pytest
import torch
from torch.utils.data import DataLoader

import torchmorph as tm
from tests.helpers import assert_same

importlib.import_module("tests.vision")
tv_tensors, v2 = (importlib.import_module(f"torchvision.{name}") for name in ("tv_tensors", "transforms.v2"))
Morphology, Noise = tm.transforms.Morphology, tm.transforms.Noise


def each_class(operator, mask, iterations=1, element=None, valid=None):
    """By the definition: each class is filtered alone. It serves where no two claim the same pixel."""
    values, function = mask.data.long(), getattr(tm, operator)
    result, element = values.clone(), tm.disk(1) if element is None else element
    for name in set((values if valid is None else values[valid]).unique().tolist()) - {0}:
        is_claimed = function(values == name, element, iterations=iterations, valid=valid)
        result[(values == name) & ~is_claimed] = 0
        result[(values == 0) & is_claimed] = name
    return result.to(mask.dtype)


def classes(dtype=torch.int64, ignored=None):
    """Two that touch, one with a gap and a spur, and perhaps an ignored rim beside the first."""
    mask = torch.zeros(24, 40, dtype=torch.int64)
    mask[:9, :8], mask[:, 8:14], mask[4:16, 24:34], mask[9, 24:34], mask[16:20, 28] = 7, 2, 5, 0, 5
    mask[9:, :8] = 7 if ignored is None else ignored
    return tv_tensors.Mask(mask.to(dtype))


def sample():
    boxes = tv_tensors.BoundingBoxes([[0, 0, 4, 4]], format="XYXY", canvas_size=(20, 20))
    image, mask = tv_tensors.Image(torch.randint(256, (3, 20, 20)).byte()), tv_tensors.Mask(classes()[:20, :20])
    return {"image": image, "mask": mask, "boxes": boxes, "label": torch.tensor(3)}


@pytest.mark.parametrize("apply_to", ["images", "masks", "both"])
def test_morphology_changes_what_it_is_told_to(apply_to):
    before = sample()
    after = Morphology("opening", tm.disk(1), iterations=2, apply_to=apply_to)(before)
    for key, value in before.items():
        is_changed = key in {"images": ["image"], "masks": ["mask"], "both": ["image", "mask"]}[apply_to]
        assert type(after[key]) is type(value)
        opened = (
            tm.opening(value.data, tm.disk(1), iterations=2)
            if key == "image"
            else each_class("opening", value, 2)
            if key == "mask"
            else None
        )
        assert torch.equal(after[key], opened if is_changed else value)


def test_plain_tensors_pil_images_and_adaptive_elements():
    image = sample()["image"].data
    mean = Morphology("mean", functools.partial(tm.regse, size=5))
    expected = tm.mean_filter(image, tm.regse(image, 5)).round().byte()
    assert_same(mean(image), expected)
    assert_same(v2.functional.pil_to_tensor(mean(v2.functional.to_pil_image(image))), expected)
    binary = v2.functional.to_pil_image(image[0]).convert("1")
    eroded = v2.functional.pil_to_tensor(Morphology("erosion", (1, 2))(binary).convert("L"))
    assert_same(eroded, tm.erosion(v2.functional.pil_to_tensor(binary.convert("L")), (1, 2)))


@pytest.mark.parametrize(
    ("dtype", "top"), [(torch.uint8, 255), (torch.uint16, 65535), (torch.int32, 2**31 - 1), (torch.float32, 1)]
)
def test_noise_spares_masks_and_keeps_the_scale(dtype, top):
    before = sample() | {"image": tv_tensors.Image(torch.full((1, 50, 50), top * 0.25).to(dtype))}
    after = Noise("salt-and-pepper:0.5")(before)
    assert (type(after["image"]), after["image"].dtype, after["mask"] is before["mask"]) == (
        tv_tensors.Image,
        dtype,
        True,
    )
    assert after["image"].double().unique().tolist() == [0, before["image"].double().max(), top]


def test_dataloader_workers_draw_different_noise():
    pipeline = pickle.loads(
        pickle.dumps(v2.Compose([Morphology("median", 3), v2.ToDtype(torch.float32, scale=True), Noise("impulse:0.3")]))
    )
    image = torch.randint(256, (1, 300, 300), dtype=torch.uint8)
    expected = tm.median_filter(image, 3) / 255  # starts the parent's threads before it forks
    first, second = DataLoader([image] * 2, batch_size=None, num_workers=2, collate_fn=pipeline, timeout=60)
    assert not torch.equal(first, second)
    assert [x.isclose(expected).float().mean().item() for x in (first, second)] == pytest.approx([0.7] * 2, abs=0.01)


def test_bad_arguments():
    with pytest.raises(ValueError, match="an operator for masks must be one of"):
        Morphology("mean", 3, apply_to="both")
    with pytest.raises(ValueError, match="empty footprint"):
        Morphology("opening", [])
    with pytest.raises(ValueError, match="the kind of noise"):
        Noise("pink:1")


@pytest.mark.parametrize("operator", ["erosion", "dilation", "opening", "closing"])
@pytest.mark.parametrize("iterations", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "ignored"),
    [(torch.int64, None), (torch.uint8, 255), (torch.int16, -100), (torch.float32, 255), (torch.uint16, 9)],
)
def test_no_class_of_a_mask_eats_another(operator, iterations, dtype, ignored):
    mask = classes(dtype, ignored)
    valid = None if ignored is None else mask.data.long() != ignored
    for element in (tm.disk(1), (2, 3), tm.amoebas(torch.zeros(24, 40), 1, 0.0)):
        given = element if isinstance(element, (tuple, torch.Tensor)) else lambda _, adaptive=element: adaptive
        found = Morphology(operator, given, iterations=iterations, apply_to="masks", ignore_index=ignored)(mask)
        assert type(found) is tv_tensors.Mask
        assert_same(found.data, each_class(operator, mask, iterations, element, valid), element)


def test_the_median_of_classes_is_the_commonest_and_fractions_stay_heights():
    mask = tv_tensors.Mask([[1, 1, 2, 9, 9, 9, 255, 255, 255]])
    assert Morphology("median", (1, 5), apply_to="masks", ignore_index=255)(mask).tolist() == [
        [1, 1, 1, 9, 9, 9, 255, 255, 255]
    ]
    soft = tv_tensors.Mask([[0.0, 0.25, 0.75, 1.0]])
    assert Morphology("erosion", (1, 3), apply_to="masks")(soft).tolist() == [[0, 0, 0.25, 0.75]]
    negative = tv_tensors.Mask([[-1, -1, 0, 0, 0, 3, 3]])
    assert Morphology("dilation", (1, 3), apply_to="masks")(negative).tolist() == [[-1, -1, -1, 0, 3, 3, 3]]


def test_an_ignored_value_that_the_dtype_cannot_hold_marks_nothing():
    mask = torch.tensor([255, 255, 0, 0], dtype=torch.uint8)
    assert tm.labels.dilation(mask, (3,), ignore_index=-1).tolist() == [255, 255, 255, 0]
    assert tm.labels.dilation(mask, (3,), ignore_index=255).tolist() == [255, 255, 0, 0]
