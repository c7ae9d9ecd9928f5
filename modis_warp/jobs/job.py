"""What a command was asked to do with its inputs, and the files that it reads to do so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from modis_warp.core.cluster import cluster_client
from modis_warp.core.options import from_keywords, paths_in, with_absolute_paths
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress
from modis_warp.errors import InputError
from modis_warp.gapfill.fill import check_usable
from modis_warp.gapfill.models.model_file import load_model
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.dependencies import files_read, sidecars
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.naming.date_lists import read_dates
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays, align_overlays, each_of, spelt_out, split_distance
from modis_warp.ingest.overlays.masks import as_rule
from modis_warp.ingest.scene import read_scene
from modis_warp.ingest.series.listing import rasters_in
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.stack import read_series
from modis_warp.jobs.guards import check_none_is_input


@dataclass(frozen=True)
class Job:
    """How to read the inputs and to fill them."""

    reading: ReadOptions
    settings: Settings
    overlays: Overlays
    series: SeriesOptions | None = None  # how to stack the inputs by date; None makes a mosaic of them
    model_file: Path | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Job":
        """From a command's options, which are named as the public keywords are."""
        cells, reach = split_distance(keywords.get("max_distance"))
        keywords = {
            **keywords,
            "max_distance": cells,
            "reach": reach,
            "dates": read_dates(keywords.get("dates")),
        }
        series = from_keywords(SeriesOptions, keywords) if keywords.get("series") else None
        return cls(
            from_keywords(ReadOptions, keywords),
            from_keywords(Settings, keywords | ({"borrow": True} if series else {})),
            from_keywords(Overlays, keywords),
            series,
            keywords.get("load_model"),
        )

    @property
    def date_format(self) -> str | None:
        """How the names of a series spell their dates, if the user said."""
        return self.series.date_format if self.series else None

    def check(self) -> None:
        """Refuse whatever would fail for every input."""
        check_usable(self.settings)
        self.reading.rules()
        self.reading.area()
        for path in self.named_files():
            if not path.exists():
                raise InputError(f"{path} does not exist. Check its name.")
        if self.model_file:
            load_model(self.model_file)

    def open(self, inputs: Sequence[Path], outputs: Sequence[Path], progress: Progress) -> "Opened":
        """Read the inputs, and see that none of the `outputs` is among the files that were read."""
        inputs, job = (
            (with_absolute_paths(inputs), self.for_cluster()) if cluster_client() else (inputs, self)
        )
        # Finding every sidecar takes a while, and only a file that exists can be one.
        existing = [output for output in outputs if output.exists()]
        progress("Reading", 0)
        if job.series is None:
            sources = dict.fromkeys(inputs, job.reading)
            check_none_is_input(existing, job.files_for(sources) if existing else ())
            with job.overlays.while_reading():
                return Opened(job, as_scene(read_scene(inputs, job.reading)), sources, [inputs])
        others, fields = self.named_files(), job.overlays.rule_fields()
        with job.overlays.while_reading():
            series = read_series(inputs, job.reading, job.series, progress, leaving_out=others, fields=fields)
        opened = Opened(job, series.stack, series.options, series.files)
        check_none_is_input(existing, opened.files if existing else ())
        return opened

    def named_files(self) -> list[Path]:
        """The files that the options name, whatever the input."""
        # Only where layers borrow can a folder or a wildcard stand for a file of each date.
        overlays = spelt_out(self.overlays) if self.settings.borrow else self.overlays
        named = paths_in([self.reading, self.settings, self.model_file])
        return [split_source(path)[0] for path in named] + overlays.files()

    def files_for(self, sources: Mapping[Path, ReadOptions]) -> list[Path]:
        """Every file that is read for these inputs: themselves first, then quality files, masks, sidecars."""
        named = self.named_files()
        if self.series:
            named = [file for path in named for file in (rasters_in([path]) if path.is_dir() else [path])]
        fields = [rule for rule in self.overlays.rule_fields() if not exists(split_source(rule)[0])]
        beside = [file for path, options in sources.items() for file in files_read(path, options, fields)]
        return list(
            dict.fromkeys([*sources, *beside, *named, *(s for path in named for s in sidecars(path))])
        )

    def for_cluster(self) -> "Job":
        """The same job with absolute paths, in its rules too, since workers start in folders of their own."""

        def anchored(given: Any) -> Any:
            rule = as_rule(given) if isinstance(given, str) else None
            return (
                rule.naming(Path(rule.field).absolute())
                if rule and exists(split_source(rule.field)[0])
                else given
            )

        reading = self.reading.with_rules([anchored(str(rule)) for rule in self.reading.rules()])
        marks: dict[str, Any] = {
            name: [*map(anchored, each_of(getattr(self.overlays, name)))] for name in ("mask", "region")
        }
        return with_absolute_paths(replace(self, reading=reading, overlays=replace(self.overlays, **marks)))


@dataclass(frozen=True)
class Opened:
    """The scene or the stack that a job has read, and where it came from."""

    job: Job
    scene: xr.DataArray
    sources: Mapping[Path, ReadOptions]  # each input, and the options with which it was read
    inputs_by_date: Sequence[Sequence[Path]]  # a scene that is no series counts as one date

    @cached_property
    def files(self) -> list[Path]:
        """Every file that shapes the result."""
        return self.job.files_for(self.sources)

    @cached_property
    def asked(self) -> AskedDates | None:
        """The dates of the result, if they are not the scene's own."""
        return AskedDates.of(self.scene, self.job.settings)

    def aligned_overlays(self) -> AlignedOverlays:
        """Read the masks, regions and covariates onto the scene's grid and dates."""
        return align_overlays(self.job.overlays, self.scene, by_date=self.job.settings.borrow)
