"""Batches on their way through a device, for which one with little memory on the CPU stands in."""

import contextlib
import threading
import time
import types

import pytest
import skimage.data
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.denoising import denoiser
from torchmorph.folders import batch, filters
from torchmorph.support import links


class SmallDevice(links.Link):
    """It promises room for batches of `claimed` values, and holds `room`."""

    def __init__(self):
        super().__init__(torch.device("cpu"))
        self.is_host, self.claimed, self.room = False, 10**6, 10**9
        self.uploads, self.open = [], threading.Event()
        self.open.set()

    def batch_values(self, bytes_each):
        return self.claimed

    def upload(self, tensor):
        if tensor.numel() > self.room:
            raise torch.OutOfMemoryError("out of memory")
        if tensor.numel():
            assert self.open.wait(60)
            self.uploads.append(tuple(tensor.shape))
        return tensor.clone()


@pytest.fixture
def device(monkeypatch):
    link = SmallDevice()
    for module in (filters, denoiser):
        monkeypatch.setattr(module, "link_to", lambda _: link)
    return link


def pictures(count, side=24):
    coins = torch.from_numpy(skimage.data.coins())
    clean = torch.stack([coins[3 * i : 3 * i + side, 50 : 50 + side] for i in range(count)])[:, None]
    return (tm.training.impulse_noise(clean / 255, 0.2) * 255).round().byte()


def results(folder, count):
    return torch.stack([tm.io.read(folder / f"{i:02}.png") for i in range(count)])


@pytest.mark.parametrize(("claimed", "room", "largest"), [(8, 99, 8), (99, 99, 20), (99, 6, 5), (8, 1, 1)])
def test_batches_go_by_the_memory_and_each_result_to_its_own_file(run, put, tmp_path, device, claimed, room, largest):
    given = pictures(20)
    for i, picture in enumerate(given):
        put(f"in/{i:02}.png", picture)
    device.claimed, device.room = claimed * 24**2, room * 24**2
    run("apply opening in -o out --element box:3")
    assert_same(results(tmp_path / "out", 20), tm.opening(given, 3))
    assert max(shape[0] for shape in device.uploads) == largest
    assert sum(shape[0] for shape in device.uploads) == 20


@pytest.mark.parametrize("command", ["apply median --element box:3", "denoise --model impulse"])
def test_the_pages_of_a_stack_go_together_and_none_twice(run, put, tmp_path, request, command):
    put("stack.tif", pictures(9))
    run(f"{command} stack.tif -o expected")
    device = request.getfixturevalue("device")
    device.room = 4 * 24**2
    run(f"{command} stack.tif -o out")
    assert_same(tm.io.read(tmp_path / "out/stack.tif"), tm.io.read(tmp_path / "expected/stack.tif"))
    assert max(shape[0] for shape in device.uploads) == 4


def test_a_picture_that_does_not_fit_goes_in_ever_smaller_tiles(run, put, tmp_path, device):
    put("in/large.png", picture := pictures(1, 200)[0])
    device.room = 70 * 70
    run("apply opening in -o out --element disk:2")
    assert_same(tm.io.read(tmp_path / "out/large.png"), tm.opening(picture, tm.disk(2)))


def test_tiles_shrink_halfway_without_filtering_a_pixel_twice():
    def blurred(tile):
        sizes.append(tile.numel())
        if len(sizes) > 6 and tile.numel() > 600:
            raise torch.OutOfMemoryError
        return tm.mean_filter(tile, 5)

    sizes, image = [], torch.rand(1, 1, 200, 70)
    tm.tiling.tiles.in_place(blurred, found := image.clone(), 40)
    torch.testing.assert_close(found, tm.mean_filter(image, 5))
    assert sizes[-1] <= 600 < sizes[2]


@pytest.mark.parametrize(("model", "side", "room"), [("impulse", 24, 2 * 24**2), ("mixed", 280, 280 * 240)])
def test_denoise_halves_its_batch_and_then_its_tiles(request, model, side, room):
    given = pictures(5 if model == "impulse" else 1, side) / 255
    expected = tm.denoise(given, model)
    request.getfixturevalue("device").room = room
    torch.testing.assert_close(tm.denoise(given, model), expected, rtol=0, atol=1e-5)


def test_what_cannot_be_split_fails_alone(run, put, tmp_path, device):
    (
        put("in/large.png", pictures(1, 200)[0]),
        put("in/00.png", small := pictures(1)[0]),
        put("in/broken.png", b"\x89PNG"),
    )
    device.room = 100 * 100
    errors = run("apply fill_holes in -o out", code=1).err
    assert "large.png: it cannot go in tiles" in errors
    assert "broken.png" in errors
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["00.png"]
    assert_same(tm.io.read(tmp_path / "out/00.png"), tm.fill_holes(small))


def test_an_error_late_in_a_group_filters_no_picture_twice(run, put, tmp_path, device, monkeypatch):
    def upload(tensor):
        if len(device.uploads) == 1:
            device.uploads.append(())
            raise RuntimeError("a passing fault")
        return real(tensor)

    given, real, device.room = pictures(4), device.upload, 2 * 24**2
    for i, picture in enumerate(given):
        put(f"in/{i:02}.png", picture)
    monkeypatch.setattr(device, "upload", upload)
    run("apply erosion in -o out --element box:3")
    assert_same(results(tmp_path / "out", 4), tm.erosion(given, 3))


def test_decoding_waits_for_a_slow_device(run, put, tmp_path, device, monkeypatch):
    given, read, ahead = pictures(60), [], []
    for i, picture in enumerate(given):
        put(f"in/{i:02}.png", picture)
    real = batch.read_pictures
    monkeypatch.setattr(batch, "read_pictures", lambda *arguments: read.append(0) or real(*arguments))

    def release():
        while len(read) < 14 and not device.open.is_set():
            time.sleep(0.01)
        time.sleep(0.3)
        ahead.append(len(read))
        device.open.set()

    device.claimed = 2 * 24**2
    device.open.clear()
    (thread := threading.Thread(target=release)).start()
    try:
        run("apply erosion in -o out --element box:3 --threads 2")
    finally:
        device.open.set()
        thread.join()
    assert ahead == [14]  # six groups of two, and a file for each thread
    assert_same(results(tmp_path / "out", 60), tm.erosion(given, 3))


def test_threads_get_streams_of_their_own_and_give_them_back(monkeypatch):
    @contextlib.contextmanager
    def using(stream):
        used.append(stream)
        yield
        used.remove(stream)

    used = []
    monkeypatch.setattr(torch.cuda, "Stream", lambda _: types.SimpleNamespace(wait_stream=lambda _: None))
    monkeypatch.setattr(torch.cuda, "stream", using)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: None)
    link = links.link_to.__wrapped__(torch.device("cuda"))
    for _ in range(2):
        with contextlib.ExitStack() as stack:
            for _ in range(3):
                stack.enter_context(link.lane())
            assert len(set(map(id, used))) == 3
