"""Whole fits and predictions through the GPU's code path."""

from dataclasses import replace

import numpy as np
import pytest

from modis_warp.engine.devices import select_backend
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.inference import HamiltonianMonteCarlo, MaximumLikelihood, VariationalBayes
from modis_warp.engine.kernels import cpu
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda import dense
from modis_warp.engine.processes import bisquare
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.warps import SRRBF, Axial
from modis_warp.errors import DeviceError, FitError
from modis_warp.gapfill.models.presets import model_parts
from modis_warp.gapfill.settings import Settings
from tests.engine.checks import PAPER_UNITS, random_theta, small_objective, wavy


def preset(name, observations=200, steps=8):
    """A named model's own units, process and inference, cut to a few steps."""
    units, process, inference, lattice = model_parts(Settings(model=name, effort="fast"), observations)
    shorter = {"steps": steps} | ({"components": 3} if getattr(inference, "components", 0) else {})
    return units, process, replace(inference, **shorter), lattice


MODELS = {
    "auto": preset("auto", observations=5000),
    "sdsp": preset("sdsp:axial+rbf1+rbf2+moebius:64"),
    "siwgp": preset("siwgp:axial+moebius:49"),
    "frk": ((), Bisquare(6), MaximumLikelihood(8), None),
    "gp": preset("gp"),
    "vecchia minibatches": (
        (SRRBF(1),),
        Vecchia(6, 8, 70, finest=4),
        VariationalBayes(8, draws=3, components=3),
        None,
    ),
    "full covariance": ((SRRBF(1),), Bisquare(6), VariationalBayes(9, "three-stage", 2, "full", 3), None),
    "bisquare minibatches": ((SRRBF(1),), Bisquare(6, batch=64), VariationalBayes(8, components=2), None),
    "hamiltonian": (
        (SRRBF(1),),
        Bisquare(6),
        HamiltonianMonteCarlo(4, 2, 2, 2, 3, VariationalBayes(5)),
        None,
    ),
}
ON_A_LINE = {
    "bisquare": ((Axial(), SRRBF(1)), Bisquare(12), VariationalBayes(8, components=2), None),
    "vecchia": ((Axial(), SRRBF(1)), Vecchia(5, 8, finest=4), VariationalBayes(8, components=2), None),
}


def scene(dimensions=2, count=200, noise=0.1):
    """Simulated observations with one covariate, and targets with theirs."""
    rng = np.random.default_rng(0)
    points, covariate = rng.random((count + 40, dimensions)), rng.normal(size=count + 40)
    values = wavy(points, rng, noise) + noise * covariate
    return (points[:count], values[:count], covariate[:count]), (points[count:], covariate[count:])


def estimator(model, device, precision="float64"):
    *parts, lattice = model
    return WarpedProcess(*parts, warp_lattice=lattice, device=device, precision=precision)


def outputs(model, device, dimensions=2):
    observed, (targets, covariate) = scene(dimensions)
    fitted = estimator(model, device).fit(*observed)
    prediction = fitted.predict(targets, covariate)
    samples = fitted.simulate(targets, 2, covariate)
    return fitted.posterior_.trace, prediction.mean, prediction.standard_error, samples, fitted.warp(targets)


def assert_same_outputs(model, monkeypatch, dimensions=2):
    expected = outputs(model, "cpu", dimensions)
    # A Numba kernel that the GPU's path reached would have to be compiled first.
    for kernel in cpu.__all__:
        monkeypatch.delattr(cpu, kernel)
    for result, wanted in zip(outputs(model, "cuda", dimensions), expected, strict=True):
        assert np.isfinite(result).all()
        np.testing.assert_allclose(result, wanted, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_fit_prediction_and_simulation_match_the_cpu(gpu, monkeypatch, name):
    assert_same_outputs(MODELS[name], monkeypatch)


@pytest.mark.parametrize("name", ON_A_LINE)
def test_models_on_a_line_match_the_cpu(gpu, monkeypatch, name):
    assert_same_outputs(ON_A_LINE[name], monkeypatch, dimensions=1)


def test_the_bisquare_layer_in_chunks_matches_the_cpu_in_one_piece(gpu, monkeypatch):
    expected = outputs(MODELS["full covariance"], "cpu")
    monkeypatch.setattr(bisquare, "_CHUNK", 70)
    for result, wanted in zip(outputs(MODELS["full covariance"], "cuda"), expected, strict=True):
        np.testing.assert_allclose(result, wanted, rtol=1e-6, atol=1e-6)


def test_a_failed_factorisation_stops_a_prediction_and_a_simulation(gpu):
    observed, (targets, covariate) = scene()
    fitted = estimator(MODELS["frk"], "cuda").fit(*observed)
    # An endless correlation length makes the weights' covariance singular.
    fitted.posterior_.draws[:, -2] = 100.0
    with pytest.raises(FitError, match="not positive definite"):
        fitted.predict(targets, covariate)
    with pytest.raises(FitError, match="not positive definite"):
        fitted.simulate(targets, 2, covariate)


def test_the_same_seed_gives_the_same_bits(gpu):
    for first, second in zip(outputs(MODELS["auto"], "cuda"), outputs(MODELS["auto"], "cuda"), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "noise"), [("auto", 0.1), ("auto", 0.0), ("gp", 0.0), ("sdsp:axial+rbf1+moebius:64", 0.1)]
)
def test_float32_moves_a_prediction_by_a_small_part_of_its_standard_error(gpu, name, noise):
    # Without noise, the covariance matrices come close to singular.
    model, (observed, targets) = preset(name, steps=60), scene(noise=noise)
    expected = estimator(model, "cpu").fit(*observed).predict(*targets)
    fitted = estimator(model, "cuda", "float32").fit(*observed)
    prediction = fitted.predict(*targets)
    assert np.isfinite(fitted.posterior_.trace).all()
    assert 0 < np.abs((prediction.mean - expected.mean) / expected.standard_error).max() < 0.02
    np.testing.assert_allclose(prediction.standard_error, expected.standard_error, rtol=0.01)


def counts_of_a_fit(stand_in, model, steps):
    units, process, inference, lattice = model
    select_backend("cuda")
    stand_in.counts.clear()
    estimator((units, process, replace(inference, steps=steps), lattice), "cuda").fit(*scene()[0])
    return stand_in.counts.copy()


@pytest.mark.parametrize(
    ("name", "uploads"), [("auto", 1), ("sdsp", 1), ("gp", 0), ("siwgp", 0), ("bisquare minibatches", 1.5)]
)
def test_a_step_uploads_only_its_random_numbers_and_downloads_nothing(stand_in, name, uploads):
    short, long = (counts_of_a_fit(stand_in, MODELS[name], steps) for steps in (4, 8))
    assert long["launches"] > short["launches"]
    assert long["downloads"] == short["downloads"] <= 16  # what the searches wait for
    assert long["uploads"] - short["uploads"] <= 4 * uploads


@pytest.mark.parametrize(
    ("name", "changes", "most"),
    [("auto", {}, 80), ("gp", {}, 80), ("sdsp", {}, 120), ("sdsp", {"draws": 3}, 120), ("siwgp", {}, 120)],
)
def test_a_step_makes_few_calls_with_those_of_cupy_counted(stand_in, monkeypatch, name, changes, most):
    units, process, inference, lattice = preset(name, observations=5000, steps=6)
    inference = replace(inference, **changes)
    if isinstance(process, Bisquare):
        # Fewer functions, in as many blocks: the calls depend on nothing else.
        blocks = [-(-order // dense._BLOCK) for order in (process.per_axis**2, process.per_axis**2 // 4)]
        process = replace(process, per_axis=8)
        monkeypatch.setattr(dense, "_BLOCK", 10)
        assert blocks == [-(-order // 10) for order in (64, 16)]
    marks = []
    estimator((units, process, inference, lattice), "cuda").fit(
        *scene()[0], progress=lambda *_: marks.append(stand_in.counts["calls"])
    )
    # The last steps, which search for no neighbours.
    assert 0 < np.diff(marks)[-3:].max() <= most


@pytest.mark.parametrize("process", [Bisquare(6), Vecchia(6, finest=4)])
def test_more_draws_layers_and_points_take_no_more_launches(stand_in, process):
    def launches(draws, resolution, count):
        objective = small_objective(
            (SRRBF(resolution),), process, count=count, backend=select_backend("cuda")
        )
        theta = objective.backend.to_device(random_theta(objective.blocks, np.random.default_rng(0), draws))
        stand_in.counts.clear()
        objective.evaluate(theta)
        assert stand_in.counts["uploads"] == stand_in.counts["downloads"] == 0
        return stand_in.counts["launches"]

    assert launches(1, 1, 40) == launches(4, 2, 200) > 0


@pytest.mark.parametrize("process", [Bisquare(8), Vecchia(6, finest=4)])
def test_gradients_of_the_93_layer_model_match_the_cpu(gpu, process):
    results = []
    for backend in (Backend(), select_backend("cuda")):
        objective = small_objective(PAPER_UNITS, process, backend=backend)
        theta = backend.to_device(random_theta(objective.blocks, np.random.default_rng(0), draws=2))
        results.append(np.column_stack([backend.to_host(part) for part in objective.evaluate(theta)]))
    np.testing.assert_allclose(*results, rtol=1e-7, atol=1e-7)


def test_running_out_of_memory_is_explained(stand_in):
    select_backend("cuda")
    stand_in.memory_limit = 200_000
    with pytest.raises(DeviceError, match=r"ran out of memory.*tile.size"):
        outputs(MODELS["auto"], "cuda")
