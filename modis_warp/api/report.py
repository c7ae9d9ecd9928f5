"""Say what goes on the report page of an evaluation and of a fill."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.axes import is_series, to_yx
from modis_warp.core.conventions import DOMAIN, STATUS, SUSPECT_ABOVE, SUSPICION, Status
from modis_warp.core.labels import describe_quantity, layer_names, units_of
from modis_warp.core.messages import for_python, warnings_so_far
from modis_warp.core.options import as_keywords
from modis_warp.core.wording import Message
from modis_warp.evaluation.compare import Evaluation, UnderClouds
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.ingest.options import ReadOptions
from modis_warp.output import charts, figures, series_figures, tables, verdict
from modis_warp.output.report import Section, write_report

_MAPS = (
    "Observed cells keep their value, unless they were replaced. The standard error is the likely size of "
    "the error in a filled cell. Gaps are grey, and cells that are not to be filled are white."
)
_SCORES = (
    f"{tables.LEGEND} RMSE weighs large errors more. CRPS and the interval score judge the standard errors "
    "as well. A baseline gives none, so it comes last and is not ranked."
)
_DISTANCE = (
    "Errors grow with the distance from the nearest observation, and honest intervals widen to match, so "
    "that coverage stays near the dotted line. Neighbouring cells err together: a class that lies in one or "
    "two gaps says little."
)
_THREAT = (
    "How well each fill outlines an event: hits, over hits plus misses plus false alarms. Predictions are "
    "smoother than the truth, so the best threshold to apply to them need not be the truth's own."
)
_WARP = (
    "The model stretches the scene where it changes quickly and shrinks it where it is calm. Large squares "
    "mark fine detail, and long thin ones mark streaks. A rotation of the whole board means nothing."
)
_TRACE = Message(
    "The objective should level off; its first steps may be off the scale. Scatter about that level "
    "comes from random batches and draws. If it is still moving steadily at the end, try "
    "{--effort thorough}."
)
_WHOLE_DATES = (
    "With no cell of its own, a date is known only from its neighbours in time, so its errors are larger. "
    "All its cells err together: a few dates say little about coverage. Hidden whole: {}."
)
_REAL_CLOUDS = (
    "Bias is the mean of the prediction minus the reference. The Whittaker smoother is the best of several, "
    "chosen on the reference itself."
)
_DATES = "All dates share their colour scales."
_FIRST_BAND = " Of several bands, the first is shown."
_CELLS = (
    "Cells that are often missing. An interval should hold the truth 19 times in 20. The grey line only "
    "guides the eye, and breaks where a long pause between dates has been shortened."
)
_DISTRUST = (
    "{suspect:,} observed cells ({share:.1%}) look hazy, shadowed or cloudy, and steered the fill little. "
    "{fate} A real change that lasts for a single date can look the same: if these maps show one, pass "
    "{--no-clean}."
)
_CHECKED = "The truth in the gaps is unknown, so the verdict comes from further fills with the same settings:"
_UNCHECKED = "This fill has not been checked. modis-warp evaluate hides known cells, and scores their fill."
_NO_SINGLE_FIT = "None is shown: a stack or a large raster has many models, and a constant one has none."
# A warp that moves no cell by this share of the scene, beyond a linear map, is not worth a figure.
_LEAST_BEND = 1e-6


@for_python
def write_evaluation_report(evaluation: Evaluation, path: str | Path, *, overwrite: bool = False) -> None:
    """Write the scores, maps, warps and traces of an evaluation as one HTML page."""
    write_evaluation_page(evaluation, Path(path), None, overwrite=overwrite)


def write_evaluation_page(
    evaluation: Evaluation, path: Path, reading: ReadOptions | None, *, overwrite: bool
) -> None:
    """The same for a command, which also knows the options for `reading` the input."""
    summary, truth, scores = evaluation.summary, evaluation.truth, evaluation.scores
    units = units_of(truth)
    best = summary["models"][0]
    legend = f"{_SCORES} {tables.describe_event(best['threat'])}"
    sections = _real_cloud_sections(summary, evaluation._under_clouds)
    sections.append(Section("Scores on the hidden cells", legend, tables.ranking_table(summary)))
    if summary["failed"]:
        sections.append(
            Section("Not fitted", " ".join(f"{name}: {why}" for name, why in summary["failed"].items()))
        )
    series = "whole_dates" in best
    if whole_dates := tables.whole_dates_table(summary):
        text = _WHOLE_DATES.format(", ".join(summary["holdout"]["whole_dates"]))
        sections.append(Section("Scores on the dates hidden whole", text, whole_dates))
    if series:
        result = evaluation.results[best["model"]]
        sections += _series_sections(evaluation.gapped, result, truth, f": {best['model']}")
    by_layer = []
    if "layers" in best:
        heading = f"Scores by {'date' if series else 'layer'}: {best['model']}"
        by_layer = [Section(heading, "The other scores pool these.", tables.layer_table(best))]
    sections += [] if series else by_layer
    sections += [
        Section(
            "Deep inside the gaps", _DISTANCE, figures=[partial(charts.coverage_by_distance, scores, units)]
        ),
        Section("Threat score", _THREAT, figures=[partial(charts.threat_curves, scores, units)]),
    ]
    for row in () if series else summary["models"]:
        result = evaluation.results[row["model"]]
        maps = [
            partial(figures.before_after, evaluation.gapped, result),
            partial(figures.truth_and_error, truth, result, summary["window"]),
        ]
        text = "Only the hidden cells are filled. Each model's maps have their own colour scales."
        sections.append(Section(f"Maps: {row['model']}", text + _which_layer(truth), figures=maps))
    sections += by_layer if series else _model_sections(truth, evaluation.fitted)
    choices = {name: summary["holdout"][name] for name in ("pattern", "fraction", "gap_size")}
    choices |= {"window": summary["window"], **summary["settings"]}
    write_report(
        path,
        title="Can I trust this fill?",
        subject=summary["source"],
        verdict=verdict.sentences(summary, units),
        condemned=verdict.condemns(summary),
        basis=tables.describe_holdout(summary),
        warnings=list(dict.fromkeys([*evaluation.warnings, *warnings_so_far()])),
        sections=sections,
        record=_record(truth, reading, choices | {"version": summary["modis_warp_version"]}),
        overwrite=overwrite,
    )


def write_fill_report(
    scene: xr.DataArray,
    result: xr.Dataset,
    fitted: FittedModel | None,
    path: str | Path,
    *,
    reading: ReadOptions | None = None,
    check: verdict.Check | None = None,
    overwrite: bool = False,
) -> None:
    """Write the maps of a fill, and the warp and trace of its model if given, as one HTML page.

    A lazy `result` is computed several times: write it first, and pass what `open_result` reads back.
    """
    scene, result = to_yx(scene), to_yx(result)
    counts = xr.Dataset({status.name: (result[STATUS] == status).sum() for status in Status})
    observed, filled, empty, replaced = map(int, counts.compute().values())
    # Cells that a mask turned into gaps must look like gaps, and those that were not to be filled must not.
    given = scene.copy(
        data=scene.variable.where(result[STATUS].isin([Status.OBSERVED, Status.REPLACED]).variable).data
    )
    given.coords[DOMAIN] = result[STATUS].variable != Status.EMPTY
    series = is_series(given) and given.sizes["time"] > 1
    if series:
        sections = _series_sections(given.sortby("time"), result.sortby("time"))
    else:
        sections = [
            Section(
                "Maps", _MAPS + _which_layer(given), figures=[partial(figures.before_after, given, result)]
            ),
            *_model_sections(given, {} if fitted is None else {fitted.name: fitted}),
        ]
    basis = f"{filled:,} cells were filled from {observed:,} observed cells; {empty:,} were left empty."
    basis += f" A further {replaced:,} observed cells were replaced." * bool(replaced)
    if check and check.summary:
        said = verdict.sentences(check.summary, units_of(scene)) + [check.remark] * bool(check.remark)
        basis += f" {_CHECKED} {tables.describe_holdout(check.summary)}"
        table = tables.ranking_table(check.summary)
        legend = f"{_SCORES} {tables.describe_event(check.summary['models'][0]['threat'])}"
        sections[1:1] = [
            *_real_cloud_sections(check.summary),
            Section("Scores on the hidden cells", legend, table),
        ]
    else:
        said = [check.remark if check else _UNCHECKED]
    settings = json.loads(result.attrs.get("settings", "{}"))
    write_report(
        Path(path),
        title="Gap fill",
        subject=str(result.attrs.get("source", "array")),
        verdict=said,
        condemned=bool(check and check.summary and verdict.condemns(check.summary)),
        basis=basis,
        warnings=warnings_so_far(),
        sections=sections,
        record=_record(scene, reading, settings | {"version": result.attrs.get("modis_warp_version")}),
        overwrite=overwrite,
    )


def _real_cloud_sections(summary: Mapping[str, Any], shown: UnderClouds | None = None) -> list[Section]:
    if not (table := tables.real_clouds_table(summary)):
        return []
    text, maps = f"{tables.describe_real_clouds(summary)} {_REAL_CLOUDS}", []
    if shown is not None:
        text += f" The maps are of {summary['models'][0]['model']}, and their error is against the reference."
        text += _FIRST_BAND * (shown.gapped.ndim > 3)
        maps = [partial(series_figures.maps_of_dates, *shown)]
    return [Section("Scores under real clouds", text, table, maps)]


def _series_sections(
    given: xr.DataArray, result: xr.Dataset, truth: xr.DataArray | None = None, model: str = ""
) -> list[Section]:
    band = _FIRST_BAND * (given.ndim > 3)
    scope = " The error is the prediction minus the truth." * (truth is not None)
    maps = partial(series_figures.maps_of_dates, given, result, truth)
    cells = partial(series_figures.cells_through_time, given, result, truth)
    return [
        Section(f"Maps of several dates{model}", f"{_MAPS} {_DATES}{scope}{band}", figures=[maps]),
        Section(f"A few cells through time{model}", _CELLS + band, figures=[cells]),
        *([_distrust_section(given, result, model)] if SUSPICION in result else []),
    ]


def _distrust_section(given: xr.DataArray, result: xr.Dataset, model: str) -> Section:
    status, heading = result[STATUS], f"Distrusted cells{model}"
    kinds = {
        "suspect": result[SUSPICION] > SUSPECT_ABOVE,
        "kept": status == Status.OBSERVED,
        "replaced": status == Status.REPLACED,
    }
    suspect, kept, replaced = map(int, xr.Dataset(kinds).sum().compute().values())
    if not suspect:
        return Section(heading, "No observed cell looks spoiled by haze, shadow or cloud.")
    fate = "They were replaced." if replaced else Message("They keep their values; {--clean} replaces them.")
    text = Message(_DISTRUST, suspect=suspect, share=suspect / (kept + replaced), fate=fate)
    drawn = [
        partial(series_figures.distrust_by_date, result),
        partial(series_figures.maps_of_distrust, given, result),
    ]
    return Section(heading, str(text) + _FIRST_BAND * (given.ndim > 3), figures=drawn)


def _model_sections(scene: xr.DataArray, fitted: Mapping[str, FittedModel]) -> list[Section]:
    if not fitted:
        return [Section("Warp and convergence", _NO_SINGLE_FIT)]
    sections = [
        Section(
            f"The learned warp: {name}",
            _WARP,
            figures=[partial(figures.warp_chequerboard, scene, model.warp_cells)],
        )
        for name, model in fitted.items()
        if _bends(model, scene.shape[-2:])
    ]
    if traces := {name: model.trace for name, model in fitted.items() if len(model.trace) > 1}:
        sections.append(Section("Convergence", str(_TRACE), figures=[partial(charts.convergence, traces)]))
    return sections


def _bends(model: FittedModel, shape: tuple[int, ...]) -> bool:
    rows, columns = np.indices((7, 7)).reshape(2, -1) / 6 * (np.array(shape)[:, None] - 1)
    warped = model.warp_cells(rows, columns)
    linear = np.column_stack([np.ones_like(rows), rows, columns])
    bend = warped - linear @ np.linalg.lstsq(linear, warped)[0]
    return bool(np.abs(bend).max() > _LEAST_BEND * np.ptp(warped))


def _which_layer(scene: xr.DataArray) -> str:
    names = layer_names(scene)
    if len(names) == 1:
        return ""
    shown = np.ravel_multi_index(list(figures.first_layer_with_data(scene).values()), scene.shape[:-2])
    return f" Of {len(names)} layers, the maps show {names[int(shown)]}."


def _record(scene: xr.DataArray, reading: ReadOptions | None, choices: Mapping[str, Any]) -> dict[str, Any]:
    """The scene's description, and those choices that were made."""
    described = {
        "quantity": describe_quantity(scene),
        "grid": "{} rows by {} columns".format(*scene.shape[-2:]),
    }
    if reading is not None:
        options = as_keywords(reading)
        described |= {name: _as_typed(value) for name, value in options.items() if name not in described}
    return {
        name.replace("_", " "): json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
        for name, value in {**described, **choices}.items()
        if value is not False and value not in (None, "", [], [None, None])
    }


def _as_typed(option: Any) -> Any:
    """A page may be passed on, so it names a file without its folder."""
    if isinstance(option, tuple | list):
        return " ".join(str(_as_typed(part)) for part in option)
    return option.name if isinstance(option, Path) else option
