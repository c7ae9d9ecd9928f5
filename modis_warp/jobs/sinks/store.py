"""A sink that is a Zarr store. A run that was killed is taken up again at the chunks that it lacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import xarray as xr

from modis_warp.core.conventions import STATUS
from modis_warp.core.files import is_store
from modis_warp.core.progress import Progress
from modis_warp.ingest.results import open_result
from modis_warp.jobs.guards import Snapshot, check_none_is_input, check_none_is_within
from modis_warp.jobs.job import Job, Opened
from modis_warp.jobs.records import Record, is_whole, records_for, stored_record
from modis_warp.jobs.sinks.sink import count_states, describe_counts, reporting, snapshot_near
from modis_warp.output.store_drafts import check_store
from modis_warp.output.write import prepared
from modis_warp.output.zarr_store import Appending, write_zarr


@dataclass
class StoreSink:
    """A store that is finished stays as it is."""

    path: Path
    overwrite: bool = False
    _snapshot: Snapshot = field(init=False)

    def prepare(self, inputs: Sequence[Path], job: Job) -> None:
        check_none_is_input([self.path], [*inputs, *job.named_files()])
        check_none_is_within(self.path, [*inputs, *job.named_files()])
        check_store(self.path, overwrite=True)
        # Whether one of our own can stay is known only once the inputs have been read.
        check_store(self.path, overwrite=self.overwrite or stored_record(self.path) is not None)
        self._snapshot = snapshot_near(inputs, job)

    def store(self, opened: Opened, fill: Callable[[], xr.Dataset], progress: Progress) -> str:
        record = self.record_of(opened)
        before = stored_record(self.path) if is_store(self.path) and not self.overwrite else None
        ours = before is not None and before.matches(record)
        if ours and is_whole(self.path):
            return "it was finished already"
        check_store(self.path, overwrite=self.overwrite or ours)
        self.write(opened, fill(), record, progress, overwrite=self.overwrite or ours)
        result = self.read_back()
        dates = f"{result.sizes['time']:,} dates, " if opened.job.series else ""
        return dates + describe_counts(count_states(result), result, opened.job)

    def record_of(self, opened: Opened) -> Record:
        """Return what the result is made from, and see that the store is no part of that."""
        check_none_is_input([self.path], opened.files)
        (record,) = records_for(opened.job, [[]], opened.files)
        self._snapshot.check(opened.files)
        return record

    def write(
        self,
        opened: Opened,
        result: xr.Dataset,
        record: Record,
        progress: Progress,
        *,
        overwrite: bool,
        appending: Appending | None = None,
    ) -> None:
        """Write the store, with the chunks of any unfinished run that had the same `record`."""
        # Blocks are known by their numbers, so a run that cuts them otherwise starts anew.
        identity = repr(
            (record, result[STATUS].chunks, appending and (appending.times.tolist(), appending.kept))
        )
        # A store that has grown was not made from the whole series, so no whole run may take it for its own.
        record = replace(record, files="") if appending else record
        with reporting(progress, "Filling and writing" if result[STATUS].chunks else "Writing"):
            write_zarr(
                prepared(result.assign_attrs(record.attributes()), self.path),
                self.path,
                overwrite=overwrite,
                identity=identity,
                appending=appending,
                check=partial(self._snapshot.check, opened.files),
            )

    def read_back(self) -> xr.Dataset:
        return open_result(self.path)
