"""The simulations in one dimension: two rough processes (section 4.1), and a stationary one (S2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from paper.comparators import COMPARATORS
from paper.tables import HEADINGS, Scores, column, print_table, score_cells, summary, wins
from paper.training import SlowBisquare, three_stages

from modis_warp import (
    Axial,
    Bisquare,
    HamiltonianMonteCarlo,
    MaximumLikelihood,
    VariationalBayes,
    WarpedProcess,
)
from modis_warp.engine.inference import Inference
from modis_warp.engine.inference.hamiltonian import split_r_hat
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.parameters import Block
from modis_warp.evaluation.scores import mixture_scores

GRID = np.linspace(-0.5, 0.5, 1001)
OBSERVATIONS, NOISE_SD = 300, 0.1
STATIONARY_RANGE = 0.05
FIFTY_BISQUARES = Bisquare(50)
STATIONARY_SIGMOIDS = (10, 50, 100)
# MAPE, RMSPE, CRPS and IS in the paper's table.
PUBLISHED = {
    "Y(1,1)": {
        "SDSP": (0.0119, 0.0323, 0.0086, 0.1037),
        "SIWGP": (0.0119, 0.0316, 0.0082, 0.0890),
        "GP": (0.0381, 0.0712, 0.0296, 0.5058),
        "SDSP-MCMC": (0.0119, 0.0324, 0.0092, 0.1083),
        "DGPfull": (0.0184, 0.0474, 0.0150, 0.2413),
        "DGPRFF": (0.0093, 0.0393, 0.0080, 0.0824),
        "DGPsparse": (0.0294, 0.0566, 0.0212, 0.2050),
    },
    "Y(1,2)": {
        "SDSP": (0.0260, 0.0660, 0.0190, 0.2143),
        "SIWGP": (0.0253, 0.0673, 0.0189, 0.2246),
        "GP": (0.0516, 0.0958, 0.0395, 0.6329),
        "SDSP-MCMC": (0.0264, 0.0660, 0.0195, 0.2307),
        "DGPfull": (0.0381, 0.0892, 0.0292, 0.5155),
        "DGPRFF": (0.0337, 0.0821, 0.0252, 0.3089),
        "DGPsparse": (0.0484, 0.1108, 0.0365, 0.5650),
    },
}


@dataclass(frozen=True)
class SteepAxial(Axial):
    """An axial unit whose prior is centred on smaller sigmoids, since steep ones would make a staircase."""

    sigmoids: int = 51
    steepness: float = 200.0
    prior_sd: float = 3.0
    prior_mean: float = -6.0
    rate: float = 0.2

    def block(self, dimensions: int) -> Block:
        start = np.r_[0.0, np.full(self.sigmoids, self.prior_mean)]
        return replace(super().block(dimensions), start=start, rate=self.rate)


@dataclass(frozen=True)
class Warped:
    """One of our models, called as the comparators are."""

    inference: Inference
    unit: Axial = SteepAxial()
    top: Bisquare = FIFTY_BISQUARES

    def __call__(
        self, places: np.ndarray, values: np.ndarray, grid: np.ndarray, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        model = WarpedProcess([self.unit], self.top, self.inference, region=(-0.5, 0.5), seed=seed)
        prediction = model.fit(places, values).predict(grid, noise=False)
        return prediction.means, prediction.sds


VARIATIONAL = VariationalBayes(400, components=40)
SAMPLER = HamiltonianMonteCarlo(samples=100, warmup=60, leaps=25, components=80, start=VARIATIONAL)
MODELS: dict[str, Callable] = {
    "SDSP": Warped(VARIATIONAL),
    "SIWGP": Warped(three_stages(100), Axial(0, 51, 200.0), SlowBisquare(50)),
    # Of 51 centres some lie exactly on the jumps, and of 50 none does.
    "SIWGP, 50 sigmoids": Warped(three_stages(100), Axial(0, 50, 200.0), SlowBisquare(50)),
    "SIWGP, converged": Warped(MaximumLikelihood(300)),
    "SDSP-MCMC": Warped(SAMPLER),
    **COMPARATORS,
}


def step(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(np.abs(places) > 0.2, -0.5, 0.5)


def bump_and_steps(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    values = np.select([places < 0.2, places <= 0.3, places <= 0.4], [0.0, 1.0, -1.0], 0.0)
    inside = (places > -0.5) & (places < 0)
    values[inside] = np.exp(4 + 5 / (2 * places[inside] * (10 * places[inside] + 5)))
    return values


def matern_draw(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    distance = np.sqrt(3) * np.abs(places[:, None] - places) / STATIONARY_RANGE
    covariance = (1 + distance) * np.exp(-distance) + 1e-10 * np.eye(places.size)
    return np.linalg.cholesky(covariance) @ rng.standard_normal(places.size)


PROCESSES = {"Y(1,1)": step, "Y(1,2)": bump_and_steps, "stationary": matern_draw}


@cache
def simulate(process: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places and values of the observations, and the truth on the grid."""
    rng = np.random.default_rng(seed)
    # Rounding puts the grid points that should fall on a jump exactly there.
    places = np.r_[rng.uniform(-0.5, 0.5, OBSERVATIONS), GRID.round(12)]
    seen, truth = np.split(PROCESSES[process](places, rng), [OBSERVATIONS])
    return places[:OBSERVATIONS], rng.normal(seen, NOISE_SD), truth


@cache
def predict(model: Callable, process: str, seed: int) -> Prediction:
    places, values, _ = simulate(process, seed)
    return Prediction(*model(places, values, GRID, seed))


@cache
def trial(model: Callable, process: str, seed: int) -> Scores:
    prediction = predict(model, process, seed)
    return mixture_scores(simulate(process, seed)[2], prediction.means, prediction.sds)


def trials(model: Callable, process: str, seeds: Sequence[int]) -> list[Scores]:
    return [trial(model, process, seed) for seed in seeds]


def print_scores(names: Sequence[str], seeds: Sequence[int]) -> None:
    for process, published in PUBLISHED.items():
        rows = []
        for name in names:
            runs = trials(MODELS[name], process, seeds)
            against_gp = "" if name == "GP" else wins(runs, trials(MODELS["GP"], process, seeds))
            rows.append([name, *score_cells(runs), f"{np.median(column(runs, 'coverage')):.2f}", against_gp])
            if name in published:
                rows.append(["*the paper's*", *(f"*{score:.4f}*" for score in published[name]), "", ""])
        header = ["Model", *HEADINGS.values(), "Coverage", "Beats GP"]
        print_table(f"{process} (seeds: {len(seeds)})", header, rows)


def main_models(seeds: Sequence[int]) -> None:
    print_scores(["SDSP", "SIWGP", "SIWGP, 50 sigmoids", "SIWGP, converged", "GP"], seeds)


def deep_comparators(seeds: Sequence[int]) -> None:
    print_scores(["SDSP", "DGPfull", "DGPRFF", "DGPsparse"], seeds)


def agreement(process: str, seed: int) -> Scores:
    """How the predictions of variational Bayes differ from the sampler's, over the grid."""
    variational, sampled = (predict(MODELS[name], process, seed) for name in ("SDSP", "SDSP-MCMC"))
    # The components come chain by chain, in equal numbers.
    chains = sampled.means.reshape(SAMPLER.chains, -1, GRID.size).swapaxes(0, 1)
    return {
        "Gap in means, in standard errors": np.mean(
            np.abs(variational.mean - sampled.mean) / sampled.standard_error
        ),
        "Ratio of standard errors": np.median(variational.standard_error / sampled.standard_error),
        "Median R-hat of the prediction": np.median(split_r_hat(chains)),
    }


def sampler(seeds: Sequence[int]) -> None:
    print_scores(["SDSP", "SDSP-MCMC"], seeds)
    rows = []
    for process in PUBLISHED:
        runs = [agreement(process, seed) for seed in seeds]
        rows.append([process, *(summary(column(runs, key), 2) for key in runs[0])])
    print_table(f"Variational Bayes against MCMC (seeds: {len(seeds)})", ["Process", *runs[0]], rows)


def stationary(seeds: Sequence[int]) -> None:
    true_model = trials(MODELS["GP"], "stationary", seeds)
    rows = [["GP, the true model", "", *score_cells(true_model), ""]]
    for name in ("SIWGP", "SIWGP, converged", "SDSP"):
        unit, top = MODELS[name].unit, replace(MODELS[name].top, per_axis=100)
        for sigmoids in STATIONARY_SIGMOIDS:
            model = replace(MODELS[name], unit=replace(unit, sigmoids=sigmoids), top=top)
            runs = trials(model, "stationary", seeds)
            ratios = np.divide(column(runs, "crps"), column(true_model, "crps"))
            rows.append([name, sigmoids, *score_cells(runs), summary(ratios, 2)])
    header = ["Model", "Sigmoids", *HEADINGS.values(), "CRPS over the GP's"]
    print_table(f"A stationary process (seeds: {len(seeds)})", header, rows)
