import json

import numpy as np
import pytest
import xarray as xr
from affine import Affine

from modis_warp.api.evaluating import score
from modis_warp.core.georeference import place
from modis_warp.errors import InputError
from tests.evaluation.scenes import GRID, biased_fill, wavy_scene


@pytest.fixture
def truth():
    return wavy_scene()


def test_only_filled_cells_with_a_true_value_are_scored(truth, caplog):
    result = biased_fill(truth)
    result["status"][0, :2] = 2
    truth[1, :3] = np.nan
    found = score(result, truth)
    assert found["cells"] == 24 * 6 - 5 == sum(row["cells"] for row in found["by_distance"])
    assert [found[name] for name in ("mape", "rmspe", "coverage")] == pytest.approx([1, 1, 1])
    assert found["interval_score"] == pytest.approx(4 * 1.959964)
    assert "threat" not in found
    assert "2 cells with a true value were left empty" in caplog.text
    assert "same band" not in caplog.text


def test_a_window_limits_every_score(truth):
    result = biased_fill(truth)
    result["prediction"][2:5, 1:3] = truth.values[2:5, 1:3]
    found = score(result, truth, window=(1, 2, 2, 3), threshold=float(truth[2:5, 1:3].mean()), event="above")
    assert (found["cells"], found["rmspe"], found["threat"]["score"]) == (6, 0, 1)


def test_undefined_scores_stay_strict_json(truth):
    found = score(biased_fill(truth, bias=0, sd=0), truth, threshold=-5)
    assert json.loads(json.dumps(found, allow_nan=False))["threat"]["score"] is None


@pytest.mark.parametrize(
    "restate",
    [
        lambda truth: truth[::-1],
        lambda truth: truth[:, ::-1].transpose(),
        lambda truth: truth.rename(y="northing", x="easting"),
        lambda truth: truth.expand_dims(time=1),
        lambda truth: truth.chunk(10),
        lambda truth: xr.DataArray(truth.values),
        lambda truth: truth.rio.write_crs("+proj=utm +zone=33 +ellps=WGS84"),
    ],
)
def test_the_same_grid_in_another_layout_scores_the_same(truth, restate):
    assert score(biased_fill(truth), restate(truth))["rmspe"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda truth: truth[:-1], "23 x 32 cells and the fill has 24 x 32"),
        (
            lambda truth: place(truth, Affine(*GRID[:2], GRID.c + GRID.a, *GRID[3:6]), None),
            "different places",
        ),
        (lambda truth: truth.rio.write_crs("EPSG:32634"), "different places"),
        (lambda truth: truth.expand_dims(band=2), "2 layer"),
        (lambda truth: truth.where(truth.x > truth.x[6]), "nothing to score"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(truth, spoil, message):
    with pytest.raises(InputError, match=message):
        score(biased_fill(truth), spoil(truth))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"window": (30, 0, 5, 5)}, "does not lie within"),
        ({"window": (0, 0, 0, 5)}, "does not lie within"),
        ({"window": (10, 0, 5, 5)}, "in the window"),
        ({"threshold": np.inf}, "finite"),
        ({"event": "beside"}, "below, above"),
    ],
)
def test_bad_choices_are_refused(truth, choices, message):
    with pytest.raises(InputError, match=message):
        score(biased_fill(truth), truth, **choices)


def test_a_truth_in_other_units_is_pointed_out(truth, caplog):
    score(biased_fill(truth), truth - 273.15)
    assert "same band, in the same units" in caplog.text


def test_a_stack_is_scored_pooled_and_by_layer(truth):
    stack = truth.expand_dims(band=[3, 4]).copy()
    result = biased_fill(stack)
    result["prediction"][1, :, :6] += 2
    found = score(result, stack)
    assert found["mape"] == pytest.approx(2)
    assert {row["layer"]: row["mape"] for row in found["layers"]} == pytest.approx({"band 3": 1, "band 4": 3})
