"""Give each file of a series its own geolocation and quality files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from modis_warp.errors import InputError
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.series.listing import as_paths, date_text, rasters_in


def options_by_file(
    files: Sequence[Path], options: ReadOptions, date_format: str | None
) -> dict[Path, ReadOptions | InputError]:
    """Return the options with which to read each file, or why it cannot be read."""
    located: dict[str, list[Path]] = {}
    for path in rasters_in(as_paths(options.geolocation)):
        if path not in files:
            located.setdefault(date_text(path), []).append(path)
    everything = [path for paths in located.values() for path in paths]
    # Names only spare a granule the search: the reader checks that a geolocation file is its own.
    return {
        file: replace(options, geolocation=tuple(located.get(date_text(file), everything)) or None)
        for file in files
    }
