"""Means over time, from results whose samples are known."""

import numpy as np
import pandas as pd
import pytest

import modis_warp as mw
from tests.cli.running import run
from tests.tabulation.test_table import TO_DEGREES, UTM, cells, result_of, save

DATES = np.array(["2019-11-30", "2019-12-01", "2020-02-29"], "M8[ns]")


@pytest.fixture
def zones(tmp_path):
    return save(
        tmp_path / "zones.gpkg", [cells(0, 0, 2, 1), cells(3, 0, 4, 1), cells(5, 0, 6, 1)], name=["a"] * 3
    )


@pytest.mark.parametrize(
    ("over", "periods", "means"),
    [
        ("month", ["2019-11", "2019-12", "2020-02"], [0.5, 100.5, 200.5]),
        ("Season", ["2019-SON", "2020-DJF"], [0.5, 150.5]),
        ("year", ["2019", "2020"], [50.5, 200.5]),
        ("all", ["all"], [100.5]),
    ],
)
def test_dates_are_averaged_by_period_and_namesakes_stay_apart(zones, caplog, over, periods, means):
    table = mw.table(result_of().assign_coords(time=DATES), zones=zones, label="name", over=over)
    assert list(table) == ["period", "zone", "mean", "standard_error", "observed_share", "dates"]
    filled, empty = table[::3], table[2::3]
    assert filled.period.tolist() == periods
    np.testing.assert_allclose(filled[["mean", "standard_error"]], [[mean, 2] for mean in means])
    assert (filled.dates.sum(), empty.dates.sum(), empty["mean"].count()) == (3, 0, 0)
    assert "upper bound" in caplog.text


@pytest.mark.parametrize("joint", [False, True])
def test_the_error_is_that_of_the_samples_means_in_a_folder_too(tmp_path, zones, joint):
    result = result_of(samples=30)
    if joint:
        result["samples"] = (result.samples - result.prediction).isel(time=0, drop=True) + result.prediction
        result["samples"] = result.samples.transpose("sample", "time", "y", "x")
    (tmp_path / "out").mkdir()
    for date in range(3):
        mw.write(result.isel(time=date), tmp_path / "out" / f"{2 - date}.tif")
    run("table", tmp_path / "out", "--zones", zones, "--over", "all", "-o", tmp_path / "all.csv")
    expected = result.samples[:, :, 0, :2].mean(["time", "x"]).std(ddof=1)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "all.csv").standard_error, [expected, 0, np.nan], rtol=1e-6
    )

    (tmp_path / "points.csv").write_text("lon,lat\n{},{}\n".format(*TO_DEGREES(*(UTM * (0.5, 0.5)))))
    (row,) = mw.table(result, points=tmp_path / "points.csv", over="year").itertuples()
    assert (row.mean, row.observed_share, row.dates) == (100, 0, 3)
    assert row.standard_error == pytest.approx(float(result.samples[:, :, 0, 0].mean("time").std(ddof=1)))


def test_a_period_needs_dates_and_a_known_name(zones):
    with pytest.raises(mw.ModisWarpError, match="no dates"):
        mw.table(result_of().isel(time=0, drop=True), zones=zones, over="year")
    with pytest.raises(mw.ModisWarpError, match="no period 'week'"):
        mw.table(result_of(), zones=zones, over="week")
