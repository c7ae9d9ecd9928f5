"""Add new dates to a Zarr store. Those that it holds keep their chunks, and need their inputs no longer."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modis_warp.core.axes import is_series
from modis_warp.core.cluster import cluster_client
from modis_warp.core.dates import as_datetime64
from modis_warp.core.files import is_store
from modis_warp.core.options import with_absolute_paths
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import OutputError
from modis_warp.ingest.results import open_result
from modis_warp.ingest.series.twins import NEXT_TILE
from modis_warp.jobs.excerpt import Listing, fill_only
from modis_warp.jobs.fill import run_fill
from modis_warp.jobs.job import Job
from modis_warp.jobs.records import stored_record
from modis_warp.jobs.sinks.sink import count_states, describe_counts
from modis_warp.jobs.sinks.store import StoreSink
from modis_warp.jobs.update import asked_times, asked_within, check_options, check_quantity
from modis_warp.output.zarr_store import Appending

logger = logging.getLogger(__name__)


def update_store(
    inputs: Sequence[Path], job: Job, path: Path, *, revise: int = 0, progress: Progress = silent
) -> str:
    """Make the dates that the store lacks and the last `revise` that it holds, and say what was done."""
    sink = StoreSink(path, overwrite=True)
    sink.prepare(inputs, job)
    if not is_store(path):
        return run_fill(inputs, job, StoreSink(path), progress=progress)
    job.check()
    earlier = open_result(path)
    if not is_series(earlier):
        raise OutputError(f"{path} holds no series, so no date can be added to it. Choose another output.")
    check_options(path, earlier.attrs, stored_record(path), job)
    if cluster_client():
        inputs, job = with_absolute_paths(inputs), job.for_cluster()

    listing, held = Listing.of(inputs, job), as_datetime64(earlier["time"].to_numpy())
    revised, nothing = held[::-1][:revise], f"no new dates; its {len(held):,} stay as they were"
    if not (focus := np.r_[_in_doubt(listing, held), revised]).size:
        return nothing
    opened = listing.read_around(focus, earlier, progress)
    check_quantity(opened.scene, earlier, path)
    times = opened.scene["time"].to_numpy()
    if job.settings.every or job.settings.dates:
        times = asked_within(job.settings, held, as_datetime64(times), focus)
    instants = as_datetime64(times)
    if lost := int((~_among(revised, instants)).sum()):
        logger.warning(f"{lost:,} dates are not revised, since these inputs and options give no such date.")
    times = times[~_among(instants, held) | _among(instants, revised)]
    if not times.size:
        return nothing

    staying = np.flatnonzero(~(np.isin(held, revised) & _among(held, as_datetime64(times))))
    together = np.concatenate([earlier["time"].to_numpy()[staying], times])
    order = np.argsort(as_datetime64(together), kind="stable")
    appending = Appending(
        together[order], dict(zip(staying.tolist(), np.argsort(order).tolist(), strict=False))
    )
    record = sink.record_of(opened)
    sink.write(
        opened, fill_only(opened, times, progress), record, progress, overwrite=True, appending=appending
    )
    made, again = sink.read_back().isel(time=appending.places), len(held) - len(staying)
    counts = describe_counts(count_states(made), made, job)
    return f"{len(times) - again:,} dates added, {again:,} revised, {len(staying):,} kept; {counts}"


def _in_doubt(listing: Listing, held: np.ndarray) -> np.ndarray:
    """The times about which the sources must be read, to learn whether a date is lacking."""
    times, settings = listing.times, listing.job.settings
    if np.isnat(times).any():
        return held
    # The last file may be a cube that has grown.
    grown = times[[times.argmax()] * list(listing.options)[times.argmax()].may_be_cube()]
    if settings.every or settings.dates:
        asked = asked_times(settings, held, times)
        return np.r_[asked[~np.isin(asked, held)], grown]
    # A name may give the day alone.
    return np.r_[times[~(_among(times, held) | np.isin(times, held.astype("M8[D]")))], grown]


def _among(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which `times` are among the `others`. A tile that came late may have moved its date by seconds."""
    others = np.sort(others)
    # In a series whose own steps are that short, every time is a date of its own.
    reach = NEXT_TILE * int((np.diff(others) > NEXT_TILE).all())
    return np.searchsorted(others, times - reach) < np.searchsorted(others, times + reach, "right")
