"""What every sink does, and the progress and the counts that they all report."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

import dask
import numpy as np
import xarray as xr

from modis_warp.core.addresses import is_address
from modis_warp.core.conventions import DOMAIN, STATUS, SUSPECT_ABOVE, SUSPICION, Status
from modis_warp.core.progress import Progress
from modis_warp.core.windowed import Window
from modis_warp.core.wording import Message
from modis_warp.gapfill.scheduling import reporting_tiles
from modis_warp.ingest.series.listing import rasters_in
from modis_warp.ingest.series.matching import quality_files
from modis_warp.jobs.guards import Snapshot
from modis_warp.jobs.job import Job, Opened
from modis_warp.output.streaming import reporting_arrivals, stream

# A result with more values than this is never held whole.
STREAM_ABOVE_VALUES = 64_000_000
KEPT_SUSPECTS = Message(
    "hazy, shadowed or cloudy, and were kept but not trusted; {--clean} replaces them, and {--no-clean} "
    "believes them"
)


class Sink(Protocol):
    """A place for one job's result. `run_fill` calls the methods in this order."""

    path: Path
    overwrite: bool

    def prepare(self, inputs: Sequence[Path], job: Job) -> None:
        """Refuse, before any input is read, a place that cannot be written."""

    def store(self, opened: Opened, fill: Callable[[], xr.Dataset], progress: Progress) -> str:
        """Write what the place lacks, and say what was done. `fill` returns the result, which may be lazy."""

    def read_back(self) -> xr.Dataset:
        """Return the whole result, without filling anything again."""


def snapshot_near(inputs: Sequence[Path], job: Job) -> Snapshot:
    """Which files a series uses is known only once it has been read, so all near its own are noted."""
    near = [
        *rasters_in([path for path in inputs if not is_address(path)]),
        *job.named_files(),
        *quality_files(job.reading),
    ]
    return Snapshot.of_folders({path if path.is_dir() else path.parent for path in near})


@contextmanager
def reporting(progress: Progress, task: str) -> Iterator[None]:
    """Within the block, report how far a streamed result has been filled, here or on a cluster."""
    progress(task, 0)
    with reporting_tiles(lambda _, share: progress(task, share)), reporting_arrivals(partial(progress, task)):
        yield


class Tally:
    """Counts the cells of each `Status`, and then the suspect ones, in the parts of a result that it sees."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(Status) + 1, int)
        self.seen: set[str] = set()

    def __call__(self, name: str, window: Window, values: np.ndarray) -> None:
        self.seen.add(name)
        if name == STATUS:
            self.counts[:-1] += [np.count_nonzero(values == int(state)) for state in Status]
        elif name == SUSPICION:
            self.counts[-1] += np.count_nonzero(values > SUSPECT_ABOVE)


def count_states(result: xr.Dataset) -> np.ndarray:
    """The counts of a `Tally`, of a result that is at hand or in a file."""
    tally = Tally()
    stream(
        {name: result[name].data for name in (STATUS, SUSPICION) if name in result}, tally, scheduler=dask.get
    )
    return tally.counts


def describe_counts(counts: np.ndarray, result: xr.Dataset, job: Job) -> str:
    """Put `count_states` in words. For a series, add the cells that lie outside its domain."""
    text = "{:,} cells observed, {:,} filled, {:,} left empty".format(*counts)
    if job.settings.clean:
        text += f", {counts[Status.REPLACED]:,} replaced"
    elif suspect := counts[-1]:
        share = suspect / counts[Status.OBSERVED]
        text += f". {suspect:,} of the observed cells ({share:.1%}) look {KEPT_SUSPECTS}"
    if job.series and DOMAIN in result.coords and (outside := int((~result[DOMAIN]).sum())):
        advice = Message("{--region all} fills them")
        text += f". On every date {outside:,} cells lie outside the product; {advice}"
    return text
