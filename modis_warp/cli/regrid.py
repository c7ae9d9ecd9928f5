"""`modis-warp regrid`"""

from pathlib import Path
from typing import Any

import click

from modis_warp.cli import input_options, options
from modis_warp.cli.console import announce, progress_bar


@click.command(cls=options.Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.SOURCE)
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
    options.is_series(choices)
    with progress_bar() as progress:
        from modis_warp.jobs.job import Job
        from modis_warp.jobs.regrid import run_regrid

        shape = run_regrid(inputs, Job.of(choices), output, overwrite=overwrite, progress=progress)
    announce(f"Wrote {output}: {' x '.join(map(str, shape))} cells.")
