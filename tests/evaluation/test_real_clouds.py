"""The check under a series' own clouds, and the verdict that follows from it."""

import json

import numpy as np
import pytest
import xarray as xr

import modis_warp as mw
from modis_warp.evaluation import compare
from modis_warp.output.series_figures import cells_through_time, distrust_by_date
from modis_warp.output.verdict import condemns, sentences
from tests.cli.running import run
from tests.engine.series.simulated import smooth
from tests.gapfill.simulated import CHEAP_FLAGS
from tests.ingest.series.simulated import days
from tests.makers import scene_of

DATES, SHAPE = 30, (20, 24)
CLOUDY = np.arange(3, DATES - 1, 4)


def simulated(weather=0.0, cloudy_anomaly=0.0, units="1", name="simulated", cloudy=CLOUDY):
    """Fields through a season, with the western half of some dates in cloud: the series, and the ground."""
    rng = np.random.default_rng(0)
    truth = 0.5 + 0.15 * smooth(rng, SHAPE, 1) + 0.2 * np.sin(np.arange(DATES) / 8)[:, None, None]
    truth += rng.normal(0, 0.01, truth.shape) + weather * smooth(rng, truth.shape, 3)
    truth[cloudy] += cloudy_anomaly
    values = truth.copy()
    values[cloudy, :, :12] = np.nan
    return scene_of(values, dims=("time",), time=days(DATES, 5)).assign_attrs(
        units=units, long_name=name
    ), truth


def evaluate(monkeypatch, series, prediction, standard_error, **choices):
    """With a model that knows the `prediction` of every cell. Also return what each fill was given."""
    given = []

    def fill(gapped, *_):
        given.append(gapped)
        gaps = gapped.isnull()
        filled = gapped.where(~gaps, prediction)
        return xr.Dataset({"prediction": filled, "standard_error": standard_error * gaps, "status": 1 * gaps})

    monkeypatch.setattr(compare, "fill_scene", fill)
    return mw.evaluate(series, series=True, clean=False, **choices), given


def test_the_ground_itself_passes_and_the_reference_is_as_good_as_it_says(monkeypatch):
    series, truth = simulated()
    evaluation, (_, given) = evaluate(monkeypatch, series, truth, 0.01)
    check = json.loads(json.dumps(evaluation.summary, allow_nan=False))["real_clouds"]
    (band,) = check["bands"]
    assert band["cells"] == pytest.approx(len(check["dates"]) * 20 * 12, rel=0.05)
    # The noise of one date, and of the mean of two.
    assert band["reference_error"] == pytest.approx(0.01 * np.sqrt(1.5), rel=0.1)
    assert band["models"]["auto"]["rmspe"] == pytest.approx(band["reference_error"], rel=0.1)
    assert sentences(evaluation.summary, "")[0].startswith("The fill passes")

    withheld = given.time[given.isnull().all(["y", "x"])]
    assert withheld.dt.strftime("%F").values.tolist() == check["withheld_dates"]
    assert 0 < len(withheld) <= (DATES - len(CLOUDY)) / 3
    xr.testing.assert_equal(given.drop_sel(time=withheld), series.drop_sel(time=withheld))


@pytest.mark.parametrize(
    ("bias", "standard_error", "faults"),
    [(-0.2, 0.01, (False, False)), (-0.2, 0.2, (False, True))],
)
def test_a_fill_that_fails_only_in_the_real_gaps_is_condemned(monkeypatch, bias, standard_error, faults):
    series, truth = simulated()
    evaluation, _ = evaluate(monkeypatch, series, truth + bias * series.isnull().values, standard_error)
    scores = evaluation.summary["real_clouds"]["bands"][0]["models"]["auto"]
    assert evaluation.scores["auto"]["rmspe"] < 1e-6
    assert scores["bias"] == pytest.approx(bias, abs=0.005)
    assert (scores["accurate"], scores["intervals_hold"]) == faults
    said = " ".join(sentences(evaluation.summary, ""))
    assert said.startswith("Do not trust")
    assert "intervals hold" not in said
    assert "beats" not in said


def test_the_report_opens_with_the_fault(monkeypatch, tmp_path):
    series, truth = simulated()
    evaluation, _ = evaluate(monkeypatch, series, truth - 0.03 * series.isnull().values, 0.001)
    assert not evaluation.summary["real_clouds"]["bands"][0]["models"]["auto"]["intervals_hold"]
    mw.write_evaluation_report(evaluation, tmp_path / "check.html")
    page = (tmp_path / "check.html").read_text()
    assert all(words in page for words in ('"verdict condemned"', "too narrow", "Scores under real clouds"))


def test_one_bad_band_is_named_in_its_own_units(monkeypatch):
    series, truth = simulated()
    bands = xr.concat([1000 * series, series], "band").transpose("time", ...)
    bands = bands.assign_coords(band=["large", "small"], band_units=("band", ["m", "km"]))
    prediction = np.stack([1000 * truth, truth - 0.2 * series.isnull().values], axis=1)
    said = sentences(evaluate(monkeypatch, bands, prediction, 0.01)[0].summary, "m")
    assert "in band small, the worst of 2, is 0." in said[1]
    assert " km, against" in said[1]


@pytest.mark.parametrize(
    ("case", "obstacle"),
    [
        ({"cloudy_anomaly": -0.3, "units": "K"}, "weather"),
        ({"cloudy_anomaly": 0.3, "name": "aerosol optical depth"}, "weather"),
        ({"cloudy_anomaly": -0.3, "weather": 0.13}, "changeable"),
        ({"cloudy": []}, "no_cloudy_dates"),
        ({"cloudy": np.arange(3, 27)}, "no_clear_dates"),
    ],
)
def test_without_a_reference_a_perfect_fill_is_not_condemned_and_the_verdict_says_why(
    monkeypatch, case, obstacle
):
    series, truth = simulated(**case)
    evaluation, fills = evaluate(monkeypatch, series, truth, 0.01)
    assert (evaluation.summary["real_clouds"]["obstacle"], len(fills)) == (obstacle, 1)
    assert not condemns(evaluation.summary)
    assert "could not be checked under real clouds" in sentences(evaluation.summary, "")[0]


def test_a_clear_date_that_is_really_cloud_makes_no_reference(monkeypatch):
    series, truth = simulated()
    series[[2, 8]] -= 0.4
    check = evaluate(monkeypatch, series, truth, 0.01)[0].summary["real_clouds"]
    assert not {str(day) for day in days(DATES, 5)[[2, 8]]} & set(check["withheld_dates"])
    assert check["bands"][0]["models"]["auto"]["rmspe"] < 0.015


def test_only_gaps_in_the_window_and_the_region_are_scored(monkeypatch):
    series, truth = simulated()
    region = np.indices(SHAPE)[0] < 15
    check = evaluate(monkeypatch, series, truth, 0.01, window=(4, 0, 20, 20), region=region)[0].summary
    cells = check["real_clouds"]["bands"][0]["cells"] / len(check["real_clouds"]["dates"])
    # In a few cells the clear dates disagree.
    assert 0.95 * 15 * 8 < cells <= 15 * 8


@pytest.fixture(scope="module")
def hazy():
    """NDVI whose cloudy dates are veiled in the cells that their masks let through."""
    series, truth = simulated(name="NDVI")
    series[CLOUDY] -= 0.3
    return series, truth


def test_the_model_passes_unless_it_believes_the_haze_and_is_not_scored_against_haze(hazy):
    believing, cleaning = (
        mw.evaluate(hazy[0], series=True, clean=clean, models="gp", effort="fast") for clean in (False, True)
    )
    assert condemns(believing.summary)
    assert "Leave out clean=False" in " ".join(sentences(believing.summary, ""))
    assert not condemns(cleaning.summary)

    hidden = cleaning.gapped.isnull() & cleaning.truth.notnull()
    clear = hidden & (cleaning.truth == hazy[1])
    counts = [
        int(cells.drop_sel(time=cleaning.summary["holdout"]["whole_dates"]).sum())
        for cells in (clear, hidden)
    ]
    scores = cleaning.scores["gp"]
    assert [scores["cells"], scores["with_suspect"]["cells"]] == counts
    assert cleaning.scores["whittaker"]["cells"] == scores["cells"]
    assert scores["rmspe"] < 0.03
    assert scores["with_suspect"]["rmspe"] == pytest.approx(0.3 * np.sqrt(1 - counts[0] / counts[1]), rel=0.1)


def test_the_report_of_a_cleaned_fill_counts_what_was_distrusted(hazy, tmp_path):
    mw.write(hazy[0], tmp_path / "ndvi.nc")
    words = ("--series", "--clean", "-o", tmp_path / "clean.nc", "--report", tmp_path / "clean.html")
    run("fill", tmp_path / "ndvi.nc", *words, *CHEAP_FLAGS)
    result, page = mw.open_result(tmp_path / "clean.nc"), (tmp_path / "clean.html").read_text()
    replaced = int((result.status == 3).sum())
    for words in (
        "The fill passes",
        "Distrusted cells",
        f"{replaced:,} observed cells (",
        "They were replaced",
    ):
        assert words in page
    truth = hazy[0].copy(data=hazy[1])
    assert mw.score(result, truth)["cells"] == replaced + int(hazy[0].isnull().sum())

    (_, distrusted), shown = distrust_by_date(result).axes[0].patches, (result.status == 3).mean(["y", "x"])
    np.testing.assert_allclose(distrusted.get_data().values - distrusted.get_data().baseline, shown)
    marked = [
        line
        for axes in cells_through_time(hazy[0], result).axes
        for line in axes.lines
        if line.get_label() == "distrusted"
    ]
    assert marked
    assert all(set(line.get_ydata()) <= set(hazy[0].values[result.status == 3]) for line in marked)
