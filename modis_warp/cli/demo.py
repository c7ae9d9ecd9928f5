"""`modis-warp demo`"""

from pathlib import Path

import click

from modis_warp.cli import model_options, options
from modis_warp.cli.console import announce, progress_bar
from modis_warp.gapfill.settings import Settings


@click.command(cls=options.Command)
@click.option(
    "-o",
    "--output",
    "folder",
    type=options.INPUT,
    metavar="DIR",
    default="demo",
    show_default=True,
    help="The folder to write in.",
)
@options.together(
    model_options.effort, model_options.seed, model_options.device, options.overwrite, options.quiet
)
def demo(folder: Path, effort: str, seed: int, device: str, overwrite: bool) -> None:
    """Simulate a granule and a series with gaps, fill them, and score the fills.

    Writes the simulated granule and its truth, the fill as GeoTIFF and NetCDF, a folder of simulated dates
    and their fill, and a picture of each.
    """
    with progress_bar() as progress:
        from modis_warp.cli.tables import print_score_line, print_scores
        from modis_warp.jobs.demo import run_demo, run_series_demo

        settings = Settings(effort=effort, seed=seed, device=device)
        scores, written = run_demo(folder, settings, overwrite=overwrite, progress=progress)
        of_series, more = run_series_demo(folder, settings, overwrite=overwrite, progress=progress)
    click.echo("Scores in the gaps, against the simulated truth:")
    print_scores(scores)
    click.echo("\nScores in the gaps of the series:")
    print_score_line(of_series)
    for path, what in (written | more).items():
        announce(f"Wrote {path}: {what}.")
