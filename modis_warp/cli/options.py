"""Options that several commands share, so that each has one name and one meaning throughout."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from modis_warp.cli.console import be_quiet
from modis_warp.gapfill.settings import DEVICES, EFFORTS, MODELS, PRECISIONS

Decorator = Callable[[Any], Any]

# Whether a file exists is for its reader to say: in a batch, one missing file must not stop the others.
INPUT = click.Path(path_type=Path, readable=False)


class Numbers(click.ParamType):
    """Numbers with commas between them."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return value if isinstance(value, tuple) else tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 0.05,0.95.", param, ctx)


def together(*options: Decorator) -> Decorator:
    """One decorator that adds several options, in the order given."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _joined(ctx: click.Context, param: click.Parameter, bands: tuple[str, ...]) -> str | None:
    return ",".join(bands) or None


# The keywords of `open_scene`.
READING = (
    *("band", "quantity", "nodata", "valid_range", "quality", "geolocation", "keep_uncertain"),
    *("resolution", "crs", "like", "swath_blocks"),
)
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


def model_option(multiple: bool = False) -> Decorator:
    """`--model`, passed as `model`, or as the tuple `models` when it may be repeated."""
    return click.option(
        "--model",
        "models" if multiple else "model",
        metavar="NAME",
        multiple=multiple,
        default=("auto",) if multiple else "auto",
        show_default=True,
        help=f"{', '.join(MODELS)}, or an architecture.{' Repeat it to compare.' if multiple else ''}",
    )


effort = click.option(
    "--effort", type=click.Choice(EFFORTS), default="normal", show_default=True, help="How long to fit."
)
seed = click.option(
    "--seed", type=int, metavar="N", default=0, show_default=True, help="The same seed gives the same output."
)
device = click.option(
    "--device", type=click.Choice(DEVICES), default="auto", show_default=True, help="Where to compute."
)
precision = click.option(
    "--precision",
    type=click.Choice(PRECISIONS),
    default="float64",
    show_default=True,
    help="float32 rounds part of a GPU's work, for consumer cards. The CPU ignores it.",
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
overwrite = click.option("--overwrite", is_flag=True, help="Replace files that exist.")
quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=lambda ctx, param, given: be_quiet() if given else None,
    help="Show no progress and no notes, only warnings and errors.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
