"""Fill many files in parallel, each to an output of its own. One bad file never stops the others."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import dask

from modis_warp.core.cluster import THREADS
from modis_warp.core.messages import as_command, warnings_so_far
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError, ModisWarpError, OutputError
from modis_warp.gapfill.scheduling import (
    cluster_client,
    local_workers,
    on_worker,
    task_threads,
    threads_per_task,
)
from modis_warp.jobs import records
from modis_warp.jobs.fill import run_fill
from modis_warp.jobs.guards import Snapshot, check_none_is_input, identity, make_folder, sweep_partials
from modis_warp.jobs.job import Job
from modis_warp.jobs.processes import in_processes
from modis_warp.jobs.sinks.file import FileSink

logger = logging.getLogger(__name__)

Pair = tuple[Path, Path]  # an input and its output
_FILLING = "Filling files"
_STALE = "; made again, since it, its input, its options or the release had changed"
_CRASHED = "The process that was filling it died. The file may be damaged, or too large for the memory."


@dataclass(frozen=True)
class Outcome:
    """What became of one input. The message counts its cells, or says why it failed."""

    source: Path
    state: Literal["filled", "skipped", "failed"]
    message: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Shared:
    """What is the same for every input."""

    job: Job
    options: str  # their digest
    digests: records.Digests
    overwrite: bool


def fill_batch(
    inputs: Sequence[Path],
    folder: Path,
    suffix: str,
    job: Job,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Outcome]:
    """Fill each input into `folder`, skipping those that are finished. Outcomes are in the inputs' order."""
    sources = list({identity(path): path for path in inputs}.values())
    names = output_names(sources, suffix)
    pairs = [(source, folder / name) for source, name in zip(sources, names, strict=True)]
    check_none_is_input([output for _, output in pairs], job.files_for(dict.fromkeys(sources, job.reading)))
    job.check()
    make_folder(folder)
    # The options are digested as they were given, before a cluster makes their paths absolute.
    shared = _Shared(job, records.options_digest(job), records.digest_ahead(job.files_for({})), overwrite)

    if client := cluster_client():
        work = partial(_fill_one, shared=replace(shared, job=job.for_cluster()), threads=1)
        finishing = _on_cluster(client, work, pairs)
    else:
        count = min(local_workers(), len(pairs))
        work = partial(_fill_one, shared=shared, threads=threads_per_task(count))
        finishing = in_processes(work, pairs, count)

    outcomes: dict[Path, Outcome] = {}
    progress(_FILLING, 0)
    try:
        with closing(finishing):
            for (source, _), outcome in finishing:
                outcomes[source] = replace(outcome or Outcome(source, "failed", _CRASHED), source=source)
                _log(outcomes[source])
                progress(_FILLING, len(outcomes) / len(pairs))
    finally:
        sweep_partials(folder, names)
    records.mention_others(folder, [path for pair in pairs for path in pair], logging.INFO)
    return [outcomes[source] for source in sources]


def output_names(sources: Sequence[Path], suffix: str) -> list[str]:
    """Name outputs after their inputs. Namesakes get their folders' names, and if need be their suffixes."""
    paths = [Path(os.path.abspath(source)) for source in sources]  # noqa: PTH100  (links keep their own names)
    shared = len(Path(os.path.commonpath([path.parent for path in paths])).parts)
    stems = [path.stem for path in paths]
    longer: tuple[Callable[[Path], str], ...] = (
        lambda path: "_".join([*path.parent.parts[shared:], path.stem]),
        lambda path: "_".join([*path.parent.parts[shared:], path.stem, path.suffix[1:]]).rstrip("_"),
    )
    for rename in longer:
        stems = [rename(p) if clash else s for p, s, clash in zip(paths, stems, _clashes(stems), strict=True)]
    if clashing := [str(source) for source, clash in zip(sources, _clashes(stems), strict=True) if clash]:
        raise OutputError(f"{' and '.join(clashing[:2])} would share an output's name. Rename one of them.")
    return [f"{stem}.{suffix}" for stem in stems]


def _clashes(stems: Sequence[str]) -> list[bool]:
    # Most laptops' file systems ignore case.
    counts = Counter(stem.casefold() for stem in stems)
    return [counts[stem.casefold()] > 1 for stem in stems]


def _fill_one(pair: Pair, *, shared: _Shared, threads: int) -> Outcome:
    """Runs in a worker process, here or on a cluster."""
    source, output = pair
    # Dask's settings belong to the process, which on a cluster is not ours alone.
    local = nullcontext() if on_worker() else dask.config.set(scheduler=THREADS, num_workers=threads)
    # The warnings are kept for the process that has the terminal.
    with as_command(shown=False, owns_process=not on_worker()), task_threads(threads), local:
        try:
            summary = _fill_unless_finished(source, output, shared)
            return Outcome(source, "filled" if summary else "skipped", summary, warnings_so_far())
        except Exception as error:
            cause = str(error) if isinstance(error, ModisWarpError) else f"{type(error).__name__}: {error}"
            return Outcome(source, "failed", cause, warnings_so_far())


def _fill_unless_finished(source: Path, output: Path, shared: _Shared) -> str:
    """Return the summary of the fill, or no text if the output can stay."""
    job, overwrite = shared.job, shared.overwrite
    files = job.files_for({source: job.reading})
    snapshot = Snapshot(files)
    record = replace(records.records_for(job, [[source]], files, shared.digests)[0], options=shared.options)
    stale = output.exists() and not overwrite
    if stale and records.is_finished(output, record, [source]):
        return ""
    summary = run_fill([source], job, FileSink(output, overwrite or stale, record.attributes()))
    try:
        snapshot.check(files)
    except InputError:
        output.unlink()
        raise
    return summary + (_STALE if stale else "")


def _on_cluster(
    client: Any, work: Callable[[Pair], Outcome], pairs: Sequence[Pair]
) -> Generator[tuple[Pair, Outcome | None], None, None]:
    from distributed import KilledWorker, as_completed

    futures = client.map(
        work,
        [(source.absolute(), output.absolute()) for source, output in pairs],
        key="fill-file",
        pure=False,
    )
    pair_of = {future.key: pair for future, pair in zip(futures, pairs, strict=True)}
    try:
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = None
            # A result still held would be computed again if its worker died.
            future.release()
            yield pair_of[future.key], outcome
    finally:
        client.cancel(futures)


def _log(outcome: Outcome) -> None:
    def naming_source(message: str) -> str:
        return message if outcome.source.name in message else f"{outcome.source}: {message}"

    for warning in outcome.warnings:
        logger.warning(naming_source(warning))
    if outcome.state == "failed":
        logger.error(naming_source(outcome.message))
    elif outcome.state == "filled":
        logger.info(f"{outcome.source}: {outcome.message}.")
