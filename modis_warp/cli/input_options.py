"""The options that say how to read the input, and which other rasters go with it."""

import click

from modis_warp.cli.options import INPUT, together


def _joined(ctx: click.Context, param: click.Parameter, bands: tuple[str, ...]) -> str | None:
    return ",".join(bands) or None


# The keywords of `open_scene`.
reading = together(
    click.option(
        "--band",
        metavar="B",
        multiple=True,
        callback=_joined,
        help="A band's number or a field's name; several as 3,4 or all. Level-1B: 3 by default.",
    ),
    click.option(
        "--quantity",
        metavar="NAME",
        help="Level-1B: radiance (the default), reflectance or brightness-temperature.",
    ),
    click.option("--nodata", type=float, metavar="V", help="A further stored value that marks a gap."),
    click.option(
        "--valid-range",
        type=float,
        nargs=2,
        metavar="LOW HIGH",
        help="Physical values outside this range are gaps.",
    ),
    click.option(
        "--quality",
        metavar="FIELD:BITS=ALLOWED",
        help="Keep only cells whose quality bits pass, such as QC_Day:0-1=0,1.",
    ),
    click.option(
        "--geolocation",
        type=INPUT,
        metavar="MOD03",
        multiple=True,
        help="The granule's geolocation file. Repeat it for several granules.",
    ),
    click.option("--keep-uncertain", is_flag=True, help="Level-1B: keep pixels of the worst uncertainty."),
    click.option(
        "--resolution",
        metavar="SIZE",
        help="Cell size, such as 500m, 10km or 0.05deg. Swaths: 10km by default. Rasters keep theirs.",
    ),
    click.option("--crs", metavar="CRS", help="Regrid to this projection, such as EPSG:4326."),
    click.option("--like", type=INPUT, metavar="RASTER", help="Regrid to this raster's grid."),
    click.option("--swath-blocks", is_flag=True, help="Average blocks of the swath's own rows and columns."),
)
mask = click.option(
    "--mask", type=INPUT, metavar="RASTER", help="Its nonzero cells, or GeoJSON polygons, are gaps too."
)


region = click.option(
    "--region", type=INPUT, metavar="RASTER", help="Fill only its nonzero cells, or GeoJSON polygons."
)


covariates = click.option(
    "--covariate",
    "covariates",
    type=INPUT,
    metavar="RASTER",
    multiple=True,
    help="A raster that varies with the input: another band or day, or elevation. May be repeated.",
)
