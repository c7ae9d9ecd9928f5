"""`modis-warp table`"""

from pathlib import Path
from typing import Any

import click

from modis_warp.cli import options
from modis_warp.cli.console import announce
from modis_warp.core.conventions import PERIODS


@click.command(cls=options.Command)
@click.argument("result", metavar="FILLED", type=options.INPUT)
@click.option("-o", "--output", required=True, type=options.INPUT, metavar="FILE.csv", help="The table.")
@click.option("--zones", type=options.INPUT, metavar="FILE", help="Polygons, to take the mean of each.")
@click.option("--points", type=options.INPUT, metavar="FILE", help="Points, in a CSV or a vector file.")
@click.option(
    "--label", metavar="FIELD", help="The field that names them.  [default: one that tells them apart]"
)
@click.option(
    "--over",
    type=click.Choice(PERIODS, case_sensitive=False),
    help="Average the dates of each such period, with the error of that mean.",
)
@options.together(options.overwrite, options.quiet)
def table(result: Path, output: Path, **choices: Any) -> None:
    """Give a fill's means over zones, or its values at points.

    FILLED is a file or a folder of dates that fill wrote. The table has a row for each date, place and band.

    A CSV file of points may have commas, semicolons, tabs or bars between its columns, and title rows above
    its header. It may be in UTF-8, UTF-16 or Windows-1252. Degrees may be written as -12.5, -12,5, 12.5 S or
    with minutes and seconds. A point outside the grid gets status 2.

    \b
      modis-warp table filled.nc --zones districts.gpkg -o zones.csv
      modis-warp table filled/ --points stations.csv -o points.csv
    """
    if (choices["zones"] is None) == (choices["points"] is None):
        raise click.UsageError("Give either --zones or --points.")
    from modis_warp.jobs.table import write_table

    announce(f"Wrote {output}: {write_table(result, output, **choices):,} rows.")
