"""Which files a scene was read from, so that a mask given as a rule can find its field in them later.

It travels as JSON in an attribute, where it outlasts slicing and arithmetic. No output records it.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.conventions import SOURCE_FILES


@dataclass(frozen=True)
class InputFile:
    """One file of a scene or of a stack."""

    path: Path
    geolocation: tuple[Path, ...] = ()
    times: tuple[np.datetime64, ...] = ()  # the dates of a stack that it shows


@dataclass(frozen=True)
class Provenance:
    """What masks need to know of a scene's files."""

    files: tuple[InputFile, ...] = ()
    # For each date that is made of several granules, the time of the last.
    ends: Mapping[np.datetime64, np.datetime64] = field(default_factory=dict)
    date_format: str | None = None

    @classmethod
    def of(cls, scene: xr.DataArray) -> "Provenance":
        """Return what a scene says of its files, which may be nothing."""
        try:
            record = json.loads(scene.attrs[SOURCE_FILES])
            files = tuple(
                InputFile(Path(path), tuple(map(Path, geolocation)), tuple(map(np.datetime64, times)))
                for path, geolocation, times in record["files"]
            )
            ends = {np.datetime64(first): np.datetime64(last) for first, last in record["ends"]}
            return cls(files, ends, record["date_format"])
        except (KeyError, TypeError, ValueError):  # another program may use the attribute's name
            return cls()

    @property
    def is_dated(self) -> bool:
        """Whether the files are those of a series."""
        return any(file.times for file in self.files)

    def files_of(self, scene: xr.DataArray) -> list[InputFile]:
        """Return the files that all of a scene was read from: of a series, those of the scene's one date."""
        if not self.is_dated:
            return list(self.files)
        if "time" not in scene.coords or scene["time"].size != 1 or scene["time"].dtype.kind != "M":
            return []
        first = scene["time"].to_numpy().ravel()[0]
        last = self.ends.get(first, first)
        return [file for file in self.files if len(file.times) == 1 and first <= file.times[0] <= last]

    def as_attribute(self) -> dict[str, str]:
        """Return the attribute that `of` reads."""
        files = [
            [file.path.absolute(), [path.absolute() for path in file.geolocation], file.times]
            for file in self.files
        ]
        record = {"files": files, "ends": list(self.ends.items()), "date_format": self.date_format}
        return {SOURCE_FILES: json.dumps(record, default=str)}
