"""Time one gradient of the paper's model against the factorisation that it cannot do without.

    python scripts/benchmark_gradient.py

The model has 4,000 simulated points, 93 warp layers and 1,600 bisquares. The peer is LAPACK's potrf and potri
of order 1,600. The two take turns, and the medians are compared.
"""

import time

import numpy as np
from scipy.linalg import lapack

from modis_warp.engine.blas import serial_blas
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.objective import Objective, Observations
from modis_warp.engine.parameters import Block, per_entry
from modis_warp.engine.threads import limit_threads
from modis_warp.engine.warps import Warp
from modis_warp.gapfill.models.presets import model_parts
from modis_warp.gapfill.settings import Settings

POINTS, ORDER, REPEATS = 4000, 1600, 20


def main() -> None:
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (2, POINTS))
    data = Observations(
        points, np.sin(9 * points).sum(axis=0) + rng.normal(0, 0.1, POINTS), np.ones((1, POINTS))
    )
    model = model_parts(Settings(model="sdsp"), POINTS)
    matrix = np.asfortranarray(np.eye(ORDER) + 0.01)
    times = []
    # Both contestants get one core.
    with Backend() as backend, serial_blas(), limit_threads(1):
        likelihood = model.process.likelihood(backend, points, np.ones(2), rng)
        objective = Objective(Warp(backend, model.units, 2), Block(np.zeros(1)), likelihood, data)
        start = per_entry(objective.blocks, "start")
        for _ in range(1 + REPEATS):
            theta, copy = start + rng.normal(0, 0.1, (1, start.size)), matrix.copy(order="F")
            began = time.perf_counter()
            objective.evaluate(theta)
            between = time.perf_counter()
            factor, _ = lapack.dpotrf(copy, lower=True, overwrite_a=True, clean=False)
            lapack.dpotri(factor, lower=True, overwrite_c=True)
            times.append((between - began, time.perf_counter() - between))
    # The first turn loads the kernels.
    gradient, peer = np.median(times[1:], axis=0)
    print(f"gradient {gradient:.3f} s, potrf + potri {peer:.3f} s, ratio {gradient / peer:.2f}")


if __name__ == "__main__":
    main()
