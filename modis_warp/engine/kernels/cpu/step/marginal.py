"""The bisquare layer's marginal likelihood, around its inverses.

The inverses are nearly all of the cost, so these are plain NumPy. Their twins exist to spare calls.
"""

from itertools import product

import numpy as np


def prior_blocks(
    distances: np.ndarray, hadamard: np.ndarray, log_sd: np.ndarray, log_length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The small matrices into which the `hadamard` transform splits S, and R = dS / d log(length).

    S is sd^2 exp(-distance / length). `distances` (copies, cell, cell) are those of its first block row.
    """
    scaled = distances.reshape(len(distances), -1) * np.exp(-log_length)
    covariance = np.exp(2 * log_sd - scaled)
    blocks, slopes = hadamard @ covariance, hadamard @ (covariance * scaled)
    return blocks.reshape(distances.shape), slopes.reshape(distances.shape)


def mirrored_trace(first_row: np.ndarray, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """tr(B (M + v v')) for each draw's M and v, where block (p, q) of B is ``first_row[p ^ q]``."""
    copies, cell, _ = first_row.shape
    blocks, parts = matrices.reshape(-1, copies, cell, copies, cell), vectors.reshape(-1, copies, cell)
    total = np.zeros(len(matrices))
    for p, q in product(range(copies), repeat=2):
        total += np.einsum("dij,ij->d", blocks[:, p, :, q], first_row[p ^ q])
        total += ((parts[:, p] @ first_row[p ^ q]) * parts[:, q]).sum(axis=1)
    return total


def misfits(
    columns: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    spread: np.ndarray,
    residuals: np.ndarray,
    mean: np.ndarray,
    noise_variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradients in the points and in the residuals, given A, `spread` = A P^-1 and the weights' `mean`.

    Also, as (draws, 2): e'e over the noise variance, and the effective number of fitted weights.
    """
    local_mean = mean[np.arange(len(mean))[:, None, None], columns]
    misfit = residuals - (values * local_mean).sum(axis=2)
    to_design = (misfit[..., None] * local_mean - spread) / noise_variance
    sums = np.column_stack([(misfit * misfit).sum(axis=1), (spread * values).sum(axis=(1, 2))])
    return (to_design[:, None] * slopes).sum(axis=3), -misfit / noise_variance, sums / noise_variance


def marginal_likelihood(
    sums: np.ndarray,
    prior_terms: np.ndarray,
    log_determinants: np.ndarray,
    traces: np.ndarray,
    prior_log_determinant: np.ndarray,
    prior_trace: np.ndarray,
    noise_variance: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood (draws,) of `count` points, and its gradient (draws, 3) in the layer's parameters.

    `sums` come from `misfits`. Each draw has its mu' S^-1 mu, log |P| and tr(S^-1 R S^-1 (P^-1 + mu mu')).
    All share log |S| and tr(S^-1 R).
    """
    misfit, freedom = sums.T
    log_volume = count * np.log(2 * np.pi * noise_variance) + prior_log_determinant + log_determinants
    gradient = prior_terms - freedom, 0.5 * (traces - prior_trace), misfit + freedom - count
    return -0.5 * (log_volume + misfit + prior_terms), np.column_stack(gradient)
