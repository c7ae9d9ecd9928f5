"""The `evaluate` command."""

from pathlib import Path
from typing import Any

import click

from modis_warp.cli import input_options, model_options, options, scoring_options
from modis_warp.cli.console import announce, progress_bar
from modis_warp.cli.tables import print_json, print_ranking
from modis_warp.core.options import from_keywords
from modis_warp.errors import FitError
from modis_warp.evaluation.choices import DEFAULT_FRACTION, PATTERNS, Scoring, Trial


@click.command(cls=options.Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.SOURCE)
@model_options.model(multiple=True)
@click.option(
    "--holdout",
    type=click.Choice(PATTERNS),
    help="The shape of what is hidden.  [default: own, or clouds if the input has few gaps]",
)
@click.option(
    "--fraction",
    type=options.NUMBER,
    help=f"The share of known cells to hide.  [default: {DEFAULT_FRACTION}]",
)
@click.option("--gap-size", type=int, metavar="CELLS", help="The rough width of a cloud, block or stripe.")
@click.option("--observed", type=int, metavar="N", help="Instead, keep N cells at random and hide the rest.")
@scoring_options.threshold("By default, the median of the hidden values.")
@scoring_options.event
@scoring_options.window
@options.as_json
@click.option("--report", type=options.INPUT, metavar="FILE.html", help="Write a page of maps and charts.")
@options.series
@input_options.reading
@input_options.mask
@input_options.region
@input_options.covariates
@click.option("--borrow", is_flag=True, help="Let each layer of a stack use the others.")
@model_options.effort
@model_options.transform
@model_options.cleaning
@model_options.seed
@model_options.device
@model_options.precision
@options.overwrite
@options.quiet
def evaluate(
    inputs: tuple[Path, ...], as_json: bool, report: Path | None, overwrite: bool, **choices: Any
) -> None:
    """Hide known cells, fill them, and score each model.

    Models are ranked by CRPS, beside GDAL's fillnodata. With --series, the clouds of other dates are hidden,
    and some dates whole, and the fill is also checked under the real clouds. The baselines are then linear
    interpolation in time and a Whittaker smoother.

    \b
      modis-warp evaluate lst.tif --report lst.html
      modis-warp evaluate days/ --series --report days.html
      modis-warp evaluate granule.hdf --observed 4000 --model auto --model gp
      modis-warp evaluate scene.tif --model siwgp:none:400 --model siwgp:axial+rbf1:400
    """
    from modis_warp.core.labels import units_of
    from modis_warp.jobs.evaluate import evaluate_file
    from modis_warp.jobs.job import Job

    trial, scoring = from_keywords(Trial, choices), from_keywords(Scoring, choices)
    if not options.is_series(choices) and len(inputs) > 1:
        raise click.UsageError("Several inputs are evaluated as dates. Add --series, or name one file.")
    job = Job.of(choices)
    with progress_bar() as progress:
        evaluation = evaluate_file(
            inputs, job, trial, scoring, report=report, overwrite=overwrite, progress=progress
        )
    summary = evaluation.summary
    if as_json:
        print_json(summary)
    else:
        print_ranking(summary, units_of(evaluation.truth))
        if report:
            announce(f"Wrote {report}.")
    if summary["failed"]:
        raise FitError(
            f"{inputs[0]}: the comparison lacks {', '.join(summary['failed'])}. See the warnings above."
        )
