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


def sample():
    boxes = tv_tensors.BoundingBoxes([[0, 0, 4, 4]], format="XYXY", canvas_size=(20, 20))
    image, mask = tv_tensors.Image(torch.randint(256, (3, 20, 20)).byte()), tv_tensors.Mask(torch.randint(3, (20, 20)))
    return {"image": image, "mask": mask, "boxes": boxes, "label": torch.tensor(3)}


@pytest.mark.parametrize("apply_to", ["images", "masks", "both"])
def test_morphology_changes_what_it_is_told_to(apply_to):
    before = sample()
    after = Morphology("opening", tm.disk(1), iterations=2, apply_to=apply_to)(before)
    for key, value in before.items():
        is_changed = key in {"images": ["image"], "masks": ["mask"], "both": ["image", "mask"]}[apply_to]
        assert type(after[key]) is type(value)
        assert torch.equal(after[key], tm.opening(value.data, tm.disk(1), iterations=2) if is_changed else value)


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
