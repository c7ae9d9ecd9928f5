"""A sink that is one file: an image, or a cube of dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from modis_warp.core.conventions import STATUS, SUSPICION
from modis_warp.core.progress import Progress
from modis_warp.ingest.results import open_result
from modis_warp.jobs.guards import sweep_partials
from modis_warp.jobs.job import Job, Opened
from modis_warp.jobs.sinks.sink import KEPT_SUSPECTS, Tally, count_states, describe_counts, reporting
from modis_warp.output.streaming import watching
from modis_warp.output.write import check_output, write


@dataclass
class FileSink:
    """A GeoTIFF or NetCDF file, with any further `attributes`."""

    path: Path
    overwrite: bool = False
    attributes: Mapping[str, str] = field(default_factory=dict)
    _result: xr.Dataset | None = field(init=False)  # unless it is lazy

    def prepare(self, inputs: Sequence[Path], job: Job) -> None:
        check_output(self.path, overwrite=self.overwrite)

    def store(self, opened: Opened, fill: Callable[[], xr.Dataset], progress: Progress) -> str:
        sweep_partials(self.path.parent, [self.path.name])
        result = fill().assign_attrs(self.attributes)
        lazy, tally = result[STATUS].chunks is not None, Tally()
        with reporting(progress, "Filling and writing" if lazy else "Writing"), watching(tally):
            write(result, self.path, overwrite=self.overwrite)
        self._result = None if lazy else result
        dates = f"{result.sizes['time']:,} dates, " if opened.job.series else ""
        summary = dates + describe_counts(tally.counts if lazy else count_states(result), result, opened.job)
        if lazy and SUSPICION in result and SUSPICION not in tally.seen and not opened.job.settings.clean:
            # A large GeoTIFF is counted as it is written, and does not hold the suspicion.
            summary += f". Some cells may look {KEPT_SUSPECTS}"
        return summary

    def read_back(self) -> xr.Dataset:
        return open_result(self.path) if self._result is None else self._result
