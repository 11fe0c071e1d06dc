"""Writes files so that each appears whole or not at all.

The bytes go to a hidden *partial file* beside the target, which its writer keeps locked until it takes the target's
name. The system drops the lock of a process that dies, so a partial file without one is abandoned.
"""

import contextlib
import filecmp
import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, cast

PathLike: TypeAlias = str | os.PathLike[str]

_PARTIAL = re.compile(r"\.[0-9a-f]{16}\.partial")


class _Checked(io.BufferedIOBase):
    """A file that has no descriptor to show, and remembers a failure.

    Pillow and NumPy write straight to a descriptor, and do not notice when the disk takes only a part.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def _noting(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._file, method)(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            raise

    def write(self, data: Any, /) -> int:
        return self._noting("write", data)  # type: ignore[no-any-return]

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._noting("seek", offset, whence)  # type: ignore[no-any-return]

    def tell(self) -> int:
        return self._file.tell()

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def check_destination(path: PathLike) -> Path:
    """The file that writing to `path` would replace, once it is known that its folder exists."""
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file in it")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}; create it first")
    return target


def _lock(descriptor: int) -> None:
    """Raises `BlockingIOError` if another holds it. Windows needs none, since it deletes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _new_partial(target: Path, cleaning: contextlib.ExitStack) -> tuple[Path, BinaryIO]:
    mode = 0o600 if target.exists() else 0o666  # what replaces a private file is private from its first byte
    while True:
        partial = target.with_name(f".{secrets.token_hex(8)}.partial")
        cleaning.callback(partial.unlink, missing_ok=True)
        file = open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        cleaning.callback(_close, file)
        try:
            _lock(file.fileno())
        except BlockingIOError:  # in the moment before the lock, another run took it for abandoned
            continue
        except OSError:  # where there are no locks, none is taken for abandoned either
            pass
        if partial.exists():
            return partial, file


def _close(file: BinaryIO) -> None:
    with contextlib.suppress(OSError):  # it tries again to write what has already failed
        file.close()


def _inherit(target: Path, partial: Path) -> None:
    """The owner, the access list and the permissions of the file that is replaced, as far as they can be given."""
    before = target.stat()
    if sys.platform != "win32":
        for owner in ((-1, before.st_gid), (before.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(partial, *owner)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.setxattr(partial, name := "system.posix_acl_access", os.getxattr(target, name))
    if stat.S_IMODE(partial.stat().st_mode) != stat.S_IMODE(before.st_mode):  # some file systems have one for all
        shutil.copymode(target, partial)


def _claim(partial: Path, target: Path) -> bool:
    """Gives the partial file the target's name if that is free. Unlike a renaming, a link cannot replace a file."""
    try:
        os.link(partial, target)
    except OSError:
        if target.exists():
            return False
        os.replace(partial, target)  # the file system has no links
    return True


@contextlib.contextmanager
def replacing(path: PathLike, overwrite: bool) -> Iterator[BinaryIO]:
    """A file to write. After any failure, `path` holds either all that was written or what it held before.

    Without `overwrite`, a file that is there stays, and raises `FileExistsError` unless it holds the same bytes.
    """
    target = check_destination(path)
    with contextlib.ExitStack() as cleaning:
        partial, file = _new_partial(target, cleaning)
        checked = _Checked(file)
        try:
            yield cast(BinaryIO, checked)
        except Exception:  # a library may turn the disk's error into one of its own
            if checked.failure is None:
                raise
        try:
            if checked.failure:
                raise checked.failure
            file.flush()
            os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error
        if sys.platform == "win32":
            file.close()
        if overwrite:
            if target.exists():
                _inherit(target, partial)
            os.replace(partial, target)
        elif not (_claim(partial, target) or filecmp.cmp(partial, target, shallow=False)):
            raise FileExistsError(f"{path} has appeared in the meantime, and is left as it is")


def try_writing_in(folder: Path) -> None:
    """Raises an `OSError` unless it can. On Windows, `tempfile` would try other names for ever."""
    with contextlib.ExitStack() as cleaning:
        _new_partial(folder / "trial", cleaning)


def remove_abandoned(outputs: Iterable[PathLike]) -> None:
    """Removes the partial files that killed processes have left in the folders of these files."""
    for folder in {Path(path).resolve().parent for path in outputs}:
        for partial in folder.glob(".*.partial"):
            if _PARTIAL.fullmatch(partial.name):
                with contextlib.suppress(OSError), contextlib.ExitStack() as holding:
                    if sys.platform != "win32":
                        _lock(holding.enter_context(partial.open("r+b", 0)).fileno())
                    partial.unlink()
