"""Simulated arguments for every kernel, on which any two backends should agree."""

from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels import layout
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.bisquare_basis import BisquareBasis
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.warps.rescaling import outline_knots

# The largest `disagreement` between two backends that rounding explains.
TOLERANCES = {"float64": 1e-9, "float32": 1e-3}

# Kernels that leave their results in their last arguments.
_IN_PLACE = {"add_gram": -1, "average_runs": -2, "carry": -4}


class Case(NamedTuple):
    """A kernel's name and its arguments. A backward kernel's tape is replaced by what makes it."""

    kernel: str
    arguments: tuple[Any, ...]

    def uploaded(self, backend: Backend) -> "Case":
        """With a copy of each array on the backend's device, good for one `run`."""
        arguments = [backend.to_device(a.copy()) if isinstance(a, np.ndarray) else a for a in self.arguments]
        if self.kernel == "radial_backward":
            points, knot_count, gradient, *layers = arguments
            arguments = [backend.kernels.radial_forward(points, knot_count, *layers)[1], gradient, *layers]
        return Case(self.kernel, tuple(arguments))

    def run(self, backend: Backend) -> list[np.ndarray]:
        """The results of an uploaded case, on the host."""
        returned = getattr(backend.kernels, self.kernel)(*self.arguments)
        results: tuple[Array, ...] = returned if isinstance(returned, tuple) else (returned,)
        if self.kernel in _IN_PLACE:
            results = self.arguments[_IN_PLACE[self.kernel] :]
        elif self.kernel == "radial_forward":
            results = results[:1]
        elif self.kernel == "vecchia_weights":
            present = self.arguments[1] != layout.NO_NEIGHBOUR
            results = results[0], backend.xp.where(present, results[1], 0.0)
        elif self.kernel == "vecchia_gradient":
            # Each feature has its own units, so each is judged by itself.
            results = results[0], *results[1].swapaxes(0, 1), *results[2].T
        return [backend.to_host(result) for result in results]


def disagreement(results: list[np.ndarray], expected: list[np.ndarray]) -> float:
    """The largest difference in any array, relative to that array's largest entry. NaN counts as infinite."""
    errors = [np.abs(a - b).max() / (np.abs(b).max() or 1.0) for a, b in zip(results, expected, strict=True)]
    return float(np.max(errors)) if np.isfinite(errors).all() else np.inf


def kernel_cases(
    points: int,
    *,
    draws: int = 2,
    dimensions: int = 2,
    neighbours: int = 15,
    per_axis: int = 8,
    layers: int = 9,
) -> list[Case]:
    """One case for each kernel."""
    rng = np.random.default_rng(0)
    return [
        *_radial_cases(rng, draws, dimensions, points, layers),
        *_lattice_cases(rng, draws, points),
        *_bisquare_cases(rng, draws, dimensions, points, per_axis),
        *_vecchia_cases(rng, draws, points, neighbours),
        _history_case(rng, points),
        *_plan_cases(rng, points, neighbours),
    ]


def _radial_cases(
    rng: np.random.Generator, draws: int, dimensions: int, count: int, depth: int
) -> list[Case]:
    knots = outline_knots(dimensions)
    points = np.stack([np.hstack([knots, rng.uniform(-0.5, 0.5, (dimensions, count))]) for _ in range(draws)])
    # Bumps wide enough to bend every edge, so that rounding does not decide which knot is the extreme one.
    layers = rng.uniform([-0.4, -0.4, 4.0], [0.4, 0.4, 12.0], (depth, 3)) * [1, dimensions - 1, 1]
    weights = rng.uniform(-1.0, 1.5, (draws, depth)) / np.sqrt(depth + 1)
    return [
        Case("radial_forward", (points, knots.shape[1], weights, layers)),
        Case("radial_backward", (points, knots.shape[1], rng.normal(size=points.shape), weights, layers)),
    ]


def _lattice_cases(rng: np.random.Generator, draws: int, count: int) -> list[Case]:
    points, shape = rng.uniform(-0.6, 0.6, (2, count)), (9, 12)
    return [
        Case("interpolate", (rng.normal(size=(draws, 5, *shape)), points)),
        Case("deposit", (rng.normal(size=(draws, 5, count)), points, *shape)),
    ]


def _bisquare_cases(
    rng: np.random.Generator, draws: int, dimensions: int, count: int, per_axis: int
) -> list[Case]:
    basis = BisquareBasis(Backend(), per_axis, dimensions)
    columns, values, _ = basis.design(rng.uniform(-0.55, 0.55, (draws, dimensions, count)))
    roots = rng.normal(size=(draws, basis.size, 10))
    matrices = roots @ roots.swapaxes(1, 2) + np.eye(basis.size)
    return [
        Case("add_gram", (columns, values, matrices)),
        Case("column_sums", (columns, values * rng.normal(size=(draws, count, 1)), basis.size)),
        Case("window_product", (columns, values, matrices)),
        Case("invert", (matrices,)),
    ]


def _vecchia_cases(rng: np.random.Generator, draws: int, count: int, neighbours: int) -> list[Case]:
    plain, reach = rng.uniform(-0.5, 0.5, (2, count)), 3 / np.sqrt(count)
    features = rng.uniform(0.5, 1.0, (draws, layout.FEATURES, count))
    features[:, [layout.PLAIN_X, layout.PLAIN_Y]] = plain
    features[:, [layout.WARPED_X, layout.WARPED_Y]] = plain + 0.2 * plain[::-1] ** 2
    features[:, layout.SHAPE_XY] -= 0.6
    features[:, layout.SHAPE_XX : layout.SHAPE_YY + 1] *= reach**2
    features[:, layout.AMPLITUDE] *= reach
    features[:, layout.NOISE] *= 0.01
    features[:, layout.RESIDUAL] = rng.normal(size=(draws, count))
    sets = conditioning_sets(Backend(), plain, rng.permutation(count), neighbours)
    shared = np.array([16.0, 3.0, 12.0, 0.6, 0.7, 0.4])
    return [Case(kernel, (features, sets, shared)) for kernel in ("vecchia_gradient", "vecchia_weights")]


def _history_case(rng: np.random.Generator, cells: int, dates: int = 12) -> Case:
    roots = rng.normal(size=(dates, dates))
    values, normals = rng.normal(size=(2, dates, cells))
    values[rng.random(values.shape) < rng.random(cells)] = np.nan
    return Case("condition_histories", (roots @ roots.T + np.eye(dates), values, normals))


def _plan_cases(rng: np.random.Generator, count: int, neighbours: int) -> list[Case]:
    # On a grid, so that distances tie.
    side = int(np.sqrt(count))
    points, numbers = np.array(np.divmod(np.arange(count), side), float), np.arange(count)
    ranks = np.where(numbers < count // 2, 0, rng.integers(1, 9, count)).astype(np.int32)
    grid = layout.Buckets(0.5, 0.5, 1.3, side // 2, side // 2)
    search = points, ranks, rng.permutation(count), numbers[count // 2 :], min(neighbours, count // 2), grid
    order, bounds = rng.permutation(count), np.unique(np.r_[0, rng.integers(0, count, count // 3), count])
    values, sizes = rng.normal(size=(3, 2 * count)), rng.uniform(1, 4, 2 * count)

    plan = CoarseToFine(Backend(), points, count // 2, neighbours)
    sets, shape = plan.sets[-1], (3, plan.known + plan.targets)
    carried = rng.normal(size=shape), rng.random(shape), np.zeros(plan.targets)
    loadings = rng.normal(size=(plan.targets, 8)).astype(np.float32)
    return [
        Case("nearest_of_lower_rank", search),
        Case("gap_depths", (order[: side * side].reshape(side, side) <= side,)),
        Case("flatnonzero", (rng.random(5 * count) < 0.3,)),
        Case("stable_order", (rng.integers(-20, 20, count),)),
        Case("least_in_runs", (np.round(values[0]), order, bounds)),
        Case("average_runs", (order, bounds[:-1], bounds[1:], count, values, sizes)),
        Case("join_sets", tuple(rng.integers(-1, 40, (2, count, neighbours), np.int32))),
        Case("carry", (sets, rng.random(sets.shape) / neighbours, plan.known, 2, *carried, loadings)),
    ]
