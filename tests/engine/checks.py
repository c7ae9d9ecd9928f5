"""Finite differences and small problems, shared by the engine's tests."""

import numpy as np

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.objective import Objective, Observations
from modis_warp.engine.parameters import Block, per_entry, spans
from modis_warp.engine.warps import SRRBF, Axial, Moebius, Warp

PAPER_UNITS = (Axial(0), Axial(1), SRRBF(1), SRRBF(2), Moebius())


def assert_gradient(function, point, gradient, *, parts=None, step=1e-6, tolerance=1e-5):
    """Compare `gradient` with central differences of `function`, along one random direction per part."""
    rng = np.random.default_rng(1)
    for part in parts or [slice(None)]:
        direction = np.zeros(point.shape)
        direction[..., part] = rng.normal(size=direction[..., part].shape)
        expected = (function(point + step * direction) - function(point - step * direction)) / (2 * step)
        np.testing.assert_allclose(
            (gradient * direction).sum(), expected, rtol=tolerance, atol=1e-6, err_msg=str(part)
        )


def block_parts(blocks):
    return [part for part in spans([block.start.size for block in blocks]) if part.stop > part.start]


def random_theta(blocks, rng, draws=1, spread=0.3):
    """Parameter vectors near the start, in which only the random weights differ between draws."""
    start, random = per_entry(blocks, "start"), per_entry(blocks, "random")
    return start + spread * np.where(
        random, rng.normal(size=(draws, start.size)), rng.normal(size=start.size)
    )


def wavy(points, rng, noise=0.1):
    """A simulated field at `points` (count, dimensions)."""
    return np.sin(7 * points[:, 0]) * np.cos(4 * points[:, -1]) + noise * rng.normal(size=len(points))


def small_objective(units, process, dimensions=2, count=60, lattice=None, backend=None):
    backend, rng = backend or Backend(), np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (dimensions, count))
    data = Observations(points, wavy(points.T, rng), np.vstack([np.ones(count), rng.normal(size=count)]))
    likelihood = process.likelihood(backend, points, np.array([1.0, 0.7])[:dimensions], rng)
    objective = Objective(
        Warp(backend, units, dimensions), Block(np.zeros(2), 1.0), likelihood, data, lattice
    )
    objective.advance(backend.to_device(per_entry(objective.blocks, "start")), 0.0)
    return objective
