import json

import numpy as np
import pytest
import xarray as xr
from scipy.stats import lognorm

from modis_warp.api.filling import fill, fit
from modis_warp.errors import InputError
from modis_warp.gapfill.models.model_file import load_model
from tests.gapfill.simulated import CHEAP, field, holes, on_map

LOGS = field((40, 40))
LOGS = 1.5 * (LOGS - LOGS.mean()) / LOGS.std()
GAPS = holes(LOGS.shape)
SKEWED = on_map(np.where(GAPS, np.nan, np.exp(LOGS)))
OUTPUTS = {"quantiles": [0.1], "samples": 2}


def test_the_result_is_the_lognormal_distribution_in_the_data_s_units():
    result = fill(SKEWED, transform="log", **OUTPUTS, **CHEAP)
    logs = fill(np.log(SKEWED), **OUTPUTS, **CHEAP)
    expected = lognorm(logs.standard_error.values[GAPS], scale=np.exp(logs.prediction.values[GAPS]))
    np.testing.assert_allclose(result.prediction.values[GAPS], expected.mean(), rtol=1e-4)
    np.testing.assert_allclose(result.standard_error.values[GAPS], expected.std(), rtol=1e-4)
    np.testing.assert_allclose(result.quantiles.values[0, GAPS], expected.ppf(0.1), rtol=1e-4)
    np.testing.assert_allclose(result.samples, np.exp(logs.samples), rtol=1e-4)
    np.testing.assert_array_equal(result.prediction.values[~GAPS], SKEWED.values[~GAPS])
    assert not result.standard_error.values[~GAPS].any()
    assert json.loads(result.attrs["settings"])["transform"] == "log"


def test_bounds_are_in_the_data_s_units_and_a_lazy_stack_stays_lazy():
    stack = xr.concat([SKEWED, 2 * SKEWED], "band")
    result = fill(stack.chunk(), transform="log", bounds=(0.5, 3), **OUTPUTS, **CHEAP)
    assert result.prediction.chunks
    filled = result.prediction.values[:, GAPS]
    assert (filled.min(), filled.max()) == (0.5, 3)


def test_values_without_a_logarithm_are_refused_unless_they_are_masked():
    scene = SKEWED.fillna(0)
    with pytest.raises(InputError, match="zero or less"):
        fill(scene, transform="log", **CHEAP)
    with pytest.raises(InputError, match='leave out transform="log"'):
        fill(scene.chunk(), transform="log", **CHEAP).compute()
    assert (fill(scene, transform="log", mask=GAPS, **CHEAP).prediction > 0).all()


def test_a_saved_model_remembers_its_transform(tmp_path):
    fit(SKEWED, transform="log", **CHEAP).save(tmp_path / "model.json")
    loaded = fill(SKEWED, model=load_model(tmp_path / "model.json"))
    np.testing.assert_allclose(loaded.prediction, fill(SKEWED, transform="log", **CHEAP).prediction)
    with pytest.raises(InputError, match="fitted without"):
        fill(SKEWED, model=fit(SKEWED, **CHEAP), transform="log")


@pytest.mark.parametrize(
    ("scene", "options", "suggested"),
    [
        (SKEWED, {}, True),
        (SKEWED.chunk(), {"tile_size": 32}, True),
        (SKEWED, {"transform": "log"}, False),
        (SKEWED - 1, {}, False),
        (np.log(SKEWED) + 10, {}, False),
    ],
)
def test_the_logarithm_is_suggested_for_skewed_positive_values(caplog, scene, options, suggested):
    fill(scene, **options, **CHEAP).compute()
    assert caplog.text.count('transform="log" is likely') == suggested and "--" not in caplog.text
