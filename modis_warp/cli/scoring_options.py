"""The options that `evaluate` and `score` share."""

import click

from modis_warp.cli.options import NUMBER, Decorator
from modis_warp.evaluation.choices import EVENTS


def threshold(if_absent: str) -> Decorator:
    """`--threshold`, with a sentence of help on what happens without it."""
    return click.option("--threshold", type=NUMBER, metavar="T", help=f"For the threat score. {if_absent}")


event = click.option(
    "--event",
    type=click.Choice(EVENTS),
    default="below",
    show_default=True,
    help="The side of the threshold that is the event.",
)
window = click.option(
    "--window", type=int, nargs=4, metavar="COLUMN ROW WIDTH HEIGHT", help="Score only these cells."
)
