"""What is hidden from a series, its baseline, and its report."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.evaluation import series as evaluating
from modis_warp.evaluation.baseline import fill_linearly
from modis_warp.evaluation.holdout import Holdout
from modis_warp.output.series_figures import cells_through_time, maps_of_dates
from tests.cli.running import run
from tests.ingest.series.simulated import days, save_dates, series
from tests.makers import scene_of


def stack_of(values, times=None):
    return scene_of(values, dims=("time",), time=days(len(values)) if times is None else times)


@pytest.mark.parametrize("seed", range(3))
def test_other_dates_clouds_and_whole_dates_are_hidden(seed):
    known = np.isfinite(series(30, (30, 40), cloud=0.35))
    known[7] = False
    hidden, whole = evaluating.hide_in_series(Holdout.choose("own"), known, seed)
    assert whole.sum() == 3
    assert not (whole[[0, 7, -1]].any() or (whole[1:] & whole[:-1]).any())
    assert_array_equal(hidden[whole], known[whole])
    assert hidden[~whole].sum() / known[~whole].sum() == pytest.approx(0.2, abs=0.03)
    for date in np.flatnonzero(hidden.any(axis=(1, 2)) & ~whole):
        assert any(np.array_equal(hidden[date], known[date] & ~donor) for donor in known)


def test_every_cell_keeps_a_date_and_a_clear_series_gets_simulated_clouds():
    hidden, whole = evaluating.hide_in_series(
        Holdout.choose("own", fraction=0.7), np.ones((3, 30, 40), bool), 0
    )
    assert_array_equal(whole, [False, True, False])
    assert hidden[~whole].mean() > 0.3
    assert not hidden.all(axis=0).any()


def test_one_image_is_hidden_under_its_own_gaps():
    known = np.ones((1, 40, 40), bool)
    known[0, :, 3::8] = False
    hidden = Holdout.choose("own").hide(known, 0)[0]
    assert (hidden.sum(), hidden.all(axis=0).sum()) == (280, 7)
    with pytest.raises(mw.ModisWarpError, match="too few gaps of its own"):
        Holdout.choose("own").hide(np.ones_like(known), 0)


def test_the_baseline_follows_irregular_dates():
    stack = stack_of(series(7, cloud=0.5), days(40)[[0, 1, 5, 6, 20, 21, 39]].astype("M8[ns]"))
    expected = stack.interpolate_na("time").interpolate_na("time", "nearest", fill_value="extrapolate")
    several = stack.count("time").to_numpy() > 1
    filled = fill_linearly(stack.to_numpy(), stack.time.to_numpy())
    assert_allclose(filled[:, several], expected.to_numpy()[:, several], rtol=1e-6)


def test_of_a_large_series_the_middle_is_evaluated(monkeypatch):
    monkeypatch.setattr(evaluating, "_MOST_CELLS", 1)
    stack = stack_of(series(20))
    overlays = AlignedOverlays(covariates=[stack.data, stack.data[0]])
    part, overlays = evaluating.stretch_to_evaluate(stack, overlays)
    assert_array_equal(part.time, stack.time[4:16])
    assert_array_equal(overlays.covariates[0], part)
    assert_array_equal(overlays.covariates[1], stack[0])
    with pytest.raises(mw.ModisWarpError, match="is no series"):
        mw.evaluate(stack[0], series=True)


def test_the_command_scores_clouds_and_whole_dates_apart(tmp_path):
    save_dates(tmp_path / "days", series(4))
    words = ("--series", "--model", "gp", "--effort", "fast", "--json", "--report", tmp_path / "check.html")
    summary = json.loads(run("evaluate", tmp_path / "days", *words).stdout)
    evaluation = mw.evaluate(mw.open_series(tmp_path / "days"), series=True, models="gp", effort="fast")
    assert (summary["format_version"], summary["baseline"]["model"]) == (3, "linear_in_time")
    (whole,) = summary["holdout"]["whole_dates"]
    truth, gapped = evaluation.truth, evaluation.gapped
    linear = gapped.copy(data=fill_linearly(gapped.values, gapped.time.values))
    for row, fill in (
        (summary["baseline"], linear),
        (summary["models"][0], evaluation.results["gp"].prediction),
    ):
        squares = ((fill - truth) ** 2).where(gapped.isnull())
        assert row["rmspe"] == pytest.approx(float(squares.drop_sel(time=whole).mean()) ** 0.5, rel=1e-4)
        assert row["whole_dates"]["rmspe"] == pytest.approx(
            float(squares.sel(time=whole).mean()) ** 0.5, rel=1e-4
        )
    page = (tmp_path / "check.html").read_text()
    for words in ("linear interpolation in time", "Maps of several dates", "A few cells through time", whole):
        assert words in page


def test_the_figures_show_the_dates_and_intervals_of_the_result():
    truth = stack_of(series(8, cloud=0))
    scene = truth.where(np.isfinite(series(8)))
    scene[5] = np.nan
    status = scene.isnull().astype("uint8")
    result = xr.Dataset({"prediction": truth, "standard_error": 0.5 * status, "status": status})
    assert "2020-03-06" in [axes.get_title("left") for axes in maps_of_dates(scene, result).axes]
    charts = cells_through_time(scene, result).axes
    assert len({axes.get_title("left") for axes in charts}) == 4
    for axes in charts:
        row, column = (int(word.strip(",")) for word in axes.get_title("left").split()[1::2])
        filled = truth[:, row, column].to_numpy()[status[:, row, column] == 1]
        ends = np.array(axes.containers[0].lines[2][0].get_segments())[..., 1]
        assert_allclose(ends, filled[:, None] + [-0.98, 0.98], atol=1e-3)
