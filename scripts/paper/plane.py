"""The simulations in two dimensions: warp recovery and architectures (section 4.2), and minibatches (S3)."""

import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from paper.tables import HEADINGS, Scores, column, print_table, score_cells, summary, wins
from paper.training import SlowBisquare, three_stages
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist

from modis_warp import SRRBF, Axial, Bisquare, MaximumLikelihood, Moebius, VariationalBayes, WarpedProcess
from modis_warp.engine.inference import Inference
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.warps import Unit, Warp
from modis_warp.evaluation.scores import mixture_scores

UNITS = {
    "A": (Axial(0, 50, 200.0), Axial(1, 50, 200.0)),
    "S": (SRRBF(1),),
    "S2": (SRRBF(2, prior_sd=0.5),),
    "M": (Moebius(),),
    "none": (),
}
TRUE_WARPS = {"Y(2,1)": "A+S", "Y(2,2)": "A+S+M"}
# The paper does not give its true weights. Ours are Gaussian about each unit's start, with these sds.
TRUE_SPREADS = {Axial: 1.5, SRRBF: 1.0, Moebius: 0.5}
PER_AXIS, WEIGHT_LENGTH, NOISE_SD, OBSERVATIONS = 20, 0.04, 0.1, 2000
ARCHITECTURES = [
    *((warp, PER_AXIS) for warp in ("none", "M", "S", "A", "A+S", "A+S+M", "A+S+S2+M")),
    ("A+S+M", 10),
    ("A+S+M", 24),
]
METHODS = {"SIWGP": MaximumLikelihood(400), "SDSP": VariationalBayes(400)}
MANY_OBSERVATIONS, BATCH = 10_000, 500
GRID = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 51)] * 2), axis=-1).reshape(-1, 2)


class Simulation(NamedTuple):
    places: np.ndarray  # (observations, 2)
    values: np.ndarray  # (observations,)
    truth: np.ndarray  # (grid,): the process, without noise
    warped_grid: np.ndarray  # (grid, 2)


def units_of(architecture: str) -> list[Unit]:
    return [unit for word in architecture.split("+") for unit in UNITS[word]]


def simulate(process: str, seed: int, observations: int = OBSERVATIONS) -> Simulation:
    """A new warp, field and data for each seed."""
    rng, backend = np.random.default_rng(seed), Backend()
    warp = Warp(backend, units_of(TRUE_WARPS[process]), 2)
    pairs = zip(warp.units, warp.blocks, strict=True)
    theta = np.concatenate([rng.normal(block.start, TRUE_SPREADS[type(unit)]) for unit, block in pairs])
    basis = Bisquare(PER_AXIS).basis(backend, 2)
    covariance = np.exp(-cdist(basis.centres, basis.centres) / WEIGHT_LENGTH)
    weights = np.linalg.cholesky(covariance) @ rng.standard_normal(basis.size)

    places = rng.uniform(-0.5, 0.5, (observations, 2))
    warped = warp.apply(np.vstack([places, GRID]).T, theta[None])
    design = basis.design(warped)
    seen, truth = np.split((design.values * weights[design.columns]).sum(axis=2)[0], [observations])
    return Simulation(places, rng.normal(seen, NOISE_SD), truth, warped[0].T[observations:])


def misalignment(points: np.ndarray, target: np.ndarray) -> float:
    """Root mean square distance to `target` after the best shift, rotation and reflection. No scaling."""
    points, target = points - points.mean(axis=0), target - target.mean(axis=0)
    rotation, _ = orthogonal_procrustes(points, target)
    return float(np.sqrt(((points @ rotation - target) ** 2).sum(axis=1).mean()))


@cache
def trial(
    process: str, seed: int, inference: Inference, architecture: str, top: Bisquare, observations: int
) -> Scores:
    data = simulate(process, seed, observations)
    model = WarpedProcess(units_of(architecture), top, inference, region=(-0.5, 0.5) * 2, seed=seed)
    start = time.process_time()
    prediction = model.fit(data.places, data.values).predict(GRID, noise=False)
    return {
        "seconds": time.process_time() - start,
        "misalignment": misalignment(model.warp(GRID), data.warped_grid),
        **mixture_scores(data.truth, prediction.means, prediction.sds),
    }


def trials(
    process: str, seeds: Sequence[int], method: str, architecture: str, per_axis: int = PER_AXIS
) -> list[Scores]:
    # Without a warp there are only four numbers to learn, and the two methods are one.
    inference = MaximumLikelihood(100) if architecture == "none" else METHODS[method]
    return [trial(process, seed, inference, architecture, Bisquare(per_axis), OBSERVATIONS) for seed in seeds]


def recovery(seeds: Sequence[int]) -> None:
    rows = []
    for process, architecture in TRUE_WARPS.items():
        unwarped = trials(process, seeds, "SDSP", "none")
        fits = {"No warp": unwarped} | {name: trials(process, seeds, name, architecture) for name in METHODS}
        slow = three_stages(400), architecture, SlowBisquare(PER_AXIS), OBSERVATIONS
        fits["SIWGP, three stages"] = [trial(process, seed, *slow) for seed in seeds]
        for name, runs in fits.items():
            cells = [summary(column(runs, key), 3) for key in ("misalignment", "rmspe", "crps", "coverage")]
            rows.append([process, name, *cells, "" if runs is unwarped else wins(runs, unwarped)])
    header = ["Process", "Model", "Misalignment", "RMSPE", "CRPS", "Coverage", "Beats no warp"]
    print_table(f"Warp recovery (seeds: {len(seeds)})", header, rows)


def architectures(seeds: Sequence[int]) -> None:
    rows = []
    for warp, per_axis in ARCHITECTURES:
        rows.append([warp, per_axis**2])
        for process, true_warp in TRUE_WARPS.items():
            cell = summary(column(trials(process, seeds, "SDSP", warp, per_axis), "crps"))
            rows[-1].append(f"**{cell}**" if (warp, per_axis) == (true_warp, PER_AXIS) else cell)
    header = ["Warp", "Bisquares", *TRUE_WARPS]
    print_table(f"The SDSP's CRPS by architecture, the true one in bold (seeds: {len(seeds)})", header, rows)


def minibatch(seeds: Sequence[int]) -> None:
    process, rows = "Y(2,1)", []
    for method, batch in [("SIWGP", None), ("SIWGP", BATCH), ("SDSP", BATCH)]:
        inference, top = METHODS[method], Bisquare(PER_AXIS, batch=batch)
        runs = [
            trial(process, seed, inference, TRUE_WARPS[process], top, MANY_OBSERVATIONS) for seed in seeds
        ]
        rows.append([method, batch or "all", *score_cells(runs), summary(column(runs, "seconds"), 0)])
    header = ["Model", "Batch", *HEADINGS.values(), "Core-seconds"]
    print_table(f"{process} from {MANY_OBSERVATIONS:,} observations (seeds: {len(seeds)})", header, rows)
