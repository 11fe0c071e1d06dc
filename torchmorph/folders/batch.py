"""Runs a filter over files.

Small files flow through pools of threads: one decodes a few files ahead, and another filters and writes groups of equal
size, each on one core. On a GPU the groups take turns in its lanes, so that one is copied while another is filtered,
and a third pool writes behind them. The large files follow one at a time, on all cores, so that only one is in memory.
"""

import collections
import contextlib
import dataclasses
import hashlib
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ..io import extensions
from ..io.files import read_pictures, write_pictures
from ..io.picture import Array, Picture, TooLargeError
from ..io.store import Store, pieces
from ..support.formats import SUFFIXES
from ..support.writing import replacing
from .errors import OF_A_FILE
from .filters import MARKERS, Filter, Filtered, Outcome
from .outputs import Job, store_beside

_LARGEST_SMALL = 1 << 24  # pixels
_MOST_GROUPS = 8  # of different sizes that wait to fill up


class _Loaded(NamedTuple):
    job: Job
    kind: str
    pictures: list[Picture]
    chosen: list[int]  # the pictures that are filtered
    remarks: set[str]
    digest: bytes | None  # of a file that is better copied than encoded again, if no pixel changes


def _digest(pictures: Sequence[Picture]) -> bytes:
    digest = hashlib.sha256(str([(x.pixels.shape, x.pixels.dtype, x.nodata) for x in pictures]).encode())
    for picture in pictures:
        for index in pieces(picture.pixels.shape):
            digest.update(picture.pixels[index].tobytes())
    return digest.digest()


def _with_alpha_as_data(picture: Picture) -> Picture:
    """Nor does it then hide pixels, as it does in a GeoTIFF."""
    is_mask = picture.colours < picture.pixels.shape[-3] and not getattr(
        picture.notes.get("TIFF"), "has_mask_pages", True
    )
    return dataclasses.replace(picture, colours=picture.pixels.shape[-3], mask=None if is_mask else picture.mask)


@dataclasses.dataclass
class Settings:
    """`derivation` and `title` say in a result's metadata how it was made."""

    max_pixels: int
    derivation: str
    title: str
    #: The name of the results' format, unless each keeps its source's.
    format: str | None = None
    memory: float | None = None  # GB for the pixels of one file
    nodata: float | None = None
    extensions: Sequence[str] | None = None
    filter_alpha: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    #: Whether the errors and flags of a FITS file pass unchanged, and whether that is remarked on.
    keeps_flags: bool = False
    remarks_on_flags: bool = True
    #: Gives the markers for a result's path and its source's pictures.
    markers: Callable[[Path, Sequence[Picture], Store], Sequence[Array]] | None = None


class Batch:
    """Calls `done` with each source, one at a time, and with what became of its pages or with the error."""

    def __init__(
        self, filter_: Filter, settings: Settings, done: Callable[[Path, Sequence[Outcome] | Exception], object]
    ) -> None:
        self._filter, self._settings, self._done, self._lock = filter_, settings, done, threading.Lock()
        self.written = self.failed = 0
        self.remarks: dict[str, list[Path]] = collections.defaultdict(list)

    @contextlib.contextmanager
    def _reported(self, source: Path) -> Iterator[None]:
        try:
            yield
        except OF_A_FILE as error:
            with self._lock:
                self.failed += 1
                self._done(source, error)

    def _load(self, job: Job, limit: int) -> _Loaded:
        settings = self._settings
        store = store_beside(job.output, settings.memory)
        kind, pictures = read_pictures(job.source, min(limit, settings.max_pixels), store, self._filter.takes_labels)
        is_copyable = any(x.is_lossy for x in pictures) and SUFFIXES.get(f".{settings.format}", kind) == kind
        digest = _digest(pictures) if is_copyable else None
        for picture in pictures:
            picture.nodata = picture.nodata if settings.nodata is None else settings.nodata
            picture.notes |= {"derivation": settings.derivation, "title": settings.title}
        if settings.markers:
            for picture, markers in zip(pictures, settings.markers(job.output, pictures, store), strict=True):
                picture.notes[MARKERS] = markers
        chosen, remarks = self._chosen(pictures)
        for i in chosen:
            pictures[i] = self._filter.prepared(
                _with_alpha_as_data(pictures[i]) if settings.filter_alpha else pictures[i]
            )
            remarks |= self._filter.remarks_on(pictures[i])
        return _Loaded(job, kind, pictures, chosen, remarks, digest)

    def _chosen(self, pictures: Sequence[Picture]) -> tuple[list[int], set[str]]:
        every, proper, wanted = (
            list(range(len(pictures))),
            extensions.pictures_among(pictures),
            self._settings.extensions,
        )
        if wanted and pictures[0].extension:
            return every if wanted == ["all"] else extensions.chosen(pictures, wanted), set()
        if proper == every:
            return every, set()
        names = ", ".join(
            dict.fromkeys(x.extension.name for i, x in enumerate(pictures) if i not in proper and x.extension)
        )
        if self._settings.keeps_flags:
            return proper, set() if not self._settings.remarks_on_flags else {
                f"{names} passed on unchanged, as errors or flags; see --extensions"
            }
        return every, {f"{names} filtered too, though they seem to be errors or flags; see --extensions"}

    def _finish(self, group: Sequence[_Loaded], each: Callable[..., Iterable[None]] = map) -> None:
        together: Sequence[Filtered | None] = [None] * len(group)
        if len(group) > 1:
            with contextlib.suppress(*OF_A_FILE):  # then one by one, to find the culprit
                together = self._filter([item.pictures[0] for item in group])

        def finish(item: _Loaded, result: Filtered | None) -> None:
            with self._reported(item.job.source):
                done = [Filtered(picture, [], None, set()) for picture in item.pictures]
                for i in item.chosen:
                    done[i] = result or self._filter([item.pictures[i]])[0]
                self._write(item, done)

        list(each(finish, group, together))

    def _write(self, item: _Loaded, done: Sequence[Filtered]) -> None:
        (source, output, mask), chosen, overwrite = item.job, self._settings.format, self._settings.overwrite
        remarks = {remark for each in done for remark in each.remarks} | item.remarks
        if mask:  # first, so that a result that exists has its mask
            mask.parent.mkdir(parents=True, exist_ok=True)
            try:
                write_pictures(mask, "TIFF", [x.changes for x in done if x.changes], overwrite)
            except FileExistsError:
                if not self._settings.skip_existing:
                    raise
                remarks.add(f"no mask is saved, since another file has its name in {mask.parent}")
        output.parent.mkdir(parents=True, exist_ok=True)
        results, lost = [x.picture for x in done], []
        if item.digest and item.digest == _digest(results):
            with replacing(output, overwrite) as file, source.open("rb") as original:
                shutil.copyfileobj(original, file)
        else:
            lost = write_pictures(output, SUFFIXES[f".{chosen}"] if chosen else item.kind, results, overwrite)
        with self._lock:
            for remark in sorted({*(f"not kept: {name}" for name in lost), *remarks}):
                self.remarks[remark].append(source)
            self.written += 1
            self._done(source, [page for each in done for page in each.pages])

    def _decoded(
        self, jobs: Sequence[Job], pool: ThreadPoolExecutor, ahead: int, large: list[Job]
    ) -> Iterator[_Loaded]:
        loading: collections.deque[Future[_Loaded]] = collections.deque(
            pool.submit(self._load, job, _LARGEST_SMALL) for job in jobs[:ahead]
        )
        for number, job in enumerate(jobs):
            loading.extend(
                pool.submit(self._load, later, _LARGEST_SMALL) for later in jobs[number + ahead : number + ahead + 1]
            )
            future = loading.popleft()
            if isinstance(future.exception(), TooLargeError):
                large.append(job)
                continue
            with self._reported(job.source):
                future.result()
            if not future.exception():
                yield future.result()

    def _grouped(self, items: Iterator[_Loaded]) -> Iterator[list[_Loaded]]:
        groups: dict[Any, list[_Loaded]] = {}
        for item in items:
            colour = item.pictures[0].colour
            if item.pictures[1:] or colour.ndim > 3:
                yield [item]
                continue
            group = groups.setdefault(kind := self._filter.kind_of(item.pictures[0]), [])
            group.append(item)
            if (len(group) + 1) * colour.size > self._filter.batch_pixels:
                yield groups.pop(kind)
            elif len(groups) > _MOST_GROUPS:
                yield groups.pop(next(iter(groups)))
        yield from groups.values()

    def run(self, jobs: Sequence[Job]) -> None:
        threads, link = torch.get_num_threads(), self._filter.link
        large = list(jobs) if link.is_host and len(jobs) < threads else []
        # Beside those in a GPU's lanes, one group is being stacked and one written.
        at_once, waiting = (threads, threads) if link.is_host else (link.lanes + 2, 1)
        decoders, workers, writers = (
            ThreadPoolExecutor(n, initializer=torch.set_num_threads, initargs=(1,)) for n in (threads, at_once, threads)
        )
        try:
            working: collections.deque[Future[None]] = collections.deque()
            for group in self._grouped(self._decoded([] if large else jobs, decoders, threads, large)):
                working.append(workers.submit(self._finish, group, map if link.is_host else writers.map))
                if len(working) > at_once + waiting:
                    working.popleft().result()
            for future in working:
                future.result()
        finally:  # on Ctrl-C, the groups under way are finished, and the others are not begun
            for pool in (decoders, workers, writers):
                pool.shutdown(cancel_futures=True)
            torch.set_num_threads(threads)
        for job in large:
            with self._reported(job.source):
                self._finish([self._load(job, self._settings.max_pixels)])
