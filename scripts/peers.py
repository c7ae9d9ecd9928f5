"""Other tools that the benchmarks measure against. They need the `benchmark` extra."""

import contextlib
import io
import time

import numpy as np
import xarray as xr

MOST_MODES = 20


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


def whittaker_seconds(stack: xr.DataArray) -> float:
    """The time in which whittaker-eilers smooths each cell's history, with one stiffness and on one core."""
    from whittaker_eilers import WhittakerSmoother

    histories = stack.to_numpy().reshape(len(stack), -1).T
    days = ((stack.time - stack.time[0]) / np.timedelta64(1, "D")).to_numpy()
    start = time.perf_counter()
    smoother, smoothed = WhittakerSmoother(1e4, 2, len(days), days.tolist()), np.empty(histories.shape)
    for cell, (values, weights) in enumerate(
        zip(np.nan_to_num(histories), np.isfinite(histories), strict=True)
    ):
        # A second difference leaves a straight line free, which takes two observations.
        if weights.sum() >= 2:
            smoother.update_weights(weights.astype(float).tolist())
            smoothed[cell] = smoother.smooth(values.tolist())
    return time.perf_counter() - start


def dineof_seconds(stack: xr.DataArray) -> float:
    """The time in which pydineof fills the dates that have observations, without its time filter."""
    import pydineof

    known = stack.notnull().any(stack.dims[1:]).values
    given = stack[known].rename(dict(zip(stack.dims[1:], ("lat", "lon"), strict=True))).astype(float)
    # It needs six more vectors than modes, and more dates than vectors.
    modes = max(1, min(MOST_MODES, len(given) - 7))
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        pydineof.run_2D(given, given.notnull().any("time"), modes, modes + 6, alpha=0, seed=0)
    return time.perf_counter() - start
