"""Krige the residuals of one date along a `GridPlan`, and simulate the errors.

The targets are values of the process without its noise. They screen the far observations better so, and each
cell's own noise is added afterwards.
"""

from collections.abc import Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.layout import NOISE
from modis_warp.engine.kernels.tables import JITTER
from modis_warp.engine.processes.kriging import Kriging
from modis_warp.engine.series import tuning
from modis_warp.engine.series.first_guess import FirstGuess
from modis_warp.engine.series.grid_plan import GridPlan
from modis_warp.engine.series.residual_process import ResidualProcess


class GridKriging:
    """Of the `images` (count, rows, columns) of a `date`, which are zero in its gaps.

    The first holds its residuals, which are `scale` times as large as those of the `process`.
    """

    def __init__(
        self,
        guess: FirstGuess,
        process: ResidualProcess,
        date: int,
        images: Sequence[Array],
        scale: float,
        neighbours: int,
    ) -> None:
        self._guess, self._process, self._date, self._backend = guess, process, date, guess.backend
        self._images, self._scale, self._neighbours = images, scale, neighbours

    def predict(self, wanted: Array, depth: int) -> Array:
        """(count + 1, rows, columns): at the `wanted` cells, the images and then the process's variance."""
        backend, xp = self._backend, self._backend.xp
        plan, features = self._prepare(wanted, depth)
        # The last channel holds the standard errors, which are zero at the blocks.
        carried = xp.concatenate([plan.points.values, xp.zeros((1, features.shape[2]), np.float32)])
        first = plan.known
        for sets in plan.sets:
            weights = backend.kernels.vecchia_weights(features, sets, self._process.shared)[0][0]
            own = carried[:, first : first + len(sets)]
            own[:] = backend.kernels.weighted_sums(carried, sets, weights)
            # The squares above a target err nearly alike, since they are adjacent.
            own[-1] = xp.sqrt(tuning.INHERITED_SHARE * own[-1] ** 2 + xp.maximum(weights[:, -1], 0))
            first += len(sets)
        carried[-1] **= 2
        return plan.on_grid(carried[:, plan.known :])

    def simulate(self, wanted: Array, samples: int, rng: np.random.Generator) -> np.ndarray:
        """(samples, wanted cells), on the host: joint draws of the errors, each of variance 1."""
        plan, features = self._prepare(wanted, None)
        kriging = Kriging(plan, features, self._process.shared, tuning.VARIANCE_SLOTS)
        errors = self._backend.to_host(kriging.simulate(rng.standard_normal((samples, plan.targets))))
        cells = self._backend.to_host(plan.cells)
        return errors[:, plan.targets - len(cells) + np.argsort(cells)]

    def _prepare(self, wanted: Array, depth: int | None) -> tuple[GridPlan, Array]:
        backend, guess, xp, (rows, columns) = self._backend, self._guess, self._backend.xp, wanted.shape
        present = backend.to_device(guess.observed[self._date])
        plan = GridPlan(backend, self._images, present, wanted, self._neighbours, depth, guess.band.aspect)
        places, _, scatter, single = plan.points
        # Each point takes the features of the nearest cell.
        nearest = xp.minimum(
            xp.rint(places), backend.to_device(np.array([[rows - 1], [columns - 1]], np.float32))
        )
        cells = nearest[0].astype(np.int64) * columns + nearest[1].astype(np.int64)
        excess = xp.zeros(len(cells), np.float32)
        excess[: plan.known] = single * guess.excess_noise(self._date, cells[: plan.known])
        features = self._process.features(self._date, cells, excess, places - nearest)
        features[0, NOISE, : plan.known] += tuning.BLOCK_NOISE / self._scale**2 * scatter
        features[0, NOISE, plan.known :] = JITTER
        return plan, features
