import numpy as np

from modis_warp.engine.kernels.cpu import condition_histories

DATES = 7


def simulated_covariance(rng):
    roots = rng.normal(size=(DATES, DATES))
    return roots @ roots.T + np.eye(DATES)


def test_means_and_variances_are_those_of_plain_conditioning():
    rng = np.random.default_rng(0)
    covariance, values = simulated_covariance(rng), rng.normal(size=(DATES, 40))
    values[rng.random(values.shape) < np.linspace(0, 1, 40)] = np.nan
    completed, variances, _ = condition_histories(np.linalg.inv(covariance), values, np.zeros_like(values))
    for date, cell in np.ndindex(values.shape):
        others = np.isfinite(values[:, cell]) & (np.arange(DATES) != date)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, date])
        own = values[date, cell]
        np.testing.assert_allclose(
            [completed[date, cell], variances[date, cell]],
            [
                weights @ values[others, cell] if np.isnan(own) else own,
                (covariance[date, date] - weights @ covariance[others, date]),
            ],
            atol=1e-10,
        )


def test_errors_have_the_conditional_covariance():
    precision = np.linalg.inv(simulated_covariance(np.random.default_rng(1)))
    missing = np.arange(DATES) % 2 == 0
    values = np.where(missing[:, None], np.nan, np.ones((DATES, DATES)))
    # With unit vectors for normals, the errors are a square root of their covariance.
    errors = condition_histories(precision, values, np.eye(DATES))[2]
    assert not errors[~missing].any()
    expected = np.linalg.inv(precision[np.ix_(missing, missing)])
    np.testing.assert_allclose(errors[missing] @ errors[missing].T, expected, atol=1e-10)
