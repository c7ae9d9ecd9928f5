"""Options that several commands share, so that each has one name and one meaning throughout."""

import glob
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from modis_warp.cli.console import be_quiet
from modis_warp.core.addresses import is_address
from modis_warp.core.options import parse_number

Decorator = Callable[[Any], Any]

# Whether a file exists is for its reader to say: in a batch, one missing file must not stop the others.
INPUT = click.Path(path_type=Path, readable=False)


class _Source(click.Path):
    """An input, or the address of a STAC catalogue, which stays text since a path would alter it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if is_address(value) else super().convert(value, param, ctx)


SOURCE = _Source(path_type=Path, readable=False)


# The headings of `--help`, each with its options. Those not named here come last.
_HEADINGS = {
    "Output": "output suffix report as_json samples quantiles noise_free save_model overwrite quiet",
    "Area and grid": "bbox bbox_crs resolution crs like swath_blocks",
    "Reading": "band quantity nodata valid_range quality geolocation keep_uncertain",
    "Time series": "series between collection date_format skip_unreadable clean cloud_effect every dates "
    "update revise",
    "Places": "zones points label",
    "What is filled": "mask grow_gaps region max_distance",
    "What is hidden": "holdout fraction gap_size observed",
    "Scores": "threshold event window",
    "Model": "model models effort transform bounds covariates borrow load_model seed",
    "Where it runs": "workers tile_size device precision scheduler",
}


# These keep their wildcards: in a series they stand for a file of each date, and the others name new files.
_MATCHED_BY_DATE = ("mask", "region", "covariates", "geolocation")
_WRITTEN = ("output", "folder", "report", "save_model")


def _expanded(value: Any, *, wildcards: bool) -> Any:
    """Do for a path, or for several, what the shells of Windows leave undone: expand ~ and `wildcards`."""

    def paths(given: Any) -> list[Any]:
        if not isinstance(given, Path) or os.path.lexists(given):
            return [given]
        path = os.path.expanduser(given)  # noqa: PTH111  (it leaves an unknown user's name alone)
        matches = sorted(glob.glob(path, recursive=True)) if wildcards else []  # noqa: PTH207
        return list(map(Path, matches or [path]))

    if isinstance(value, tuple):
        return tuple(path for each in value for path in paths(each))
    return found[0] if len(found := paths(value)) == 1 else value


class Command(click.Command):
    """Lists its options under headings, takes choices in any letter case, and expands wildcards."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.context_settings["token_normalize_func"] = str.lower

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Web maps give a box with commas, in one word or in four."""
        words = [
            part for word in args for part in (word.split("=", 1) if word.startswith("--bbox=") else [word])
        ]
        for at in reversed([at + 1 for at, word in enumerate(words[:-1]) if word == "--bbox"]):
            for separator in (r"[,;]?\s+|;", ","):
                if len(edges := re.split(separator, words[at].strip("[]() "))) == 4:
                    words[at : at + 1] = edges
                    break
            words[at : at + 4] = [edge.strip("[](),") for edge in words[at : at + 4]]
        rest = super().parse_args(ctx, words)
        if any(map(is_address, ctx.params.get("inputs") or ())) and not ctx.params.get("series"):
            raise click.UsageError(
                "An address is read as a STAC catalogue. Add --series, or download the file.", ctx
            )
        by_date = _MATCHED_BY_DATE if ctx.params.get("series") or ctx.params.get("borrow") else ()
        for name, value in ctx.params.items():
            ctx.params[name] = _expanded(value, wildcards=name not in (*by_date, *_WRITTEN))
        return rest

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        left = {param.name: record for param in options if (record := param.get_help_record(ctx))}
        groups = {
            heading: [left.pop(name) for name in names.split() if name in left]
            for heading, names in _HEADINGS.items()
        }
        for heading, records in (groups | {"Other": list(left.values())}).items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records, col_max=24)


class Number(click.ParamType):
    """A number with a decimal point or a decimal comma."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_number(str(value))
        except ValueError:
            self.fail(f"{value!r} is not clearly a number. Write it as 1234.5.", param, ctx)


NUMBER = Number()


class Numbers(click.ParamType):
    """Shares, with commas, semicolons or spaces between them. None is 0, so "0,05" has a decimal comma."""

    name = "numbers"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            if isinstance(value, tuple):
                return value
            pointed = re.sub(r"(?<![\d.])0,(?=\d+(?![\d.]))", "0.", value.strip())
            return tuple(map(float, re.split(r"[,;\s]+", pointed)))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 0.05,0.95.", param, ctx)


def together(*options: Decorator) -> Decorator:
    """One decorator that adds several options, in the order given."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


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

stacking = together(
    click.option("--between", nargs=2, metavar="FIRST LAST", help="Keep only a series' dates in this span."),
    click.option(
        "--date-format", metavar="FORMAT", help="How a series' names spell dates, such as %d-%m-%Y."
    ),
    click.option("--skip-unreadable", is_flag=True, help="Go on without a series' unreadable files."),
)
series = together(
    click.option("--series", is_flag=True, help="Stack the inputs, or the files of a folder, by date."),
    click.option("--collection", metavar="ID", help="The collection to take from a STAC API or catalogue."),
    stacking,
)


def is_series(choices: dict[str, Any]) -> bool:
    """Say whether --series was given, and refuse the flags that go with it if it was not."""
    if not choices["series"] and (choices["date_format"] or choices["skip_unreadable"]):
        raise click.UsageError("--date-format and --skip-unreadable are for a series. Add --series.")
    if not choices["series"] and (choices["between"] or choices["collection"]):
        raise click.UsageError("--between and --collection choose the dates of a series. Add --series.")
    return choices["series"]
