import numpy as np
import pytest
from scipy.stats import norm

import modis_warp as mw
from modis_warp.engine.mixture import Prediction
from tests.engine.checks import wavy


def test_an_axial_warp_sharpens_a_step_on_a_line():
    rng = np.random.default_rng(0)
    x, grid = rng.uniform(-0.5, 0.5, 300), np.linspace(-0.5, 0.5, 401)
    values, errors = (x > 0.1) + 0.1 * rng.normal(size=300), []
    for units in ([], [mw.Axial(0, 50, 200.0)]):
        model = mw.WarpedProcess(units, mw.Bisquare(30), mw.VariationalBayes(200), region=(-0.5, 0.5))
        errors.append(np.abs(model.fit(x, values).predict(grid, noise=False).mean - (grid > 0.1)).mean())
    assert errors[1] < 0.6 * errors[0]
    warped = model.warp(grid)[:, 0]
    assert (np.diff(warped) > 0).all()
    assert grid[np.diff(warped).argmax()] == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("process", [mw.Vecchia(8, finest=4), mw.Bisquare(10)], ids=["full rank", "low rank"])
@pytest.mark.parametrize(
    "inference", [mw.MaximumLikelihood(80), mw.VariationalBayes(80, components=4)], ids=["ML", "VB"]
)
def test_any_inference_drives_any_process(inference, process, dimensions):
    rng = np.random.default_rng(0)
    points = rng.random((600, dimensions))
    values = 50 + 20 * wavy(points, rng)
    model = mw.WarpedProcess([mw.SRRBF(1)], process, inference).fit(points[:400], values[:400])
    prediction = model.predict(points[400:])
    errors = values[400:] - prediction.mean
    assert errors.std() < 3  # the noise alone gives 2, and the mean alone about 10
    assert 0.7 < (errors / prediction.standard_error).std() < 1.3
    assert (model.predict(points[400:], noise=False).standard_error < prediction.standard_error).all()


def test_repeated_locations_are_told_apart_by_the_noise():
    rng = np.random.default_rng(0)
    points = np.tile(rng.random((100, 2)), (2, 1))
    model = mw.WarpedProcess(inference=mw.VariationalBayes(80, components=0)).fit(points, wavy(points, rng))
    assert np.abs(model.predict(points).mean - wavy(points, rng, noise=0)).mean() < 0.1


def test_mixture_moments_and_quantiles():
    prediction = Prediction(np.array([[0.0], [4.0]]), np.array([[1.0], [0.5]]))
    assert prediction.mean == pytest.approx(2)
    assert prediction.standard_error == pytest.approx(np.sqrt(4 + 1.25 / 2))
    quantile = prediction.quantile(0.3)
    assert (norm.cdf(quantile) + norm.cdf(quantile, 4, 0.5)) / 2 == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("coordinates", "values", "message"),
    [
        (np.zeros((5, 3)), np.arange(5), "shape"),
        ((np.arange(5), np.arange(4)), np.arange(5), "differ in length"),
        (np.arange(5), np.arange(4), "4 values for 5 points"),
        (np.arange(3), [1, np.nan, 2], "NaN"),
    ],
)
def test_bad_arrays_are_refused(coordinates, values, message):
    with pytest.raises(mw.ModisWarpError, match=message):
        mw.WarpedProcess().fit(coordinates, values)


def test_predicting_needs_a_fit():
    with pytest.raises(mw.ModisWarpError, match="Call fit"):
        mw.WarpedProcess().predict([0.0])
