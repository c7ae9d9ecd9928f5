"""From the full-rank covariance's constants and fields to the arguments of the Vecchia kernels, and back.

`kernels.tables` lists the `constants`, and `kernels.layout` the results. The `fields` (draws, count, rows,
columns) are added to as many of the local constants, from the `first` on. S, A and N are computed on the
fields' lattice, and interpolated from there.
"""

import math

import numpy as np

from modis_warp.engine.kernels import layout
from modis_warp.engine.kernels.cpu.lanes import inner, kernel
from modis_warp.engine.kernels.cpu.step.lattice import interpolate
from modis_warp.engine.kernels.layout import (
    LONG_SMOOTHNESS,
    LONG_VARIANCE,
    METRIC_XX,
    METRIC_XY,
    METRIC_YY,
    SHORT_SMOOTHNESS,
)
from modis_warp.engine.kernels.tables import (
    CONSTANTS,
    JITTER,
    LOCAL,
    LOG_AMPLITUDE,
    LOG_NOISE,
    LOG_RANGE,
    LONG_LOG_RANGE,
    LONG_LOG_SD,
    LONG_LOGIT,
    LONG_SHEAR,
    LONG_STRETCH,
    SHEAR,
    SHORT_LOGIT,
    STRETCH,
)

_XX, _XY, _YY, _AMPLITUDE, _NOISE, _CHANNELS = range(6)


def local_covariance(
    constants: np.ndarray, fields: np.ndarray, first: int, variance_strength: float, shape_strength: float
) -> tuple[np.ndarray, np.ndarray]:
    """S, A and N on the lattice (draws, 5, rows, columns), and the shared values M, B, s and t.

    The strengths multiply the variance field and the shape fields.
    """
    draws, count, rows, columns = fields.shape
    lattice, shared = np.empty((draws, _CHANNELS, rows, columns)), np.empty(layout.SHARED)
    _local_covariance(
        np.ascontiguousarray(constants),
        np.ascontiguousarray(fields).reshape(draws, count, rows * columns),
        first,
        np.array([variance_strength, *[shape_strength] * (LOCAL - 1)], dtype=float),
        np.empty(LOCAL),
        lattice.reshape(draws, _CHANNELS, -1),
        shared,
    )
    return lattice, shared


def local_covariance_backward(
    lattice: np.ndarray, shared: np.ndarray, to_lattice: np.ndarray, to_shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients in the constants (draws, CONSTANTS) and the local values (draws, LOCAL, rows, columns).

    `to_shared` has a row for each draw.
    """
    draws = len(lattice)
    to_constants, to_local = np.empty((draws, CONSTANTS)), np.empty((draws, LOCAL, *lattice.shape[2:]))
    _local_covariance_backward(
        *(np.ascontiguousarray(planes).reshape(draws, _CHANNELS, -1) for planes in (lattice, to_lattice)),
        np.ascontiguousarray(shared),
        np.ascontiguousarray(to_shared),
        to_local.reshape(draws, LOCAL, -1),
        to_constants,
    )
    return to_constants, to_local


def point_features(
    lattice: np.ndarray, plain: np.ndarray, warped: np.ndarray, residuals: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """The features of points that were `plain` (2, count), in a box with the given `sides` (2, 1).

    `warped` has shape (draws, dimensions, count), and `residuals` (draws, count).
    """
    draws, dimensions, count = warped.shape
    features = np.empty((draws, layout.FEATURES, count))
    np.multiply(warped, sides[:dimensions], out=features[:, :dimensions])
    features[:, dimensions : layout.WARPED_Y + 1] = 0.0
    interpolate(lattice, plain, out=features[:, layout.SHAPE_XX : layout.NOISE + 1])
    features[:, layout.RESIDUAL] = residuals
    np.multiply(plain, sides, out=features[:, layout.PLAIN_X :])
    return features


@inner
def _shape(size: float, stretch: float, shear: float) -> tuple[float, float, float]:
    """The xx, xy and yy entries of a positive definite matrix of determinant `size`^2."""
    middle = math.sqrt(1 + stretch * stretch + shear * shear)
    return size * (middle + stretch), size * shear, size * (middle - stretch)


@inner
def _shape_back(
    xx: float, xy: float, yy: float, to_xx: float, to_xy: float, to_yy: float
) -> tuple[float, float, float]:
    """From the result of `_shape` and the gradient in it, those in log size, stretch and shear."""
    size, to_middle = math.sqrt(xx * yy - xy * xy), (to_xx + to_yy) / (xx + yy)
    to_log_size = to_xx * xx + to_xy * xy + to_yy * yy
    return to_log_size, size * (to_middle * (xx - yy) + to_xx - to_yy), size * (to_middle * 2 * xy + to_xy)


@kernel
def _local_covariance(
    constants: np.ndarray,
    fields: np.ndarray,
    first: int,
    strengths: np.ndarray,
    local: np.ndarray,
    lattice: np.ndarray,
    shared: np.ndarray,
) -> None:
    noise_ratio = math.exp(2 * constants[LOG_NOISE])
    for entry in range(LOCAL):
        local[entry] = constants[entry]
    for draw in range(len(lattice)):
        planes = lattice[draw]
        for node in range(lattice.shape[2]):
            for field in range(fields.shape[1]):
                entry = first + field
                local[entry] = constants[entry] + strengths[entry] * fields[draw, field, node]
            amplitude, root = math.exp(local[LOG_AMPLITUDE]), math.exp(0.5 * local[LOG_RANGE])
            reach = root * root
            xx, xy, yy = _shape(0.5 * reach * reach, local[STRETCH], local[SHEAR])
            planes[_XX, node], planes[_XY, node], planes[_YY, node] = xx, xy, yy
            planes[_AMPLITUDE, node] = amplitude * reach * root
            planes[_NOISE, node] = amplitude * amplitude * noise_ratio + JITTER

    xx, xy, yy = _shape(
        math.exp(-2 * constants[LONG_LOG_RANGE]), constants[LONG_STRETCH], constants[LONG_SHEAR]
    )
    shared[METRIC_XX], shared[METRIC_XY], shared[METRIC_YY] = xx, xy, yy
    shared[LONG_VARIANCE] = math.exp(2 * constants[LONG_LOG_SD])
    shared[SHORT_SMOOTHNESS] = 1 / (1 + math.exp(-constants[SHORT_LOGIT]))
    shared[LONG_SMOOTHNESS] = 1 / (1 + math.exp(-constants[LONG_LOGIT]))


@kernel
def _local_covariance_backward(
    lattice: np.ndarray,
    to_lattice: np.ndarray,
    shared: np.ndarray,
    to_shared: np.ndarray,
    to_local: np.ndarray,
    to_constants: np.ndarray,
) -> None:
    for draw in range(len(lattice)):
        at, to, local, totals = lattice[draw], to_lattice[draw], to_local[draw], to_constants[draw]
        for entry in range(LOG_NOISE + 1):
            totals[entry] = 0.0
        for node in range(lattice.shape[2]):
            to_log_size, to_stretch, to_shear = _shape_back(
                at[_XX, node], at[_XY, node], at[_YY, node], to[_XX, node], to[_XY, node], to[_YY, node]
            )
            to_log_amplitude = to[_AMPLITUDE, node] * at[_AMPLITUDE, node]
            to_log_noise = 2 * to[_NOISE, node] * (at[_NOISE, node] - JITTER)
            local[LOG_AMPLITUDE, node] = to_log_amplitude + to_log_noise
            local[LOG_RANGE, node] = 2 * to_log_size + 1.5 * to_log_amplitude
            local[STRETCH, node], local[SHEAR, node] = to_stretch, to_shear
            for entry in range(LOCAL):
                totals[entry] += local[entry, node]
            totals[LOG_NOISE] += to_log_noise

        own, s, t = to_shared[draw], shared[SHORT_SMOOTHNESS], shared[LONG_SMOOTHNESS]
        to_log_size, totals[LONG_STRETCH], totals[LONG_SHEAR] = _shape_back(
            shared[METRIC_XX],
            shared[METRIC_XY],
            shared[METRIC_YY],
            own[METRIC_XX],
            own[METRIC_XY],
            own[METRIC_YY],
        )
        totals[LONG_LOG_RANGE] = -2 * to_log_size
        totals[LONG_LOG_SD] = 2 * own[LONG_VARIANCE] * shared[LONG_VARIANCE]
        totals[SHORT_LOGIT] = own[SHORT_SMOOTHNESS] * s * (1 - s)
        totals[LONG_LOGIT] = own[LONG_SMOOTHNESS] * t * (1 - t)
