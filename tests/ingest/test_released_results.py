"""Results that earlier releases wrote open whole. The files are simulated, and are never written again."""

import json
from pathlib import Path

import numpy as np
import pytest

import modis_warp as mw

# What the release held in memory for one filled cell, when it wrote the files.
FILLED_CELL = {
    "prediction": 282.48373,
    "standard_error": 0.17898,
    "status": 1.0,
    "quantiles": [282.25436, 282.7131],
    "samples": [282.75113, 282.82306],
}


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_format_1(suffix):
    result = mw.open_result(Path(__file__).parent / "released" / f"simulated_result_1.{suffix}")
    date, row, column = np.mgrid[:2, :8, :10]
    status = np.zeros(date.shape)
    status[0, 2:4, 3:6] = status[1, 5, 1:3] = 1
    status[:, 0, 0] = 2

    np.testing.assert_array_equal(result.status, status)
    observed = status == 0
    np.testing.assert_array_equal(
        result.prediction.values[observed], (280 + date + row / 2 + column / 4)[observed]
    )
    for name, value in FILLED_CELL.items():
        np.testing.assert_allclose(result[name].values[..., 0, 3, 4], value, rtol=0, atol=1e-5)
    np.testing.assert_array_equal(result.time, np.array(["2020-01-01", "2020-01-09"], "M8[ns]"))
    np.testing.assert_array_equal(result["quantile"], [0.1, 0.9])
    np.testing.assert_array_equal(result.in_domain, status[0] != 2)
    np.testing.assert_allclose(result.x, 10 + np.arange(10) / 4)
    np.testing.assert_allclose(result.y, 45 - np.arange(8) / 4)
    assert result.rio.crs.to_epsg() == 4326
    assert (result.prediction.units, result.source, result.model) == ("K", "simulated", "gp")
    assert json.loads(result.settings)["samples"] == 2
