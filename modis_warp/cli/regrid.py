"""`modis-warp regrid`"""

from pathlib import Path
from typing import Any

import click

from modis_warp.cli import input_options, options
from modis_warp.cli.console import announce, progress_bar
from modis_warp.core.options import from_keywords


@click.command(cls=options.Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.INPUT)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.INPUT,
    metavar="OUT",
    help="A .tif or .nc file; for a series, also a folder.",
)
@options.together(options.series, input_options.reading, options.overwrite, options.quiet)
def regrid(inputs: tuple[Path, ...], output: Path, overwrite: bool, **choices: Any) -> None:
    """Put a granule or raster on a map grid, without filling it.

    Several inputs form a mosaic, or with --series a cube of dates.

    \b
      modis-warp regrid MYD02HKM.hdf --band 4 --resolution 2km -o band4.tif
      modis-warp regrid days/ --series -o cube.nc
    """
    series = options.series_choices(choices)
    with progress_bar() as progress:
        from modis_warp.ingest.options import ReadOptions
        from modis_warp.jobs.regrid import regrid_file

        reading = from_keywords(ReadOptions, choices)
        if series:
            from modis_warp.jobs.series.cube import regrid_series

            shape = regrid_series(inputs, output, reading, series, overwrite=overwrite, progress=progress)
        else:
            shape = regrid_file(inputs, output, reading, overwrite=overwrite, progress=progress)
    announce(f"Wrote {output}: {' x '.join(map(str, shape))} cells.")
