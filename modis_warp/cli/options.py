"""Options that several commands share, so that each has one name and one meaning throughout."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from modis_warp.cli.console import be_quiet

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
