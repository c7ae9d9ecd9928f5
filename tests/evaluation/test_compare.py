import json

import numpy as np
import pytest
import xarray as xr

from modis_warp.api.evaluating import evaluate, score
from modis_warp.api.filling import fill
from modis_warp.errors import FitError, InputError
from modis_warp.evaluation import compare
from tests.evaluation.scenes import wavy_scene

QUICK = {"models": "gp", "effort": "fast"}


def test_architectures_are_ranked_by_crps_beside_the_baseline():
    too_coarse, fine = "siwgp:none:16", "siwgp:none:100"
    summary = evaluate(wavy_scene(), models=[too_coarse, fine, fine], observed=300, effort="fast").summary
    json.dumps(summary, allow_nan=False)
    first, second = summary["models"]
    assert [(row["rank"], row["model"]) for row in (first, second)] == [(1, fine), (2, too_coarse)]
    assert first["crps"] < second["crps"]
    assert first["cells"] == second["cells"] == summary["baseline"]["cells"] == 24 * 32 - 300
    assert first["rmspe"] < summary["baseline"]["rmspe"]
    assert summary["baseline"]["crps"] is None


def test_scores_are_those_of_a_plain_fill_that_never_saw_the_hidden_cells():
    scene = wavy_scene()
    evaluation = evaluate(scene, seed=3, **QUICK)
    assert np.isfinite(scene).all()
    plain = score(fill(evaluation.gapped, model="gp", effort="fast", seed=3), scene)
    assert evaluation.scores["gp"]["crps"] == pytest.approx(plain["crps"])

    spoiled = evaluate(scene.copy(data=scene + 100 * np.isnan(evaluation.gapped)), seed=3, **QUICK)
    xr.testing.assert_allclose(spoiled.results["gp"]["prediction"], evaluation.results["gp"]["prediction"])
    assert spoiled.summary["baseline"]["mape"] > 90


def test_own_gaps_masked_cells_and_cells_outside_the_region_are_not_scored():
    scene = wavy_scene()
    scene[:4] = np.nan
    mask, region = np.zeros((2, 24, 32), bool)
    mask[-4:], region[:, :10] = True, True
    evaluation = evaluate(scene, mask=mask, region=region, fraction=0.25, **QUICK)
    filled = evaluation.results["gp"]["status"].values == 1
    assert filled.sum() == filled[4:-4, :10].sum() == evaluation.scores["gp"]["cells"] == 40
    assert np.isnan(evaluation.gapped[-4:]).all()


def test_a_stack_is_scored_by_layer_and_survives_an_empty_one():
    stack = wavy_scene().expand_dims(band=[1, 2, 3]).copy()
    stack[1] = np.nan
    evaluation = evaluate(stack.chunk(), holdout="stripes", **QUICK)
    assert [row["layer"] for row in evaluation.scores["gp"]["layers"]] == ["band 1", "band 3"]
    assert not evaluation.fitted


def test_a_constant_scene_is_filled_exactly():
    scores = evaluate(xr.full_like(wavy_scene(), 7.0), **QUICK).scores
    assert [row["rmspe"] for row in scores.values()] == [0, 0]


def test_one_failed_fit_does_not_lose_the_others(monkeypatch):
    real_fit = compare.fit_scene

    def fit(scene, overlays, settings, progress):
        if settings.model == "frk":
            raise FitError("It diverged.")
        return real_fit(scene, overlays, settings, progress)

    monkeypatch.setattr(compare, "fit_scene", fit)
    summary = evaluate(wavy_scene(), models=["frk", "gp"], effort="fast").summary
    assert ([row["model"] for row in summary["models"]], summary["failed"]) == (
        ["gp"],
        {"frk": "It diverged."},
    )
    with pytest.raises(FitError):
        evaluate(wavy_scene(), models="frk")


@pytest.mark.parametrize(
    "choices",
    [
        {"models": ["gp", "kriging"]},
        {"models": ["gp", "sdsp:spiral:100"]},
        {"models": []},
        {"observed": 4000},
        {"threshold": np.nan},
        {"window": (0, 0, 99, 1)},
    ],
)
def test_mistakes_are_caught_before_any_fit(choices, monkeypatch):
    monkeypatch.setattr(compare, "fit_scene", lambda *_, **__: pytest.fail("A fit began."))
    with pytest.raises(InputError):
        evaluate(wavy_scene(), **choices)
