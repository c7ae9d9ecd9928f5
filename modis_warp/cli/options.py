"""Options that several commands share, so that each has one name and one meaning throughout."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from modis_warp.cli.console import be_quiet

if TYPE_CHECKING:
    from modis_warp.ingest.series.options import SeriesOptions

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

series = together(
    click.option("--series", is_flag=True, help="Stack the inputs, or the files of a folder, by date."),
    click.option(
        "--date-format", metavar="FORMAT", help="How a series' names spell dates, such as %d-%m-%Y."
    ),
    click.option("--skip-unreadable", is_flag=True, help="Go on without a series' unreadable files."),
)


def series_choices(choices: dict[str, Any]) -> "SeriesOptions | None":
    """Take the flags of `series` out of a command's `choices`. Return None without --series."""
    given = {name: choices.pop(name) for name in ("date_format", "skip_unreadable")}
    if not choices.pop("series"):
        if any(given.values()):
            raise click.UsageError("--date-format and --skip-unreadable are for a series. Add --series.")
        return None
    from modis_warp.ingest.series.options import SeriesOptions

    return SeriesOptions(**given)
