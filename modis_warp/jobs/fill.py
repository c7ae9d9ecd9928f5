"""Files in, one filled file out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from modis_warp.core.conventions import STATUS, Status
from modis_warp.core.files import check_writable
from modis_warp.core.options import from_keywords, paths_in, with_absolute_paths
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError
from modis_warp.gapfill.fill import check_usable, fill_scene, fit_scene, is_one_fit
from modis_warp.gapfill.models.model_file import load_model
from modis_warp.gapfill.scheduling import cluster_client, reporting_tiles
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.companions import files_read, sidecars
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.masks import as_rule
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays, align_overlays, each_of, split_distance
from modis_warp.ingest.results import open_result
from modis_warp.ingest.scene import read_scene
from modis_warp.jobs.guards import check_none_is_input, sweep_partials
from modis_warp.output.write import check_output, write

# A result with more values than this goes to its file tile by tile.
_STREAM_ABOVE_VALUES = 64_000_000


@dataclass(frozen=True)
class FillJob:
    """What to do with an input: how to read it and to fill it, and a saved model to use."""

    reading: ReadOptions
    settings: Settings
    overlays: Overlays
    model_file: Path | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], model_file: Path | None = None) -> "FillJob":
        """From the keywords of `open_scene` and of `fill`, together."""
        cells, reach = split_distance(keywords.get("max_distance"))
        keywords = {**keywords, "max_distance": cells, "reach": reach}
        reading, settings = from_keywords(ReadOptions, keywords), from_keywords(Settings, keywords)
        return cls(reading, settings, from_keywords(Overlays, keywords), model_file)

    def files(self) -> list[Path]:
        """The files that the options name, whatever the input."""
        named = paths_in([self.reading, self.settings, self.model_file])
        return [split_source(path)[0] for path in named] + self.overlays.files()

    def companions(self, source: Path) -> list[Path]:
        """The further files that shape the output of one input: its quality files, and all sidecars."""
        beside = [sidecar for path in self.files() for sidecar in sidecars(path)]
        ruled = self.overlays.rule_fields()
        return list(dict.fromkeys([*files_read(source, self.reading, ruled), *beside]))

    def all_files(self, inputs: Sequence[Path]) -> list[Path]:
        """Every file that is read for these `inputs`, and so must not be replaced."""
        return [*inputs, *self.files(), *(path for source in inputs for path in self.companions(source))]

    def for_cluster(self) -> "FillJob":
        """The same job for workers that start in folders of their own, the files in its rules included."""

        def anchored(given: Any) -> Any:
            rule = as_rule(given) if isinstance(given, str) else None
            return (
                rule.naming(Path(rule.field).absolute())
                if rule and exists(split_source(rule.field)[0])
                else given
            )

        reading = replace(self.reading, quality=[anchored(str(rule)) for rule in self.reading.rules()])
        marks: dict[str, Any] = {
            name: [*map(anchored, each_of(getattr(self.overlays, name)))] for name in ("mask", "region")
        }
        return with_absolute_paths(replace(self, reading=reading, overlays=replace(self.overlays, **marks)))

    def check(self) -> None:
        """Refuse whatever would fail for every input."""
        check_usable(self.settings)
        self.reading.rules()
        self.reading.area()
        for path in self.files():
            if not path.exists():
                raise InputError(f"{path} does not exist. Check its name.")
        if self.model_file:
            load_model(self.model_file)

    def read(self, inputs: Sequence[Path]) -> tuple[xr.DataArray, AlignedOverlays]:
        """The scene of one file or a mosaic, and the overlays on its grid."""
        with self.overlays.while_reading():
            scene = as_scene(read_scene(inputs, self.reading))
        return scene, align_overlays(self.overlays, scene, by_date=self.settings.borrow)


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
    check_none_is_input([output, *extras], job.all_files(inputs))
    check_output(output, overwrite=overwrite)
    for path in extras:
        check_writable(path, overwrite=overwrite)
    job.check()
    sweep_partials(output.parent, [output.name])

    if cluster_client():
        inputs, job = with_absolute_paths((inputs, job))
    settings = job.settings
    if save_model and (settings.borrow or settings.tile_size):
        raise InputError("A saved model covers one whole layer. Leave out --borrow and --tile-size.")
    progress("Reading", 0)
    scene, overlays = job.read(inputs)
    fitted = load_model(job.model_file) if job.model_file else None
    if fitted is None and (save_model or (report and is_one_fit(scene, settings))):
        fitted = fit_scene(scene, overlays, settings, progress)
    planes = 3 + settings.samples + len(settings.quantiles)
    streamed = scene.chunks is not None or scene.size * planes > _STREAM_ABOVE_VALUES
    result = fill_scene(scene.chunk() if streamed else scene, overlays, settings, fitted, progress)
    result.attrs |= {**(record or {}), **({"model_file": job.model_file.name} if job.model_file else {})}

    progress("Filling and writing" if streamed else "Writing", 0)
    with reporting_tiles(progress):
        write(result, output, overwrite=overwrite)
    if streamed:
        result = open_result(output)
    if fitted and save_model:
        fitted.save(save_model, overwrite=overwrite)
    if report:
        from modis_warp.api.report import write_fill_report
        from modis_warp.jobs.check import check_fill

        # A saved model has seen the cells that would be hidden from it.
        check = None if job.model_file else check_fill(scene, overlays, settings, progress, series=False)
        progress("Drawing the report", 0)
        write_fill_report(
            scene, result, fitted, report, reading=job.reading, check=check, overwrite=overwrite
        )
    return _summary(result)


def _summary(result: xr.Dataset) -> str:
    status = result[STATUS]
    observed, filled, empty = (
        int((status == int(state)).sum().compute(scheduler="synchronous")) for state in Status
    )
    return f"{observed:,} cells observed, {filled:,} filled, {empty:,} left empty"
