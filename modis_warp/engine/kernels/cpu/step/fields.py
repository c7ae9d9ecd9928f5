"""The first half of the fields' products sd * Y W X': the part that differs from level to level.

`theta` (draws, size) holds the log sd of each level and field, and then the weights W of each level.
`down` (rows, bumps) holds every level's Y, side by side, and `kernels.tables` describes `levels`.
These are a few small matrix products, which BLAS does as fast as a compiled kernel would.
"""

import numpy as np


def sum_down(theta: np.ndarray, down: np.ndarray, levels: np.ndarray, fields: int, across: int) -> np.ndarray:
    """Every level's sd * Y W, side by side: (draws, `fields`, rows, bumps `across`)."""
    sds, sums = _sds(theta, levels, fields), np.empty((len(theta), fields, len(down), across))
    for level, (top, height, left, width, first) in enumerate(levels.tolist()):
        weights = theta[:, first : first + fields * height * width].reshape(-1, fields, height, width)
        np.matmul(sds[:, level] * down[:, top : top + height], weights, out=sums[..., left : left + width])
    return sums


def sum_down_backward(
    theta: np.ndarray, down: np.ndarray, levels: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """From the gradient in the result of `sum_down`, that in `theta`."""
    draws, fields = gradient.shape[:2]
    sds, to_theta = _sds(theta, levels, fields), np.empty(theta.shape)
    for level, (top, height, left, width, first) in enumerate(levels.tolist()):
        own = slice(first, first + fields * height * width)
        to_weights = (sds[:, level] * down[:, top : top + height].T) @ gradient[..., left : left + width]
        to_theta[:, own] = to_weights.reshape(draws, -1)
        to_log_sds = to_weights.reshape(draws, fields, 1, -1) @ theta[:, own].reshape(draws, fields, -1, 1)
        to_theta[:, level * fields : (level + 1) * fields] = to_log_sds[..., 0, 0]
    return to_theta


def _sds(theta: np.ndarray, levels: np.ndarray, fields: int) -> np.ndarray:
    return np.exp(theta[:, : len(levels) * fields]).reshape(-1, len(levels), fields, 1, 1)
