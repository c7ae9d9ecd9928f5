"""Score the default model against stationary kriging, and again with each of its parts taken away.

    MODIS_WARP_DATA=... python scripts/benchmark_accuracy.py [--variants default "no warp"] [--groups sparse]

Kriging is this package's `gp`, fitted in the same run. Each cell gives the RMSE, CRPS and interval score as
geometric means of their ratios to kriging's, and then the mean coverage of the 95% intervals.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from cases import GROUPS, Case, all_cases

from modis_warp.engine.threads import available_cores, limit_threads
from modis_warp.evaluation.scores import gaussian_scores
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.models.presets import ModelParts, build, model_parts
from modis_warp.gapfill.settings import Settings


def without(*switches: str, warp: bool = True) -> Callable[[int], ModelParts]:
    def make(observations: int) -> ModelParts:
        whole = model_parts(Settings(), observations)
        process = replace(whole.process, **dict.fromkeys(switches, False))
        return whole._replace(units=whole.units if warp else (), process=process)

    return make


VARIANTS = {
    "kriging": partial(model_parts, Settings(model="gp")),
    "default": without(),
    "no warp": without(warp=False),
    "no shape fields": without("shape_field"),
    "no warp, no shape fields": without("shape_field", warp=False),
    "no variance field": without("variance_field"),
    "no long-range component": without("long_range"),
    "exponential only": without("learn_smoothness"),
    "not robust, not calibrated": without("robust"),
    "effort fast": partial(model_parts, Settings(effort="fast")),
    "effort thorough": partial(model_parts, Settings(effort="thorough")),
}


def score(variant: str, case: Case) -> list[float]:
    observed = np.isfinite(case.gapped)
    hidden = ~observed & np.isfinite(case.truth)
    rows, columns = observed.shape
    known, outline = np.argwhere(observed)[:, ::-1], (-0.5, columns - 0.5, -0.5, rows - 0.5)
    with limit_threads(1):
        estimator = build(VARIANTS[variant](len(known)), Settings(), outline).fit(
            known, case.gapped[observed]
        )
        fitted = FittedModel(variant, observed.shape, 1.0, 0, {(): estimator})
        filled = fill_layer(Layer(case.gapped, hidden), Settings(), fitted=fitted)
    scores = gaussian_scores(case.truth[hidden], filled.mean[hidden], filled.standard_error[hidden])
    return [scores[name] for name in ("rmspe", "crps", "interval_score", "coverage")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS)[1:])
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--seed", type=int, default=2, help="of the new masks")
    arguments = parser.parse_args()
    cases = [case for case in all_cases(arguments.seed) if case.group in arguments.groups]
    members = [[case.group == group for case in cases] for group in arguments.groups]

    print("| Model |", " | ".join(arguments.groups), "| Worst RMSE |")
    print("|---" * (len(members) + 2) + "|")
    with ProcessPoolExecutor(available_cores()) as pool:
        kriging = np.array(list(pool.map(partial(score, "kriging"), cases)))
        for variant in arguments.variants:
            scores = np.array(list(pool.map(partial(score, variant), cases)))
            ratios = scores[:, :3] / kriging[:, :3]
            means = [(*np.exp(np.log(ratios[rows]).mean(axis=0)), scores[rows, 3].mean()) for rows in members]
            cells = (", ".join(f"{number:.3f}" for number in row) for row in means)
            print(f"| {variant} |", " | ".join(cells), f"| {ratios[:, 0].max():.2f} |", flush=True)


if __name__ == "__main__":
    main()
