"""Other tools that the benchmarks measure against. They need the `benchmark` extra."""

import numpy as np


def gpboost_kriging(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stationary kriging of the NaN cells of a 2-D array by GPBoost: the mean and the standard deviation.

    Isotropic exponential covariance, constant mean, maximum likelihood, Vecchia with 20 neighbours.
    """
    import gpboost

    observed = np.isfinite(values)
    known, wanted = (np.argwhere(cells) / max(values.shape) for cells in (observed, ~observed))
    centre, scale = values[observed].mean(), values[observed].std()
    model = gpboost.GPModel(
        gp_coords=known, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=(values[observed].astype(float) - centre) / scale, X=np.ones((len(known), 1)))
    predicted = model.predict(gp_coords_pred=wanted, X_pred=np.ones((len(wanted), 1)), predict_var=True)
    mean, sd = values.astype(float), np.zeros(values.shape)
    mean[~observed] = centre + scale * predicted["mu"]
    sd[~observed] = scale * np.sqrt(predicted["var"])
    return mean, sd
