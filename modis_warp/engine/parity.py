"""Simulated arguments for every kernel, on which any two backends should agree."""

from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels import layout, tables
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.bisquare_basis import BisquareBasis
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.series.squares import stencil
from modis_warp.engine.warps.composition import layer_table, outline_knots
from modis_warp.engine.warps.unit import WarpLayer

# The largest `disagreement` between two backends that rounding explains.
TOLERANCES = {"float64": 1e-9, "float32": 1e-3}
# These kernels of a series give single precision, whichever is asked for. Two compute in double precision and
# round once, so that they can differ only in the last bit.
_TOLERANCES_OF_SINGLES = {
    **dict.fromkeys(("chain_odds", "enlarge", "knot_sums", "set_sums", "window_sums"), 1e-5),
    **dict.fromkeys(("leave_out", "weighted_sums"), 1.2e-7),
}

# Kernels that leave their results in these of their arguments, which must be contiguous.
IN_PLACE = {
    "adam_step": slice(2),
    "average_runs": slice(-2, None),
    "carry": slice(-4, None),
    "fill_from_stencil": slice(1),
}


class Case(NamedTuple):
    """A kernel's name and its arguments. A backward kernel's tape is replaced by what makes it."""

    kernel: str
    arguments: tuple[Any, ...]

    def tolerance(self, precision: str = "float64") -> float:
        return _TOLERANCES_OF_SINGLES.get(self.kernel, TOLERANCES[precision])

    def uploaded(self, backend: Backend) -> "Case":
        """With a copy of each array on the backend's device, good for one `run`."""
        arguments = [
            backend.to_device(a.copy()).reshape(a.shape) if isinstance(a, np.ndarray) else a
            for a in self.arguments
        ]
        if self.kernel == "warp_backward":
            arguments = [backend.kernels.warp_forward(*arguments[:-1])[1], arguments[-1]]
        return Case(self.kernel, tuple(arguments))

    def run(self, backend: Backend) -> list[np.ndarray]:
        """The results of an uploaded case, on the host."""
        returned = getattr(backend.kernels, self.kernel)(*self.arguments)
        results: tuple[Array, ...] = returned if isinstance(returned, tuple) else (returned,)
        if self.kernel in IN_PLACE:
            results = self.arguments[IN_PLACE[self.kernel]]
        elif self.kernel == "warp_forward":
            results = results[:1]
        elif self.kernel == "chain_odds":
            results = backend.xp.log(results[0]), results[1]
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
        *_ascent_cases(rng, draws, points),
        *_warp_cases(rng, draws, dimensions, points, layers),
        *_covariance_cases(rng, draws, dimensions, points),
        *_lattice_cases(rng, draws, points),
        *_bisquare_cases(rng, draws, dimensions, points, per_axis),
        *_vecchia_cases(rng, draws, points, neighbours),
        *_history_cases(rng, points),
        *_grid_cases(rng, points),
        _chain_case(rng, points),
        *_tilt_cases(rng, points),
        *_plan_cases(rng, points, neighbours),
    ]


def _ascent_cases(rng: np.random.Generator, draws: int, size: int) -> list[Case]:
    state, (noise, gradients) = rng.normal(size=2 * size), rng.normal(size=(2, draws, size))
    prior = np.stack([rng.normal(size=size), rng.random(size), rng.random(size) < 0.7])
    moved = rng.random((3, size)), np.zeros(3), 1, np.array(2.0), gradients[0], rng.random(size)
    return [
        Case("draw_diagonal", (state, prior, noise)),
        Case("diagonal_bound", (state, prior, rng.random(size), noise, gradients)),
        Case("adam_step", (*moved, 0.9, 1.5, 0.2, 0.05)),
    ]


def _warp_cases(rng: np.random.Generator, draws: int, dimensions: int, count: int, depth: int) -> list[Case]:
    # Bumps wide enough to bend every edge, so that rounding does not decide which knot is the extreme one.
    bumps = rng.uniform([4.0, -0.4, -0.4], [12.0, 0.4, 0.4], (depth, 3)) * [1, 1, dimensions - 1]
    layers = [
        *(WarpLayer(tables.AXIAL, 6, 10.0, axis=axis) for axis in range(dimensions)),
        *(WarpLayer(tables.RADIAL, 1, *bump) for bump in bumps),
        *[WarpLayer(tables.MOEBIUS, 3)] * (dimensions - 1),
    ]
    size = sum(layer.size for layer in layers)
    theta = tables.RADIAL_IDENTITY + rng.uniform(-1.5, 1.5, (draws, size)) / np.sqrt(depth + 1)
    warp = rng.uniform(-0.5, 0.5, (dimensions, count)), outline_knots(dimensions), theta, layer_table(layers)
    gradient = rng.normal(size=(draws, dimensions, count))
    return [Case("warp_forward", warp), Case("warp_backward", (*warp, gradient))]


def _covariance_cases(rng: np.random.Generator, draws: int, dimensions: int, count: int) -> list[Case]:
    rows, columns, fields = 9, 31, 2 + dimensions
    levels = np.array([[0, 4, 0, 5, 2 * fields], [4, 15, 5, 20, 22 * fields]], dtype=np.int32)
    bumps = rng.normal(size=(draws, 322 * fields)), rng.random((rows, 19)), levels
    constants, on_lattice = rng.normal(size=tables.CONSTANTS), rng.normal(size=(draws, fields, rows, columns))
    local = constants, on_lattice, tables.LOCAL - fields, 0.3, 0.9
    lattice, shared = Backend().kernels.local_covariance(*local)
    gradients = rng.normal(size=lattice.shape), rng.normal(size=(draws, layout.SHARED))
    points = rng.uniform(-0.6, 0.6, (2, count)), rng.normal(size=(draws, dimensions, count))
    return [
        Case("sum_down", (*bumps, fields, 25)),
        Case("sum_down_backward", (*bumps, rng.normal(size=(draws, fields, rows, 25)))),
        Case("local_covariance", local),
        Case("local_covariance_backward", (lattice, shared, *gradients)),
        Case("point_features", (lattice, *points, rng.normal(size=(draws, count)), rng.random((2, 1)))),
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
    basis = BisquareBasis(Backend(), per_axis, dimensions, 1.45)
    points = rng.uniform(-0.55, 0.55, (draws, dimensions, count))
    columns, values, slopes = basis.design(points)
    roots = rng.normal(size=(draws, basis.size, 10))
    matrices = roots @ roots.swapaxes(1, 2) + np.eye(basis.size)
    numbers, copies = rng.permutation(basis.size).astype(np.int32), basis.copies
    blocks = rng.random((copies, basis.size // copies, basis.size // copies))
    mean, scalars = rng.normal(size=(draws, basis.size)), [np.array(value) for value in rng.random(3)]
    fit = rng.normal(size=values.shape), rng.normal(size=(draws, count)), mean, scalars[0]
    return [
        Case("bisquare_design", (points, numbers, per_axis, -0.6, basis.spacing, 1.45)),
        Case("gram", (columns, values, basis.size)),
        Case("prior_blocks", (blocks, rng.normal(size=(copies, copies)), *scalars[:2])),
        Case("mirrored_trace", (blocks, matrices, mean)),
        Case("misfits", (columns, values, slopes, *fit)),
        Case("marginal_likelihood", (rng.random((draws, 2)), *rng.random((3, draws)), *scalars, count)),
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
    starts = np.array([0, count // 7, count // 2, count], dtype=np.int32)
    return [
        *(Case(kernel, (features, sets, shared)) for kernel in ("vecchia_gradient", "vecchia_weights")),
        Case("number_batches", (sets, starts, count, count)),
    ]


def _history_cases(rng: np.random.Generator, cells: int, dates: int = 12) -> list[Case]:
    roots = rng.normal(size=(dates, dates))
    covariance, (values, normals) = roots @ roots.T + np.eye(dates), rng.normal(size=(2, dates, cells))
    values[rng.random(values.shape) < rng.random(cells)] = np.nan
    return [
        Case("complete_histories", (np.linalg.inv(covariance), values, normals)),
        Case("leave_out", (np.linalg.inv(covariance), covariance, values.astype(np.float32))),
    ]


def _grid_cases(rng: np.random.Generator, count: int) -> list[Case]:
    side = int(np.sqrt(count))
    images, taps = (
        rng.standard_normal((2, side, side + 3), np.float32),
        np.array([1, 2, 4, 5, 4, 2, 1], np.float32),
    )
    sets, numbers = (
        np.full((count, 7), layout.NO_NEIGHBOUR, np.int32),
        rng.integers(-9, 20, (side, side), np.int32),
    )
    sets[::2, 0] = 3
    queries = rng.integers(-1, side, (2, count), np.int32), rng.integers(0, 20, count, np.int32)
    space = rng.random((layout.LIKENESS_DIMENSIONS, count), np.float32)
    knots, members = rng.random((len(space), 21), np.float32), rng.integers(-1, count, (40, 5), np.int32)
    return [
        Case("window_sums", (np.where(images > 1, np.nan, images), taps, 1 + count % 3)),
        Case("enlarge", (images, 2, 0.5, 2 * side - 1, 2 * side + 6)),
        Case("fill_from_stencil", (sets, numbers, *queries, stencil(2.5, 1.0), 6)),
        Case("weighted_sums", (space, members, rng.random(members.shape))),
        Case("knot_sums", (space, knots, rng.random(21, np.float32))),
        Case("set_sums", (space, knots, members, rng.random(members.shape, np.float32))),
    ]


def _chain_case(rng: np.random.Generator, cells: int, bands: int = 2, dates: int = 9) -> Case:
    anomalies = rng.standard_normal((bands, dates, cells), np.float32)
    observed, prior, thick = rng.random((3, dates, cells), np.float32)
    pairs, shared = (
        0.1 + 0.8 * rng.random(shape, np.float32) for shape in ((dates, 4, tables.PAIR_COLUMNS), 3)
    )
    given = anomalies, np.ceil(observed - 0.3), 4 * prior - 3, thick / 50, pairs, shared
    return Case("chain_odds", (*given, np.array([8, 4, 5], np.int32), True))


def _tilt_cases(rng: np.random.Generator, count: int) -> list[Case]:
    # The second date has no points.
    ends = np.array([0, 3, 3, count - 1, count])
    features, effects = rng.normal(size=(layout.FEATURES, count)), rng.normal(size=(tables.EFFECTS, 4))
    given = features, effects, np.array([-0.7]), rng.random(count), ends
    return [Case("tilt", given), Case("tilt_backward", (*given, rng.normal(size=(layout.LEARNED, count))))]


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
