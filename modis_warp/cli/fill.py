"""`modis-warp fill`"""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from modis_warp.cli import input_options, model_options, options
from modis_warp.cli.console import announce, printable, progress_bar
from modis_warp.engine.kernels.cuda.driver import hiding_idle_cupy

if TYPE_CHECKING:
    from modis_warp.jobs.batch import Outcome

_FILE: dict[str, Any] = {"type": options.INPUT, "metavar": "FILE"}


@click.command(cls=options.Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.SOURCE)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="A .tif or .nc file, a .zarr store, or a folder/ for one of each input or date.",
)
@options.together(options.series, input_options.reading, input_options.mask, input_options.region)
@click.option(
    "--max-distance",
    metavar="DISTANCE",
    help="Fill only this near an observation: 20km, or a number of cells.",
)
@options.together(
    model_options.model(), model_options.effort, model_options.transform, input_options.covariates
)
@model_options.cleaning
@click.option("--every", metavar="STEP", help="Give a series at regular instants: 10d, 6h, dekad or month.")
@click.option(
    "--dates", metavar="LIST", help="Give a series on these dates: 2020-03-01,2020-04-01, or a text file."
)
@click.option(
    "--update", is_flag=True, help="Add new dates to a folder or a store, and keep those that it has."
)
@click.option(
    "--revise", type=click.IntRange(0), metavar="N", help="Update, and also remake the last N dates."
)
@click.option("--borrow", is_flag=True, help="Let each band or day use the others where they are clear.")
@click.option("--samples", type=int, metavar="N", default=0, help="Add N conditional simulations.")
@click.option(
    "--quantiles", type=options.Numbers(), metavar="P,P", default=(), help="Add quantiles, such as 0.05,0.95."
)
@click.option(
    "--bounds",
    type=options.NUMBER,
    nargs=2,
    metavar="LOW HIGH",
    help="Predict only within these; inf is none.",
)
@click.option("--noise-free", is_flag=True, help="Predict the process without its noise, in every cell.")
@click.option(
    "--report",
    **_FILE,
    help="Also check the fill on hidden cells, and write a page (.html) with the verdict and maps.",
)
@click.option("--save-model", **_FILE, help="Also write the fitted model.")
@click.option("--load-model", **_FILE, help="Predict with this saved model, without fitting.")
@click.option("--tile-size", type=int, metavar="CELLS", help="The side of a tile. A large image gets 640.")
@click.option(
    "--format", "suffix", type=click.Choice(["tif", "nc"]), help="Of the files in a folder: tif by default."
)
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Tiles or files at once: one a core by default."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
@options.together(
    model_options.device, model_options.precision, model_options.seed, options.overwrite, options.quiet
)
def fill(
    inputs: tuple[Path, ...],
    output: str,
    report: Path | None,
    save_model: Path | None,
    load_model: Path | None,
    suffix: str | None,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    update: bool,
    revise: int | None,
    **choices: Any,
) -> None:
    """Fill the gaps in a granule or raster.

    The output holds the prediction, its standard error, and a status: 0 observed, 1 filled, 2 left empty,
    3 replaced. Several inputs form a mosaic if OUT is a file. If it is a folder, each is filled on its own,
    in parallel, and a second run skips those that are finished. With --series the inputs are stacked by date,
    and every date is filled with the help of the others: into one cube, or into a folder, a file for each.

    \b
      modis-warp fill MYD02HKM.hdf --band 4 -o filled.tif
      modis-warp fill lst.tif --mask clouds.tif --region land -o filled.nc
      modis-warp fill granules/*.hdf -o out/
      modis-warp fill days/ --series -o filled.nc
    """
    target, series = Path(output), options.is_series(choices)
    several = series or len(inputs) > 1
    to_folder = output.endswith(("/", os.sep)) or target.is_dir() or bool(several and not target.suffix)
    to_store = target.suffix.lower() == ".zarr"
    to_folder = to_folder and not to_store
    if series and (save_model or load_model):
        raise click.UsageError("A saved model covers one layer. Leave out --save-model and --load-model.")
    if not series and not to_folder and (folder := next(filter(_is_plain_folder, inputs), None)):
        raise click.UsageError(f"{folder} is a folder. Add --series to stack its dates, or name its files.")
    if to_folder and not series and (report or save_model):
        raise click.UsageError("--report and --save-model describe one fill. Name a file with -o.")
    if report and (choices["every"] or choices["dates"]):
        raise click.UsageError("A report shows a series on its own dates. Run modis-warp evaluate for one.")
    if suffix and not to_folder:
        raise click.UsageError(
            "--format is for a batch or a folder of dates. For one file, end its name in .tif or .nc."
        )
    if load_model and (save_model or choices["model"].lower() != "auto"):
        raise click.UsageError("--load-model fixes the model. Leave out --model and --save-model.")
    if update := update or revise is not None:
        _check_update(series=series, to_folder=to_folder or to_store, overwrite=overwrite, report=report)
        suffix = suffix or ("nc" if _holds_dates(target, "nc") and not _holds_dates(target, "tif") else "tif")
    if scheduler and workers:
        raise click.UsageError("A cluster has its own workers. Leave out --workers.")

    # An unused CuPy is hidden, but not from --device cuda, whose error must name what is really missing.
    with progress_bar() as progress, nullcontext() if choices["device"] == "cuda" else hiding_idle_cupy():
        from modis_warp.jobs.batch import fill_batch
        from modis_warp.jobs.cluster import computing
        from modis_warp.jobs.fill import run_fill
        from modis_warp.jobs.job import Job
        from modis_warp.jobs.sinks.dates import DatesSink
        from modis_warp.jobs.sinks.file import FileSink
        from modis_warp.jobs.sinks.store import StoreSink
        from modis_warp.jobs.store_update import update_store
        from modis_warp.jobs.update import run_update

        job, suffix = Job.of(choices | {"load_model": load_model}), suffix or "tif"
        with computing(scheduler, workers, job.settings.device):
            if to_folder and not series:
                outcomes = fill_batch(inputs, target, suffix, job, overwrite=overwrite, progress=progress)
            elif update and to_store:
                summary = update_store(inputs, job, target, revise=revise or 0, progress=progress)
            elif update:
                summary = run_update(
                    inputs, job, DatesSink(target, suffix), revise=revise or 0, progress=progress
                )
            else:
                whole = StoreSink(target, overwrite) if to_store else FileSink(target, overwrite)
                sink = DatesSink(target, suffix, overwrite) if to_folder else whole
                summary = run_fill(inputs, job, sink, progress=progress, report=report, save_model=save_model)
    if to_folder and not series:
        _summarise(outcomes, target)
        return
    announce(f"Wrote {target}: {summary}.")
    for extra in filter(None, (save_model, report)):
        announce(f"Wrote {extra}.")


def _check_update(*, series: bool, to_folder: bool, overwrite: bool, report: Path | None) -> None:
    if not series:
        raise click.UsageError("--update and --revise add to a series. Add --series.")
    if not to_folder:
        raise click.UsageError(
            "A single file cannot be updated without being written anew. Give a folder, as in -o out/, "
            "which gets a file for each date, or a .zarr store."
        )
    if overwrite:
        raise click.UsageError(
            "--update keeps the dates that exist, and --overwrite replaces them. Give one."
        )
    if report:
        raise click.UsageError("A report shows a whole series. Run modis-warp evaluate for one.")


def _holds_dates(folder: Path, suffix: str) -> bool:
    return any(folder.glob(f"filled_*.{suffix}"))


def _is_plain_folder(path: Path) -> bool:
    """Some raster formats are folders, but none of them holds a GeoTIFF, HDF or NetCDF file."""
    return path.is_dir() and any(file.suffix.lower() in (".tif", ".hdf", ".nc") for file in path.iterdir())


def _summarise(outcomes: "list[Outcome]", folder: Path) -> None:
    states = [outcome.state for outcome in outcomes]
    counts = ", ".join(f"{states.count(state)} {state}" for state in ("filled", "skipped", "failed"))
    announce(f"{folder}: {counts}.")
    if failed := [outcome.source for outcome in outcomes if outcome.state == "failed"]:
        names = "".join(f"\n  {source}" for source in failed)
        raise click.ClickException(printable(f"{len(failed)} of {len(outcomes)} inputs failed:{names}"))
