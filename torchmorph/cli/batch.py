"""The `denoise` and `apply` commands.

Small files flow through pools of threads: one decodes a few files ahead, and another filters and writes groups of equal
size, each on one core. On a GPU the groups take turns in its lanes, so that one is copied while another is filtered,
and a third pool writes behind them. The large files follow one at a time, on all cores, so that only one is in memory.
"""

import argparse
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
from ..io.picture import Picture, TooLargeError
from ..io.store import pieces
from ..support.formats import SUFFIXES
from ..support.progress import progress_bar
from ..support.writing import remove_abandoned, replacing
from . import folders, machine
from .apply import Applying
from .arguments import OPERATOR_DEFAULTS
from .companions import Companions
from .denoise import Denoising, summary
from .filters import MARKERS, Filter, Filtered
from .folders import Job, Search
from .objects import objects_in
from .reporting import DONE, FAILED, OF_A_FILE, Refusal, complain, complain_of, inform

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


class _Batch:
    def __init__(
        self, filter_: Filter, options: argparse.Namespace, markers: Companions | None, advance: Callable[[], object]
    ) -> None:
        self._markers = markers
        self._filter, self._options, self._advance = filter_, options, advance
        self._lock = threading.Lock()
        self.written = self.failed = 0
        self.remarks: dict[str, list[Path]] = collections.defaultdict(list)
        settings = ("operator", "model", "levels", "bad", "sensitivity", "nodata", "labels", "ndim", *OPERATOR_DEFAULTS)
        given = (
            f"{name}={x}" for name in settings if (x := getattr(options, name, None)) is not None and x is not False
        )
        self._derivation = " ".join(["torchmorph", options.command, *given])
        changed = (
            str(x) for name in settings if (x := getattr(options, name, None)) and x != OPERATOR_DEFAULTS.get(name)
        )
        self._title = " ".join(
            [*["denoise"] * (options.command == "denoise"), *(Path(x).name for x in changed if x != "True")]
        )

    @contextlib.contextmanager
    def _reported(self, source: Path) -> Iterator[None]:
        try:
            yield
        except OF_A_FILE as error:
            with self._lock:
                complain_of(source, error)
                self.failed += 1
                self._advance()

    def _load(self, job: Job, limit: int) -> _Loaded:
        options = self._options
        store = folders.store_beside(job.output, options.memory)
        kind, pictures = read_pictures(job.source, min(limit, options.max_pixels), store, self._filter.takes_labels)
        is_copyable = any(x.is_lossy for x in pictures) and SUFFIXES.get(f".{options.format}", kind) == kind
        digest = _digest(pictures) if is_copyable else None
        for picture in pictures:
            picture.nodata = picture.nodata if options.nodata is None else options.nodata
            picture.notes |= {"derivation": self._derivation, "title": self._title}
        if self._markers:
            name = job.output.relative_to(options.output)
            for picture, markers in zip(pictures, self._markers.read(name, pictures, store, labels=True), strict=True):
                picture.notes[MARKERS] = objects_in(markers, "--markers takes a mask or a label map")
        chosen, remarks = self._chosen(pictures)
        for i in chosen:
            pictures[i] = self._filter.prepared(
                _with_alpha_as_data(pictures[i]) if options.filter_alpha else pictures[i]
            )
            remarks |= self._filter.remarks_on(pictures[i])
        return _Loaded(job, kind, pictures, chosen, remarks, digest)

    def _chosen(self, pictures: Sequence[Picture]) -> tuple[list[int], set[str]]:
        every, proper, wanted = (
            list(range(len(pictures))),
            extensions.pictures_among(pictures),
            self._options.extensions,
        )
        if wanted and pictures[0].extension:
            return every if wanted == ["all"] else extensions.chosen(pictures, wanted), set()
        if proper == every:
            return every, set()
        names = ", ".join(
            dict.fromkeys(x.extension.name for i, x in enumerate(pictures) if i not in proper and x.extension)
        )
        if self._options.command == "denoise":
            return proper, set() if self._options.quiet else {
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
        (source, output, mask), chosen, overwrite = item.job, self._options.format, self._options.overwrite
        remarks = {remark for each in done for remark in each.remarks} | item.remarks
        if mask:  # first, so that a result that exists has its mask
            mask.parent.mkdir(parents=True, exist_ok=True)
            try:
                write_pictures(mask, "TIFF", [x.changes for x in done if x.changes], overwrite)
            except FileExistsError:
                if not self._options.skip_existing:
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
            if (pages := [page for each in done for page in each.pages]) and not self._options.quiet:
                inform(f"{source}: {summary(pages)}")
            self.written += 1
            self._advance()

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
                self._finish([self._load(job, self._options.max_pixels)])


def run(options: argparse.Namespace) -> int:
    if options.overwrite and options.skip_existing:
        raise Refusal("--overwrite and --skip-existing contradict each other")
    masks = getattr(options, "save_mask", None)
    masks = options.output / "masks" if masks is True else masks
    jobs = folders.plan(options.inputs, options.output, options.format, search := Search(options.recursive), masks)
    markers = Companions("--markers", options.markers, options) if getattr(options, "markers", None) else None
    folders.check_not_inputs((job.output for job in jobs), markers.paths if markers else [])
    if not (options.overwrite or options.skip_existing):
        folders.check_absent((path for job in jobs for path in job.outputs), "--overwrite or --skip-existing")
    folders.check_writable(
        path for job in jobs for path in job.outputs if not (options.skip_existing and path.exists())
    )
    # No process gets past joining the others before all have made these checks.
    with machine.started(options) as here:
        filter_ = (Applying if options.command == "apply" else Denoising)(options, here.device)
        share = jobs[here.rank :: here.processes]
        pending = [job for job in share if not (options.skip_existing and job.output.is_file())]
        remove_abandoned(path for job in share for path in job.outputs)
        here.total(0)
        search.report(options.quiet or here.rank > 0)
        with progress_bar(options.command, len(pending), "file", not (options.quiet or here.rank)) as bar:
            batch = _Batch(filter_, options, markers, bar.update)
            try:
                batch.run(pending)
            finally:
                for remark, (first, *others) in batch.remarks.items():
                    complain(f"{remark} ({first}{f' and {len(others)} more' if others else ''})")
        written, skipped, failed = here.total(batch.written, len(share) - len(pending), batch.failed)
        if not (options.quiet or here.rank):
            print(f"{written} written to {options.output}, {skipped} skipped, {failed} failed")
    return FAILED if failed else DONE
