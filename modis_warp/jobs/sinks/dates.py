"""A sink that is a folder with a file for each date, so that a run which was killed can be taken up again."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from modis_warp.core.cluster import cluster_client
from modis_warp.core.conventions import STATUS, SUSPICION, Status
from modis_warp.core.dates import as_datetime64, as_text
from modis_warp.core.files import check_writable, writing
from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.manifest import CORE
from modis_warp.core.progress import Progress
from modis_warp.core.scratch import Scratch
from modis_warp.core.side_by_side import in_threads
from modis_warp.core.windowed import Patchwork
from modis_warp.gapfill.scheduling import local_workers
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.ingest.results import open_result
from modis_warp.ingest.series.planes import by_date
from modis_warp.jobs.guards import Snapshot, check_none_is_input, make_folder, sweep_partials
from modis_warp.jobs.job import Job, Opened
from modis_warp.jobs.records import is_finished, mention_others, records_for
from modis_warp.jobs.sinks.sink import (
    STREAM_ABOVE_VALUES,
    count_states,
    describe_counts,
    reporting,
    snapshot_near,
)
from modis_warp.output.streaming import stream
from modis_warp.output.write import write

_STRETCH = "stretch.nc"  # earlier releases worked in a hidden folder of this name
_FILLING_SHARE = 0.875  # of the time that a date takes, roughly; the rest is writing it


@dataclass
class DatesSink:
    """A folder of files that end in `suffix`. Those that are finished stay as they are."""

    path: Path
    suffix: str = "tif"
    overwrite: bool = False
    _snapshot: Snapshot = field(init=False)
    _stack: xr.DataArray = field(init=False)
    _outputs: list[Path] = field(init=False)

    def prepare(self, inputs: Sequence[Path], job: Job) -> None:
        make_folder(self.path)
        self._snapshot = snapshot_near(inputs, job)

    def store(self, opened: Opened, fill: Callable[[], xr.Dataset], progress: Progress) -> str:
        self._stack, inputs_by_date = opened.scene, opened.inputs_by_date
        if asked := opened.asked:
            self._stack = asked.scene_on_them(opened.scene.chunk())
            inputs_by_date = files_of_asked(opened, asked)
        self._outputs = outputs = [self.path / n for n in dated_names(self._stack, "filled", self.suffix)]
        check_none_is_input(outputs, opened.files)
        records = records_for(opened.job, inputs_by_date, opened.files)
        self._snapshot.check(opened.files)
        wanted = [
            date
            for date, inputs in enumerate(inputs_by_date)
            if self.overwrite or not is_finished(outputs[date], records[date], inputs)
        ]
        sweep_partials(self.path, [_STRETCH, *(output.name for output in outputs)])
        mention_others(self.path, [*outputs, *opened.files], logging.WARNING)
        if not wanted:
            return f"all {len(outputs):,} dates were finished already"
        notes = hindsight(
            self._stack["time"].to_numpy(), as_datetime64(opened.scene["time"].to_numpy()).max()
        )
        planned = {date: (outputs[date], records[date].attributes() | notes[date]) for date in wanted}
        counts = self.write_dates(opened, fill, planned, progress)
        kept = (
            f" ({len(outputs) - len(wanted):,} were finished already)" if len(wanted) < len(outputs) else ""
        )
        return f"{len(wanted):,} of {len(outputs):,} dates{kept}, {counts}"

    def write_dates(
        self,
        opened: Opened,
        fill: Callable[[], xr.Dataset],
        wanted: Mapping[int, tuple[Path, Mapping[str, str]]],
        progress: Progress,
    ) -> str:
        """Write each `wanted` date of the result to its file, with further attributes. Count their cells."""
        self._snapshot.check(opened.files)
        for output, _ in wanted.values():
            check_writable(output, overwrite=True)
        sweep_partials(self.path, [_STRETCH, *(output.name for output, _ in wanted.values())])
        result, counts = fill(), np.zeros(len(Status) + 1, int)
        lazy, done = result[STATUS].chunks is not None, 0
        task, filling = ("Filling and writing dates", _FILLING_SHARE) if lazy else ("Writing dates", 0)

        def report(size: int, _: str, filled: float, written: float = 0) -> None:
            progress(task, (done + size * (filling * filled + (1 - filling) * written)) / len(wanted))

        # Only the stretches that hold a wanted date are computed.
        for dates in _stretches(result, list(wanted)):
            part = result.isel(time=slice(dates[0], dates[-1] + 1))
            at_hand = _computed(part, self.path, partial(report, len(dates))) if lazy else nullcontext(part)
            # The stretch is in this process, where a cluster's workers do not see it.
            with at_hand as stretch, dask.config.set(scheduler=dask.get):
                # A lazy result may have read its inputs again.
                self._snapshot.check(opened.files if lazy else ())
                layers = ((stretch.isel(time=date - dates[0]), *wanted[date]) for date in dates)
                with closing(in_threads(self._write_date, layers)) as writes:
                    for written, each in enumerate(writes, 1):
                        counts += each.result()
                        report(len(dates), task, 1, written / len(dates))
            done += len(dates)
        return describe_counts(counts, result, opened.job)

    def _write_date(self, layer: xr.Dataset, output: Path, attributes: Mapping[str, str]) -> np.ndarray:
        """Return its `count_states`."""
        write(layer.assign_attrs(attributes), output, overwrite=self.overwrite or output.exists())
        return count_states(layer)

    def read_back(self) -> xr.Dataset:
        first, stack, variables = open_result(self._outputs[0]), self._stack, {}
        for name in (name for name in (*CORE, SUSPICION) if name in first):
            readers = [partial(_read_variable, output, name) for output in self._outputs]
            values = by_date(readers, stack.shape[1:], first[name].dtype)
            variables[name] = (stack.dims, values, first[name].attrs)
        return xr.Dataset(variables, stack.coords, first.attrs)


def dated_names(stack: xr.DataArray, stem: str, suffix: str) -> list[str]:
    """Name a file for each date, with the time of day if a day has several."""
    for unit in ("D", "s", "us"):
        stamps = as_text(stack["time"].to_numpy(), unit)
        if len(set(stamps)) == len(stamps):
            break
    return [f"{stem}_{stamp.replace(':', '')}.{suffix}" for stamp in stamps]


def files_of_asked(opened: Opened, asked: AskedDates) -> list[list[Path]]:
    """The inputs of each asked date: those of its nearest date, and any since the asked date before it."""
    own = as_datetime64(opened.scene["time"].to_numpy())
    dates = [[int(nearest)] for nearest in asked.nearest]
    for date, following in enumerate(np.searchsorted(asked.times, own)):
        dates[min(following, len(dates) - 1)].append(date)
    return [list(dict.fromkeys(path for at in each for path in opened.inputs_by_date[at])) for each in dates]


def hindsight(times: np.ndarray, last_input: np.datetime64) -> list[dict[str, str]]:
    """For each of the `times`, the attributes that say whether later dates were known when it was made."""
    (last,) = as_text(np.array([last_input]), "auto")
    times = as_datetime64(times)
    # A bare day stands for that day's pass, whatever its hour.
    known = (times < last_input) & (times != last_input.astype("M8[D]"))
    return [{"later_dates_known": "yes" if each else "no", "last_input_date": last} for each in known]


def _read_variable(path: Path, name: str) -> np.ndarray:
    return open_result(path)[name].to_numpy()


def _stretches(result: xr.Dataset, wanted: Sequence[int]) -> list[list[int]]:
    """Group the `wanted` dates as the result is chunked, since each chunk can be computed on its own.

    Where a chunk has too few tiles to keep every worker busy, neighbouring chunks go together.
    """
    chunks = result[STATUS].chunksizes
    if not chunks:
        return [list(wanted)]
    workers = sum(client.nthreads().values()) if (client := cluster_client()) else local_workers()
    together = math.ceil(workers / (len(chunks["y"]) * len(chunks["x"])))
    chunk_of = np.searchsorted(np.cumsum(chunks["time"]), wanted, side="right").tolist()
    stretches: list[list[int]] = []
    first = last = -2
    for date, chunk in zip(wanted, chunk_of, strict=True):
        if chunk > last + 1 or chunk >= first + max(together, 1):
            stretches.append([])
            first = chunk
        stretches[-1].append(date)
        last = chunk
    return stretches


@contextmanager
def _computed(stretch: xr.Dataset, folder: Path, progress: Progress) -> Iterator[xr.Dataset]:
    """Compute all variables in one graph. It goes tile by tile, so they are set aside to be read by date."""
    size = sum(variable.nbytes for variable in stretch.values())
    small = sum(variable.size for variable in stretch.values()) <= STREAM_ABOVE_VALUES
    scratch = Scratch(size if small else 0, folder)
    kept = {str(name): Patchwork(variable.shape, variable.dtype) for name, variable in stretch.items()}
    with writing(folder), reporting(progress, "Filling"):
        scratch.check_room(size)
        arrays = {name: stretch[name].data for name in kept}
        stream(arrays, lambda name, window, values: kept[name].keep(window, values, scratch))
    rows = max(LAZY_ABOVE_CELLS // stretch.sizes["x"], 1)
    by_layer = {name: each.lazy((*[1] * (each.ndim - 2), rows, -1)) for name, each in kept.items()}
    try:
        yield stretch.copy(deep=False, data=by_layer)
    finally:
        # The next stretch needs the space, and rioxarray ties each date into a cycle that is freed late.
        for each in kept.values():
            each.clear()
