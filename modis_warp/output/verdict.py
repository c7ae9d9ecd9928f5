"""What an evaluation found, in plain words and in the data's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from modis_warp.core.wording import Message
from modis_warp.output.tables import baselines_of

_BASELINES = {
    "gdal_fillnodata": "GDAL's fillnodata",
    "linear_in_time": "linear interpolation in time",
    "whittaker": "a Whittaker smoother",
}
_OBSTACLES = {
    "weather": "this quantity changes with the weather, so clear dates are no reference for a cloudy one",
    "no_cloudy_dates": "no date is partly cloudy, or the clouds are not masked",
    "no_clear_dates": "too few cloudy dates lie between clear ones that are close in time and agree",
    "changeable": "the series changes so much between dates that clear ones are no reference for the others",
}
# Neighbouring cells err together, so coverage on one scene strays this far by chance.
_HOLDING = (0.92, 0.98)
_ENOUGH_DATES = 5
_LEVEL = 0.02  # a smaller difference in RMSE is a tie


@dataclass(frozen=True)
class Check:
    """The summary of an evaluation made for a fill's report, if one could be made, and its limits."""

    summary: Mapping[str, Any] | None
    remark: str


def sentences(summary: Mapping[str, Any], units: str) -> list[str]:
    """The best model's typical error, whether its intervals hold, and whether it beats the baselines.

    Of a series, what was found under its real clouds comes first, and overrules the rest.
    """
    best = summary["models"][0]
    said = [f"The best model is {best['model']}."] * (len(summary["models"]) > 1)
    if "real_clouds" not in summary:
        return said + _on_hidden_cells(summary, units)
    check = summary["real_clouds"]
    if check["obstacle"]:
        said.append(
            f"The fill could not be checked under real clouds: {_OBSTACLES[check['obstacle']]}. What follows "
            "is for clear cells that were hidden, and errors under real clouds may be larger."
        )
        return said + _on_hidden_cells(summary, units)
    said = _under_real_clouds(check, best["model"], condemns(summary), summary["settings"]["clean"]) + said
    if condemns(summary):
        return [
            *said,
            f"On clear cells that were hidden the RMSE is {_amount(best['rmspe'], units)}, but that says "
            "little about the real gaps.",
        ]
    first, *rest = _on_hidden_cells(summary, units)
    return [*said, f"What follows is for clear cells that were hidden. {first}", *rest]


def condemns(summary: Mapping[str, Any]) -> bool:
    """Say whether the best model failed under the real clouds of a series, in any band."""
    bands, model = summary.get("real_clouds", {}).get("bands", ()), summary["models"][0]["model"]
    return any(_fails(band["models"][model]) for band in bands)


def _fails(scores: Mapping[str, Any]) -> bool:
    return not (scores["accurate"] and scores["intervals_hold"])


def _under_real_clouds(
    check: Mapping[str, Any], model: str, condemned: bool, clean: bool | None
) -> list[str]:
    """Of several bands, the worst speaks for all."""

    def mark(band: Mapping[str, Any]) -> tuple[float, str]:
        return min((scores["rmspe"], name) for name, scores in band["baselines"].items())

    def badness(band: Mapping[str, Any]) -> tuple[bool, float]:
        return _fails(band["models"][model]), band["models"][model]["rmspe"] / (mark(band)[0] or 1)

    bands, dates = check["bands"], len(check["dates"])
    band = max(bands, key=badness)
    scores, units, (least, baseline) = band["models"][model], band["units"], mark(band)
    which = f" in {band['band']}, the worst of {len(bands)}," if len(bands) > 1 else ""
    figures = (
        f"On {dates} cloudy date{'s' * (dates > 1)} the RMSE{which} is {_amount(scores['rmspe'], units)}, "
        f"against {_amount(least, units)} for {_BASELINES[baseline]}, and the 95% intervals reach the "
        f"reference in {scores['coverage']:.0%} of the cells. That reference comes from the clear dates on "
        f"either side, and is itself off by about {_amount(band['reference_error'], units)}."
    )
    if not condemned:
        doubt = ", but so few dates make that a weak check" * (dates < _ENOUGH_DATES)
        return [f"The fill passes the check under the series' real clouds{doubt}.", figures]
    remedy = Message(
        "Leave out {--no-clean}, and check again."
        if clean is False
        else "Mask more with {--quality} or {--grow-gaps}, or say what cloud does with {--cloud-effect}."
    )
    faults = ["it is worse than a simple curve through time"] * (not scores["accurate"])
    faults += ["its intervals are too narrow"] * (not scores["intervals_hold"])
    return [
        f"Do not trust this fill under real clouds: {', and '.join(faults)}.",
        figures,
        f"The usual cause is haze, shadow or cloud that the mask let through. {remedy} If cloudy dates "
        "really differ from clear ones in this quantity, the check does not apply.",
    ]


def _on_hidden_cells(summary: Mapping[str, Any], units: str) -> list[str]:
    best, baselines = summary["models"][0], baselines_of(summary)
    said = [
        f"A filled cell is typically off by {_amount(best['mape'], units)} (MAE); "
        f"the RMSE is {_amount(best['rmspe'], units)}.",
        _on_intervals(best["coverage"]),
        " ".join(_against(best["rmspe"], row["rmspe"], _BASELINES[row["model"]], units) for row in baselines),
    ]
    if (of_all := best.get("with_suspect")) and of_all["cells"] > best["cells"]:
        said.append(
            f"These figures leave out the {1 - best['cells'] / of_all['cells']:.1%} of the hidden cells "
            "that the model takes for haze, shadow or cloud. With them the RMSE is "
            f"{_amount(of_all['rmspe'], units)}, and the intervals hold {of_all['coverage']:.0%}."
        )
    marks = [(row["whole_dates"]["rmspe"], row["model"]) for row in baselines if row.get("whole_dates")]
    if (whole := best.get("whole_dates")) and marks:
        least, baseline = min(marks)
        said.append(
            f"On dates with no observation at all the RMSE is {_amount(whole['rmspe'], units)}, against "
            f"{_amount(least, units)} for {_BASELINES[baseline]}, and the intervals held the truth in "
            f"{whole['coverage']:.0%} of the cells."
        )
    return said


def _on_intervals(coverage: float) -> str:
    share = f"the truth lay inside them in {coverage:.1%} of the cells"
    if coverage < _HOLDING[0]:
        return f"The 95% intervals are too narrow: {share}. Expect larger errors than they say."
    if coverage > _HOLDING[1]:
        return f"The 95% intervals hold, and are wider than they need be: {share}."
    return f"The 95% intervals hold: {share}."


def _against(error: float, baseline: float, name: str, units: str) -> str:
    theirs = f"whose RMSE is {_amount(baseline, units)}"
    if abs(error - baseline) <= _LEVEL * baseline:
        return f"The fill is about as accurate as {name}, {theirs}."
    if error < baseline:
        return f"The fill beats {name}, {theirs}: its errors are {1 - error / baseline:.0%} smaller."
    larger = f": its errors are {error / baseline - 1:.0%} larger" if baseline else ""
    return f"The fill is worse than {name}, {theirs}{larger}."


def _amount(value: float, units: str) -> str:
    """Three significant digits, which is more than a hold-out can vouch for."""
    plain = 1e-4 <= value < 1e9
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f}" if plain else f"{value:.3g}"
    return f"{text} {units}".rstrip()
