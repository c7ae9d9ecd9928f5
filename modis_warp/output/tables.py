"""Scores as tables of text, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

LEGEND = "Lower is better; coverage should be near 95%. MAE is the mean absolute error."
_ABSENT = "-"
_PATTERNS = {"random": "at random", "own": "under gaps like the input's own"}


@dataclass(frozen=True)
class Table:
    """A header and rows of text. The first column names the row; the others are numbers."""

    header: list[str]
    rows: list[list[str]]

    def as_text(self) -> str:
        """Aligned columns, never wrapped or cut, so that a pipe gets every digit."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines
        )


def number(value: float | None) -> str:
    """At least four significant digits, with an exponent only for the very large or small."""
    if value is None:
        return _ABSENT
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.4g}"
    return f"{value:.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def score_table(scores: Mapping[str, Mapping[str, Any]], title: str) -> Table:
    """One row for each named set of scores, in the order given."""
    columns: dict[str, Any] = {
        "MAE": lambda row: number(row["mape"]),
        "RMSE": lambda row: number(row["rmspe"]),
        "CRPS": lambda row: number(row["crps"]),
        "Interval": lambda row: number(row["interval_score"]),
        "Coverage": lambda row: _percent(row["coverage"]),
    }
    if all("threat" in row for row in scores.values()):
        columns["Threat"] = lambda row: (
            _ABSENT if (score := row["threat"]["score"]) is None else f"{score:.3f}"
        )
    if all("seconds" in row for row in scores.values()):
        columns["Seconds"] = lambda row: f"{row['seconds']:.1f}"
    rows = [[name, *(show(row) for show in columns.values())] for name, row in scores.items()]
    return Table([title, *columns], rows)


def ranking_table(summary: Mapping[str, Any]) -> Table:
    """The models of an evaluation, best first, and then the baselines."""
    return score_table(_ranked(summary), "Model")


def whole_dates_table(summary: Mapping[str, Any]) -> Table | None:
    """The same rows for the dates of a series that were hidden whole, if any were scored."""
    rows = {name: row["whole_dates"] for name, row in _ranked(summary).items() if row.get("whole_dates")}
    return score_table(rows, "Model") if rows else None


def real_clouds_table(summary: Mapping[str, Any]) -> Table | None:
    """The same rows under the real clouds of a series, band by band, if it could be checked there."""
    rows = []
    for band in summary.get("real_clouds", {}).get("bands", ()):
        of_band, fills = f", {band['band']}" if band["band"] else "", band["models"] | band["baselines"]
        for name, row in _ranked(summary).items():
            scores = fills[row["model"]]
            errors = [number(scores[key]) for key in ("mape", "rmspe", "bias")]
            rows.append([name + of_band, *errors, _percent(scores.get("coverage"))])
        rows.append([f"reference{of_band}", _ABSENT, number(band["reference_error"]), _ABSENT, _ABSENT])
    return Table(["Model", "MAE", "RMSE", "Bias", "Coverage"], rows) if rows else None


def baselines_of(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The scores of the baselines. A series has two."""
    return [summary[key] for key in ("smoother", "baseline") if key in summary]


def _ranked(summary: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    ranked = {f"{model['rank']}. {model['model']}": model for model in summary["models"]}
    return ranked | {row["model"]: row for row in baselines_of(summary)}


def layer_table(scores: Mapping[str, Any]) -> Table:
    """One fill's scores for each layer of a stack."""
    return score_table({row["layer"].removeprefix("time "): row for row in scores["layers"]}, "Layer")


def distance_table(scores: Mapping[str, Any]) -> Table:
    """One fill's scores by distance from the nearest observation."""
    rows = [
        [distance_class(row), f"{row['cells']:,}", number(row["rmspe"]), _percent(row["coverage"])]
        for row in scores["by_distance"]
    ]
    return Table(["Distance in cells", "Cells", "RMSE", "Coverage"], rows)


def distance_class(row: Mapping[str, Any]) -> str:
    """The name of a row of ``by_distance``."""
    return f"{row['over']}-{row['up_to']}" if row["over"] else str(row["up_to"])


def describe_holdout(summary: Mapping[str, Any]) -> str:
    """What an evaluation hid."""
    holdout = summary["holdout"]
    how = _PATTERNS.get(holdout["pattern"], f"as {holdout['pattern']}")
    if "whole_dates" in holdout:
        how = "under other dates' clouds" if holdout["pattern"] == "own" else how
        how += f", and {len(holdout['whole_dates']):,} of the {holdout['dates']:,} dates whole"
    window = f" The window holds {summary['baseline']['cells']:,} hidden cells." if summary["window"] else ""
    return (
        f"{holdout['hidden_cells']:,} known cells were hidden {how}; "
        f"{holdout['observed_cells']:,} were left to fit.{window}"
    )


def describe_real_clouds(summary: Mapping[str, Any]) -> str:
    """What the scores under real clouds rest on."""
    check = summary["real_clouds"]
    dates, cells = len(check["dates"]), max(band["cells"] for band in check["bands"])
    return (
        f"{cells:,} cells in the real gaps of {dates} cloudy date{'s' * (dates > 1)} were compared with a "
        f"reference: the line between the clear dates on either side, {len(check['withheld_dates'])} in all, "
        "which were withheld from the fills. The reference's own RMSE is measured on other clear dates, and "
        "coverage allows for it."
    )


def describe_stations(scores: Mapping[str, Any]) -> str:
    """How far a fill lies from the stations, beside how far its input does."""
    text = f"On average the filled cells differ from the stations by {scores['bias']:+.3g}."
    if seen := scores["observed"]:
        text += (
            f" In {seen['cells']:,} observed cells the input itself differs by {seen['bias']:+.3g}, with "
            f"an RMSE of {seen['rmspe']:.3g}. The fill's standard errors do not include that."
        )
    return text


def describe_event(threat: Mapping[str, Any]) -> str:
    """What a threat score was computed for."""
    return f"The threat score, 1 at best, is for values {threat['event']} {threat['threshold']:.6g}."


def _percent(share: float | None) -> str:
    return _ABSENT if share is None else f"{share:.1%}"
