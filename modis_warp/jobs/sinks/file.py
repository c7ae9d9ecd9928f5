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
from modis_warp.jobs.sinks.sink import KEPT_SUSPECTS, count_states, describe_counts, reporting
from modis_warp.output.write import check_output, write


@dataclass
class FileSink:
    """A GeoTIFF or NetCDF file, with any further `attributes`."""

    path: Path
    overwrite: bool = False
    attributes: Mapping[str, str] = field(default_factory=dict)
    _result: xr.Dataset = field(init=False)

    def prepare(self, inputs: Sequence[Path], job: Job) -> None:
        check_output(self.path, overwrite=self.overwrite)

    def store(self, opened: Opened, fill: Callable[[], xr.Dataset], progress: Progress) -> str:
        sweep_partials(self.path.parent, [self.path.name])
        result = fill().assign_attrs(self.attributes)
        lazy = result[STATUS].chunks is not None
        with reporting(progress, "Filling and writing" if lazy else "Writing"):
            write(result, self.path, overwrite=self.overwrite)
        self._result = open_result(self.path) if lazy else result
        dates = f"{result.sizes['time']:,} dates, " if opened.job.series else ""
        summary = dates + describe_counts(count_states(self._result), self._result, opened.job)
        if SUSPICION in result and SUSPICION not in self._result and not opened.job.settings.clean:
            # A large GeoTIFF is counted from its file, which does not hold the suspicion.
            summary += f". Some cells may look {KEPT_SUSPECTS}"
        return summary

    def read_back(self) -> xr.Dataset:
        return self._result
