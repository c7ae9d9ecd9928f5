"""Files in, one filled file out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from modis_warp.conventions import STATUS, Status
from modis_warp.errors import InputError
from modis_warp.files import check_writable
from modis_warp.gapfill.fill import checked_settings, fill
from modis_warp.gapfill.fit import fit
from modis_warp.gapfill.model_file import FittedModel, load_model
from modis_warp.gapfill.scheduling import cluster_client, reporting_tiles
from modis_warp.gapfill.tiles import check_tile_size, is_one_tile
from modis_warp.ingest.results import open_result
from modis_warp.ingest.scene import open_scene
from modis_warp.jobs.guards import check_none_is_input, named_files, sweep_partials
from modis_warp.output.write import check_output, write
from modis_warp.progress import Progress, silent

_OF_THE_FIT = (
    "model",
    "effort",
    "seed",
    "device",
    "precision",
    "mask",
    "region",
    "max_distance",
    "covariates",
)
# A result with more values than this goes to its file tile by tile.
_STREAM_ABOVE_VALUES = 64_000_000


@dataclass(frozen=True)
class FillJob:
    """What to do with an input: the keywords of `open_scene` and of `fill`, and a saved model to use."""

    reading: Mapping[str, Any]
    filling: Mapping[str, Any]
    model_file: Path | None = None

    def files(self) -> list[Path]:
        """The files that the job reads, beside its input."""
        return named_files({**self.reading, **self.filling, "model_file": self.model_file})

    def absolute(self) -> "FillJob":
        """The same job for a cluster, whose workers start in folders of their own."""
        return FillJob(_absolute(self.reading), _absolute(self.filling), _absolute(self.model_file))

    def check(self) -> None:
        """Refuse whatever would fail for every input."""
        checked_settings(self.filling)
        check_tile_size(self.filling.get("tile_size"))
        for path in self.files():
            if not path.exists():
                raise InputError(f"{path} does not exist. Check its name.")
        if self.model_file:
            load_model(self.model_file)


def fill_file(
    inputs: Sequence[Path],
    output: Path,
    job: FillJob,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
    report: Path | None = None,
    save_model: Path | None = None,
    record: Mapping[str, str] | None = None,
) -> str:
    """Fill one file, or a mosaic of several, and say how many cells were filled.

    `record` holds further attributes for the output.
    """
    extras = [path for path in (report, save_model) if path]
    check_none_is_input([output, *extras], [*inputs, *job.files()])
    check_output(output, overwrite=overwrite)
    for path in extras:
        check_writable(path, overwrite=overwrite)
    job.check()
    sweep_partials(output.parent, [output.name])

    if cluster_client():
        inputs, job = _absolute(inputs), job.absolute()
    progress("Reading", 0)
    scene = open_scene(inputs, **job.reading)
    fitted = _model_for(scene, job, progress, for_saving=bool(save_model), for_report=bool(report))
    filling = {**job.filling, "model": fitted} if fitted else job.filling
    planes = 3 + filling.get("samples", 0) + len(filling.get("quantiles", ()))
    streamed = scene.chunks is not None or scene.size * planes > _STREAM_ABOVE_VALUES
    result = fill(scene.chunk() if streamed else scene, **filling, progress=progress)
    result.attrs |= {**(record or {}), **({"model_file": job.model_file.name} if job.model_file else {})}

    progress("Filling and writing" if streamed else "Writing", 0)
    with reporting_tiles(progress):
        write(result, output, overwrite=overwrite)
    if streamed:
        result = open_result(output)
    if fitted and save_model:
        fitted.save(save_model, overwrite=overwrite)
    if report:
        from modis_warp.jobs.report import write_fill_report

        progress("Drawing the report", 0)
        write_fill_report(scene, result, fitted, report, overwrite=overwrite)
    return _summary(result)


def _model_for(
    scene: xr.DataArray, job: FillJob, progress: Progress, *, for_saving: bool, for_report: bool
) -> FittedModel | None:
    """The model to fill with, if it is given or has a use beyond the fill."""
    if job.model_file:
        return load_model(job.model_file)
    if for_saving and (job.filling.get("borrow") or job.filling.get("tile_size")):
        raise InputError("A saved model covers one whole layer. Leave out --borrow and --tile-size.")
    one_fit = (
        math.prod(scene.shape[:-2]) == 1 and is_one_tile(scene.shape) and not job.filling.get("tile_size")
    )
    if for_saving or (for_report and one_fit and not job.filling.get("borrow")):
        return fit(
            scene, **{key: job.filling[key] for key in _OF_THE_FIT if key in job.filling}, progress=progress
        )
    return None


def _absolute(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _absolute(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return tuple(_absolute(item) for item in value)
    return value.absolute() if isinstance(value, Path) else value


def _summary(result: xr.Dataset) -> str:
    status = result[STATUS]
    observed, filled, empty = (
        int((status == int(state)).sum().compute(scheduler="synchronous")) for state in Status
    )
    return f"{observed:,} cells observed, {filled:,} filled, {empty:,} left empty"
