"""The `denoise` and `apply` commands."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..folders import outputs
from ..folders.batch import Batch, Settings
from ..folders.companions import Companions
from ..folders.errors import Refusal
from ..folders.filters import Outcome
from ..folders.search import Search
from ..io.picture import Array, Picture
from ..io.store import Store
from ..support.progress import progress_bar
from ..support.writing import remove_abandoned
from . import machine
from .apply import Applying
from .arguments import OPERATOR_DEFAULTS
from .denoise import Denoising, summary
from .objects import objects_in
from .reporting import DONE, FAILED, complain, complain_of, inform, tell_passed_over

_RECORDED = ("operator", "model", "levels", "bad", "sensitivity", "nodata", "labels", "ndim", *OPERATOR_DEFAULTS)
_PASSED_ON = "max_pixels", "format", "memory", "nodata", "extensions", "filter_alpha", "overwrite", "skip_existing"


def _settings(options: argparse.Namespace, markers: Companions | None) -> Settings:
    def read_markers(output: Path, pictures: Sequence[Picture], store: Store) -> list[Array]:
        found = markers.read(output.relative_to(options.output), pictures, store, labels=True) if markers else []
        return [objects_in(x, "--markers takes a mask or a label map") for x in found]

    values, denoises = {name: getattr(options, name, None) for name in _RECORDED}, options.command == "denoise"
    given = (f"{name}={x}" for name, x in values.items() if x is not None and x is not False)
    changed = (str(x) for name, x in values.items() if x and x != OPERATOR_DEFAULTS.get(name))
    return Settings(
        derivation=" ".join(["torchmorph", options.command, *given]),
        title=" ".join([*["denoise"] * denoises, *(Path(x).name for x in changed if x != "True")]),
        keeps_flags=denoises,
        remarks_on_flags=not options.quiet,
        markers=read_markers if markers else None,
        **{name: getattr(options, name) for name in _PASSED_ON},
    )


def run(options: argparse.Namespace) -> int:
    if options.overwrite and options.skip_existing:
        raise Refusal("--overwrite and --skip-existing contradict each other")
    masks = getattr(options, "save_mask", None)
    masks = options.output / "masks" if masks is True else masks
    jobs = outputs.plan(options.inputs, options.output, options.format, search := Search(options.recursive), masks)
    markers = (
        Companions("--markers", options.markers, options.recursive, options.max_pixels)
        if getattr(options, "markers", None)
        else None
    )
    outputs.check_not_inputs((job.output for job in jobs), markers.paths if markers else [])
    if not (options.overwrite or options.skip_existing):
        outputs.check_absent((path for job in jobs for path in job.outputs), "--overwrite or --skip-existing")
    outputs.check_writable(
        path for job in jobs for path in job.outputs if not (options.skip_existing and path.exists())
    )
    # No process gets past joining the others before all have made these checks.
    with machine.started(options) as here:
        filter_ = (Applying if options.command == "apply" else Denoising)(options, here.device)
        share = jobs[here.rank :: here.processes]
        pending = [job for job in share if not (options.skip_existing and job.output.is_file())]
        remove_abandoned(path for job in share for path in job.outputs)
        here.total(0)
        tell_passed_over(search.summary(), options.quiet or here.rank > 0)
        with progress_bar(options.command, len(pending), "file", not (options.quiet or here.rank)) as bar:

            def done(source: Path, outcome: Sequence[Outcome] | Exception) -> None:
                if isinstance(outcome, Exception):
                    complain_of(source, outcome)
                elif outcome and not options.quiet:
                    inform(f"{source}: {summary(outcome)}")
                bar.update()

            batch = Batch(filter_, _settings(options, markers), done)
            try:
                batch.run(pending)
            finally:
                for remark, (first, *others) in batch.remarks.items():
                    complain(f"{remark} ({first}{f' and {len(others)} more' if others else ''})")
        written, skipped, failed = here.total(batch.written, len(share) - len(pending), batch.failed)
        if not (options.quiet or here.rank):
            print(f"{written} written to {options.output}, {skipped} skipped, {failed} failed")
    return FAILED if failed else DONE
