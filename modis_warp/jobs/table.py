"""Make a table from a result on disk, and write it."""

from pathlib import Path

from modis_warp.api.tables import table
from modis_warp.core.files import check_writable
from modis_warp.errors import OutputError
from modis_warp.ingest.formats import split_source
from modis_warp.jobs.guards import check_none_is_input
from modis_warp.output.csv_file import write_csv


def write_table(
    result: Path,
    output: Path,
    *,
    zones: Path | None,
    points: Path | None,
    label: str | None,
    over: str | None,
    overwrite: bool,
) -> int:
    """Return the number of rows."""
    if output.suffix.lower() != ".csv":
        raise OutputError(f"{output}: a table is written as CSV. End its name in .csv.")
    check_none_is_input([output], [result, *(split_source(path)[0] for path in (zones, points) if path)])
    check_writable(output, overwrite=overwrite)
    rows = table(result, zones=zones, points=points, label=label, over=over)
    write_csv(rows, output, overwrite=overwrite)
    return len(rows)
