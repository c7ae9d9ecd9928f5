"""Where the layers of a series come from. A file is one kind of source."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.dates import TIME
from modis_warp.errors import InputError
from modis_warp.ingest.datasets import read_dataset
from modis_warp.ingest.formats import describe, format_of
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.quality.cloud_masks import cloud_flags
from modis_warp.ingest.scene import read_scene
from modis_warp.ingest.series.times import dated_by_first_days


class Source(ABC):
    """One date of a series, or a cube of dates.

    It serves as a key, and goes to the workers that read it, so it holds nothing open.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """What messages call it. It also gives the date, if the scene has none, and the platform."""

    @abstractmethod
    def read(self, options: ReadOptions, others: Sequence["Source"] = ()) -> xr.DataArray:
        """Return its scene, even an empty one, in a mosaic with any `others` of its own kind.

        Raises `NoOverlapError` if it lies off the grid that the options ask for.
        """

    def start_time(self) -> np.datetime64 | None:
        """Return its date, if that is known without reading its cells."""
        return None

    def may_be_cube(self) -> bool:
        """Say, without reading its cells, whether it may hold several dates."""
        return True

    def cloudy_cells(self, options: ReadOptions) -> xr.DataArray | None:
        """Return true, (..., y, x), where it says that a value is missing because of cloud, if it says so."""
        return None

    def files(self) -> tuple[Path, ...]:
        """Return the files on this machine that it is opened by."""
        return ()

    def recorded(self) -> tuple[Path, ...]:
        """Return what stands for it in the record of an output: its files, or a name that no file has."""
        return self.files()

    def for_workers(self) -> "Source":
        """Return the same source for a process that starts in another folder."""
        return self

    @property
    def short_name(self) -> str:
        return Path(self.name).name


@dataclass(frozen=True)
class FileSource(Source):
    """A file of any format that `read_scene` takes."""

    path: Path

    @property
    def name(self) -> str:
        return str(self.path)

    def read(self, options: ReadOptions, others: Sequence[Source] = ()) -> xr.DataArray:
        paths = [path for source in (self, *others) for path in source.files()]
        return dated_by_first_days(read_scene(paths, options, keep_empty=True), self.path)

    def start_time(self) -> np.datetime64 | None:
        with suppress(InputError, ValueError):
            if start := describe(self.path).get("start_time"):
                return np.datetime64(start.rstrip("Z")).astype(TIME)
        return None

    def may_be_cube(self) -> bool:
        with suppress(InputError):
            kind, summary = format_of(self.path), describe(self.path)
            if kind == "netcdf":
                return summary.get("time_steps") != 1
            return kind == "gdal" and len(summary["bands"]) > 1
        return False

    def cloudy_cells(self, options: ReadOptions) -> xr.DataArray | None:
        return cloud_flags(self.path, str(options.band or ""))

    def files(self) -> tuple[Path, ...]:
        return (self.path,)

    def for_workers(self) -> Source:
        return FileSource(self.path.absolute())


@dataclass(frozen=True, eq=False)
class DatasetSource(Source):
    """A cube that the user holds, in memory or lazily."""

    data: xr.Dataset | xr.DataArray

    @property
    def name(self) -> str:
        return type(self.data).__name__

    def read(self, options: ReadOptions, others: Sequence[Source] = ()) -> xr.DataArray:
        return read_dataset(self.data, options)
