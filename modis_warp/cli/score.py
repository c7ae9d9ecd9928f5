"""The `score` command."""

from pathlib import Path
from typing import Any

import click

from modis_warp.cli import input_options, options, scoring_options
from modis_warp.cli.tables import print_json, print_scores
from modis_warp.core.options import from_keywords
from modis_warp.evaluation.choices import Scoring


@click.command(cls=options.Command)
@click.argument("filled", type=options.INPUT)
@click.argument("truth", type=options.INPUT)
@click.option(
    "--column", metavar="NAME", help="The measurements, in a table with several columns of numbers."
)
@scoring_options.threshold("Without it there is none.")
@scoring_options.event
@scoring_options.window
@options.as_json
@input_options.reading
@options.quiet
def score(filled: Path, truth: Path, column: str | None, as_json: bool, **choices: Any) -> None:
    """Score a fill against the truth.

    Only filled and replaced cells are scored. TRUTH is a raster, which --band and the options after it say
    how to read, or a table of stations with their places, dates and measured values.

    A table's dates are in a column headed date or time, and its values in the one that --column names, or
    that is headed value. For a fill of several bands, head the columns as the bands are named. Empty cells,
    NA, -999 and the like are missing. A raster on another grid needs --like FILLED.

    \b
      modis-warp score filled.tif truth.tif --threshold 160
      modis-warp score filled/ stations.csv
    """
    from modis_warp.ingest.options import ReadOptions
    from modis_warp.jobs.score import score_files

    reading, scoring = from_keywords(ReadOptions, choices), from_keywords(Scoring, choices)
    (print_json if as_json else print_scores)(score_files(filled, truth, reading, scoring, column))
