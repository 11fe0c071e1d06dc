"""Whatever writes a file writes all of it or nothing, keeps its permissions, and takes any byte for true."""

import contextlib
import errno
import os
import signal
import stat
import subprocess
import sys

import numpy as np
import pydicom.data
import pytest
import tifffile
import torch

import torchmorph as tm
from tests.contract.test_oddities import with_other_bytes
from tests.helpers import needs_posix
from torchmorph.cli.plot import draw
from torchmorph.support.formats import SUFFIXES
from torchmorph.support.writing import remove_abandoned, replacing

pytestmark = pytest.mark.filterwarnings("ignore:.*is written without")


@contextlib.contextmanager
def room_for(size):
    """Writes stop short at this size, as they do when a disk fills."""
    resource = pytest.importorskip("resource")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def noise(*shape):
    return torch.randint(256, shape, generator=torch.Generator().manual_seed(0)).byte()


def picture_writer(suffix, side):
    def write(path):
        if SUFFIXES[suffix] != "DICOM":
            return tm.io.write(path, noise(1, side, side + 3))
        image, like = tm.io.read_with_metadata(pydicom.data.get_testdata_file("CT_small.dcm", download=False))
        return tm.io.write(path, image, like=like)

    return write


def uncompressed_tiff(*shape, **options):
    def write(path):
        if not (source := path.parent.parent / "source.tif").exists():
            tifffile.imwrite(source, noise(*shape).numpy(), **options)
        image, like = tm.io.read_with_metadata(source)
        tm.io.write(path, image, like=like)

    return write


def checkpoint(path):
    """With nothing to resume from, whatever is there."""
    fresh, images = path.with_name("run"), noise(2, 1, 8, 8) / 255
    try:
        tm.training.fit(tm.nn.Dilation2d(1, 3), images, images, 2, seed=0, checkpoint=fresh, progress=False)
    finally:
        if fresh.exists():
            path.write_bytes(fresh.read_bytes())
            fresh.unlink()


def plot(path):
    image = noise(1, 8, 8) / 255
    draw(path, torch.nn.Identity(), tm.training.History([1, 2], [1.0, 0.5]), image, image, image / 2, True)


WRITERS = {
    **{f"{side}{suffix}": picture_writer(suffix, side) for suffix in SUFFIXES for side in (40, 400)},
    "page.tif": uncompressed_tiff(300, 300),
    "stack.tif": uncompressed_tiff(5, 64, 80, photometric="minisblack"),
    "imagej.tif": uncompressed_tiff(5, 20, 30, imagej=True),
    "tiles.tif": uncompressed_tiff(64, 64, tile=(32, 32)),
    "model.safetensors": lambda path: tm.save(tm.nn.Dilation2d(4, 9), path),
    "checkpoint.safetensors": checkpoint,
    **{f"plot.{kind}": plot for kind in ("png", "svg", "pdf")},
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_disk_that_fills_loses_nothing(name, tmp_path):
    (folder := tmp_path / "out").mkdir()
    WRITERS[name](path := folder / name)
    good = path.read_bytes()
    is_repeatable = not name.endswith(("svg", "pdf", "dcm", "dcm.gz", "dicom", "ima", "checkpoint.safetensors"))
    for room in (len(good) - (1 if is_repeatable else 60), len(good) // 2, 0)[: 1 if "plot" in name else 3]:
        with pytest.raises(OSError, match=r"cannot write .*too large") as caught, room_for(room):
            WRITERS[name](path)
        assert caught.value.errno == errno.EFBIG
        assert (path.read_bytes() == good, os.listdir(folder)) == (True, [name])


def test_a_failure_that_a_library_swallows_still_counts(tmp_path):
    def write():
        with replacing(tmp_path / "a", True) as file, contextlib.suppress(OSError), room_for(10):
            file.write(bytes(1_000_000))  # more than any buffer holds

    with pytest.raises(OSError, match="cannot write"):
        write()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
@pytest.mark.parametrize("name", ["40.png", "model.safetensors"])
@needs_posix
def test_a_replaced_file_keeps_its_permissions_and_its_owner(name, mode, tmp_path):
    (path := tmp_path / name).write_bytes(b"old")
    path.chmod(mode)
    with contextlib.suppress(PermissionError):
        os.chown(path, 1234, 5678)
    before = path.stat()
    WRITERS[name](path)
    after = path.stat()
    assert after.st_size > 3
    assert (stat.S_IMODE(after.st_mode), after.st_uid, after.st_gid) == (mode, before.st_uid, before.st_gid)


@needs_posix
def test_a_new_file_has_the_usual_permissions_and_a_private_one_is_never_open(tmp_path):
    (tmp_path / "usual").touch()
    WRITERS["40.png"](path := tmp_path / "a.png")
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
    with replacing(path, True):
        assert [stat.S_IMODE(x.stat().st_mode) for x in tmp_path.glob(".*.partial")] == [0o600]


@pytest.mark.parametrize("has_links", [True, False])
def test_without_overwrite_only_a_free_name_is_taken(has_links, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    def write(content):
        with replacing(tmp_path / "a", False) as file:
            file.write(content)

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    write(b"first"), write(b"first")
    with pytest.raises(FileExistsError):
        write(b"other")
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"first"]


def test_only_the_partial_files_of_the_dead_are_removed(tmp_path):
    writing = "runpy.run_path(sys.argv[1])['replacing'](sys.argv[2], True)"
    script = f"import runpy, sys\nwith {writing}: print(flush=True); input()"
    command = [sys.executable, "-c", script, sys.modules[replacing.__module__].__file__, tmp_path / "theirs"]
    (tmp_path / ".notes.partial").touch()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with replacing(tmp_path / "ours", True):
            remove_abandoned([tmp_path / "any"])
            assert len(os.listdir(tmp_path)) == 3
        other.kill()
    remove_abandoned([tmp_path / "any"])
    assert sorted(os.listdir(tmp_path)) == [".notes.partial", "ours"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_byte_is_written_as_true(suffix, tmp_path):
    mask, found = noise(1, 9, 13) > 100, []
    for path, image in ((tmp_path / f"a{suffix}", mask), (tmp_path / f"b{suffix}", with_other_bytes(mask))):
        try:
            tm.io.write(path, image)
        except ValueError as error:
            found.append(str(error).partition(suffix)[2])
        else:
            found.append(path.read_bytes())
            assert torch.equal(tm.io.read(path).byte(), mask.byte())
    assert found[0] == found[1]


def test_any_byte_is_read_as_true(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 255, 2]], np.uint8).view(bool))
    assert tm.io.read(tmp_path / "a.npy").view(torch.uint8).tolist() == [[[0, 1, 1]]]
