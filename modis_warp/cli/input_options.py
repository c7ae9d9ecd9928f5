"""The options that say how to read the input, and which other rasters go with it."""

import os
import re
from pathlib import Path
from typing import Any

import click

from modis_warp.cli.options import INPUT, NUMBER, together


def _joined(ctx: click.Context, param: click.Parameter, bands: tuple[str, ...]) -> str | None:
    return ",".join(bands) or None


def _rasters(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> tuple[str | Path, ...]:
    """Names of files become paths. The words "all", "land" and "sea", and rules, stay text."""
    is_text = re.compile(r"all|land|sea|.*[=<>][-+\d.,\s]+", re.IGNORECASE).fullmatch
    return tuple(text if is_text(text) and not os.path.isfile(text) else Path(text) for text in texts)  # noqa: PTH113


def _once(ctx: click.Context, param: click.Parameter, values: tuple) -> Any:
    """Click would keep the last of a repeated option, and drop the others without a word."""
    if len(set(map(repr, values))) > 1:
        raise click.UsageError(
            f"{param.opts[0]} is given more than once, and takes one value. Leave one out."
        )
    return values[0] if values else None


def _single(*names: str, **settings: Any) -> Any:
    return click.option(*names, multiple=True, callback=_once, **settings)


# The keywords of `open_scene`.
reading = together(
    click.option(
        "--band",
        metavar="B",
        multiple=True,
        callback=_joined,
        help="A band's number or name, a colour such as red or nir, or an index such as NDVI; several as "
        "3,4 or all. Level-1B: 3 by default.",
    ),
    _single(
        "--quantity",
        metavar="NAME",
        help="Level-1B: radiance (the default), reflectance or brightness-temperature.",
    ),
    _single("--nodata", type=NUMBER, metavar="V", help="A further stored value that marks a gap."),
    _single(
        "--valid-range",
        type=NUMBER,
        nargs=2,
        metavar="LOW HIGH",
        help="Physical values outside this range are gaps.",
    ),
    click.option(
        "--quality",
        metavar="RULE",
        multiple=True,
        help="Keep only cells that pass: auto for the product's own cloud mask, or a rule such as "
        'QC_Day:0-1=0,1 or "qa_value>=0.75". May be repeated.',
    ),
    click.option(
        "--geolocation",
        type=INPUT,
        metavar="MOD03",
        multiple=True,
        help="The granule's geolocation file. Repeat it for several granules.",
    ),
    click.option("--keep-uncertain", is_flag=True, help="Level-1B: keep pixels of the worst uncertainty."),
    _single(
        "--bbox",
        type=NUMBER,
        nargs=4,
        metavar="WEST SOUTH EAST NORTH",
        help="Read only this box, in longitude and latitude.",
    ),
    _single("--bbox-crs", metavar="CRS", help="The box is in this projection's coordinates instead."),
    _single(
        "--resolution",
        metavar="SIZE",
        help="Cell size, such as 500m, 10km or 0.05deg. Swaths: 10km by default. Rasters keep theirs.",
    ),
    _single("--crs", metavar="CRS", help="Regrid to this projection, such as EPSG:4326."),
    _single("--like", type=INPUT, metavar="RASTER", help="Regrid to this raster's grid."),
    click.option("--swath-blocks", is_flag=True, help="Average blocks of the swath's own rows and columns."),
)
mask = together(
    click.option(
        "--mask",
        metavar="AREA",
        multiple=True,
        callback=_rasters,
        help="These cells are gaps too: a raster's nonzero cells, FILE:VARIABLE, polygons (GeoPackage, "
        "shapefile, KML, GeoJSON), a quality rule, land or sea. May be repeated.",
    ),
    click.option(
        "--grow-gaps",
        type=click.IntRange(0),
        default=0,
        metavar="CELLS",
        help="Widen every gap by so many cells, to distrust the edges of clouds.",
    ),
)


region = click.option(
    "--region",
    metavar="AREA",
    multiple=True,
    callback=_rasters,
    help="Fill only there: land, sea, any other form of --mask, or all for cells outside the product too. "
    "May be repeated.",
)


covariates = click.option(
    "--covariate",
    "covariates",
    type=INPUT,
    metavar="RASTER",
    multiple=True,
    help="A raster that varies with the input: another band or day, or elevation. May be repeated.",
)
