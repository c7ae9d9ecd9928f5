"""What an evaluation found, in plain words and in the data's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_BASELINES = {"gdal_fillnodata": "GDAL's fillnodata", "linear_in_time": "linear interpolation in time"}
# Neighbouring cells err together, so coverage on one scene strays this far by chance.
_HOLDING = (0.92, 0.98)
_LEVEL = 0.02  # a smaller difference in RMSE is a tie


@dataclass(frozen=True)
class Check:
    """The summary of an evaluation made for a fill's report, if one could be made, and its limits."""

    summary: Mapping[str, Any] | None
    remark: str


def sentences(summary: Mapping[str, Any], units: str) -> list[str]:
    """The best model's typical error, whether its intervals hold, and whether it beats the baseline."""
    best, baseline = summary["models"][0], summary["baseline"]
    name = _BASELINES[baseline["model"]]
    said = [f"The best model is {best['model']}."] * (len(summary["models"]) > 1)
    said += [
        f"A filled cell is typically off by {_amount(best['mape'], units)} (MAE); "
        f"the RMSE is {_amount(best['rmspe'], units)}.",
        _on_intervals(best["coverage"]),
        _against(best["rmspe"], baseline["rmspe"], name, units),
    ]
    if (whole := best.get("whole_dates")) and baseline["whole_dates"]:
        said.append(
            f"On dates with no observation at all the RMSE is {_amount(whole['rmspe'], units)}, against "
            f"{_amount(baseline['whole_dates']['rmspe'], units)} for the baseline, and the intervals held "
            f"the truth in {whole['coverage']:.0%} of the cells."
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
