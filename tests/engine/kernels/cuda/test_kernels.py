"""The CUDA kernels against the Numba kernels."""

import numpy as np
import pytest

from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels import cpu, layout
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda import dense, launch
from modis_warp.engine.parity import IN_PLACE, TOLERANCES, Case, disagreement, kernel_cases
from tests.engine.kernels.cuda.host_build import HostBuild, KernelFault

SIZES = {
    "plane": {"points": 300},
    "line": {"points": 129, "dimensions": 1, "draws": 3, "neighbours": 1, "layers": 1},
    "deep": {"points": 70, "draws": 1, "neighbours": 60, "layers": 81, "per_axis": 5},
}


def results(case, backend):
    return case.uploaded(backend).run(backend)


def assert_parity(cases, precision="float64"):
    backend = select_backend("cuda", precision)
    errors = {
        c.kernel: disagreement(results(c, backend), results(c, Backend())) / c.tolerance(precision)
        for c in cases
    }
    assert max(errors.values()) < 1, errors


def case_of(kernel, points=50):
    return next(case for case in kernel_cases(points) if case.kernel == kernel)


def test_every_kernel_has_a_twin_and_a_case(gpu):
    assert (
        set(vars(select_backend("cuda").kernels)) == set(cpu.__all__) == {c.kernel for c in kernel_cases(20)}
    )


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("size", SIZES)
def test_twins_agree(gpu, size, precision):
    assert_parity(kernel_cases(**SIZES[size]), precision)


def test_twins_agree_in_many_chunks(gpu, monkeypatch):
    monkeypatch.setattr(launch, "SCRATCH_BYTES", 100_000)
    assert_parity(kernel_cases(300))


def test_twins_accept_strided_arguments(gpu):
    backend = select_backend("cuda")

    def strided(array):
        return backend.xp.stack([array, array], axis=-1)[..., 0]

    for case in kernel_cases(50):
        arguments = case.uploaded(backend).arguments
        views = [strided(a) if isinstance(a, backend.xp.ndarray) else a for a in arguments]
        kept = IN_PLACE.get(case.kernel, slice(0))
        views[kept] = arguments[kept]
        assert (
            disagreement(Case(case.kernel, views).run(backend), results(case, Backend())) < case.tolerance()
        )


def test_twins_agree_under_the_sanitisers(stand_in, monkeypatch):
    stand_in.sanitised = True
    monkeypatch.setattr(launch, "SCRATCH_BYTES", 150_000)
    monkeypatch.setattr(dense, "_BLOCK", 25)
    assert_parity([*kernel_cases(33, layers=3), *kernel_cases(**SIZES["line"])])
    assert all(stand_in.counts[name] for name in launch.catalogue())


def test_the_sanitisers_see_one_thread_too_many(builds):
    code = launch.source("sums.cu").replace("item >= count", "item > count")
    build = HostBuild(code, launch.compiler_options("sums.cu", "float64"), builds, sanitised=True)
    arrays = np.ones(5), np.zeros(5, np.int32), np.ones(1), np.zeros(1, np.int64)
    with pytest.raises(KernelFault, match="heap-buffer-overflow"):
        build.launch("scatter", (1, 1, 1), (8, 1, 1), [*arrays, *np.int32([5, 1, 0])])


def test_the_order_of_the_threads_changes_no_bit(stand_in, monkeypatch):
    monkeypatch.setattr(dense, "_BLOCK", 25)
    backend = select_backend("cuda")
    for case in kernel_cases(200):
        stand_in.backwards = False
        forwards = results(case, backend)
        stand_in.backwards = True
        assert disagreement(results(case, backend), forwards) == 0, case.kernel


def test_the_shim_sees_a_missing_barrier(stand_in, monkeypatch):
    source, barrier = launch.source, "__syncthreads();  // every"
    monkeypatch.setattr(launch, "source", lambda file: source(file).replace(barrier, "//"))
    with pytest.raises(AssertionError, match="warp_forward"):
        assert_parity([case_of("warp_forward")])


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_fixed_point_sums_hold_at_any_scale(gpu, scale):
    values, *others = case_of("deposit").arguments
    assert_parity([Case("deposit", (scale * values, *others))])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(("kernel", "position"), [("deposit", 0), ("gram", 1), ("column_sums", 1)])
def test_fixed_point_sums_do_not_hide_a_bad_term(gpu, kernel, position, bad):
    case = case_of(kernel)
    case.arguments[position][0, 0, 0] = bad
    (result,) = results(case, select_backend("cuda"))
    assert not np.isfinite(result[0]).all()
    assert np.isfinite(result[1]).all()


def test_coincident_points_have_a_finite_gradient(gpu):
    case = case_of("vecchia_gradient")
    features, sets, _ = case.arguments
    neighbour, point = sets[sets.min(axis=1) >= 0][0, [0, -1]]
    features[..., neighbour] = features[..., point]
    assert_parity([case])


def test_float32_holds_where_the_neighbours_explain_nearly_all_the_variance(gpu):
    case = case_of("vecchia_gradient", points=300)
    features, _, shared = case.arguments
    # A smooth field without noise, sampled very densely.
    features[:, layout.SHAPE_XX : layout.AMPLITUDE + 1] = np.array([[50.0], [0.0], [50.0], [10.0]])
    features[:, layout.NOISE] = 1e-8
    features[:, layout.RESIDUAL] = 1e-2 * np.sin(features[:, layout.PLAIN_X])
    shared[:] = 0.01, 0.0, 0.01, 1.0, 1.0, 1.0
    assert_parity([case], "float32")


def test_a_conditional_that_is_not_positive_definite_spoils_only_its_draw(gpu):
    case = case_of("vecchia_gradient")
    case.arguments[0][0, layout.NOISE, 7] = -50
    value = results(case, select_backend("cuda"))[0]
    assert np.isnan(value).tolist() == [True, False]


@pytest.mark.parametrize(
    "bad",
    [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[-1, 0], [0, 1]], [[0, 0], [0, 0]], [[1, np.nan], [np.nan, 1]]],
)
@pytest.mark.parametrize("block", [1, 2])
def test_a_failed_cholesky_is_marked(gpu, monkeypatch, bad, block):
    monkeypatch.setattr(dense, "_BLOCK", block)
    backend, matrices = select_backend("cuda"), np.array([bad, [[2.0, 1.0], [1.0, 2.0]]])
    log_determinants = results(Case("invert", (matrices,)), backend)[1]
    np.testing.assert_allclose(log_determinants, [np.nan, np.log(3)])
    for each in (backend, Backend()):
        assert np.isnan(each.to_host(each.cholesky(each.to_device(matrices[0])))).any()


@pytest.mark.parametrize("block", [7, 25, 60])
def test_the_blocked_inverse_is_as_accurate_as_lapacks(gpu, monkeypatch, block):
    monkeypatch.setattr(dense, "_BLOCK", block)
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 60, 60)))[0]
    spectrum = np.repeat([1e8, 1.0], [20, 40])
    matrices, expected = (rotations * spectrum**power @ rotations.swapaxes(1, 2) for power in (1, -1))
    inverses, log_determinants = results(Case("invert", (matrices,)), select_backend("cuda"))
    lapacks = results(Case("invert", (matrices,)), Backend())[0]
    assert np.abs(inverses - expected).max() < 10 * np.abs(lapacks - expected).max()
    np.testing.assert_allclose(log_determinants, np.log(spectrum).sum(), rtol=1e-8)


def test_the_inverse_wastes_few_operations_and_serves_all_draws_at_once(stand_in, monkeypatch):
    backend, order, calls = select_backend("cuda"), 70, []
    # Seven blocks, as for the paper's 1,600 bisquares.
    monkeypatch.setattr(dense, "_BLOCK", 10)
    for draws in (2, 5):
        matrices = backend.to_device(np.tile(np.eye(order) + 0.1, (draws, 1, 1)))
        stand_in.counts.clear()
        backend.kernels.invert(matrices)
        assert order**3 < stand_in.counts["flop"] / draws < 1.25 * order**3
        calls.append(stand_in.counts["calls"])
    assert calls[0] == calls[1]


@pytest.mark.parametrize("kernel", ["vecchia_gradient", "vecchia_weights", "warp_backward"])
def test_working_memory_stays_near_the_budget(stand_in, monkeypatch, kernel):
    backend = select_backend("cuda")
    case = next(c for c in kernel_cases(2000, draws=1, layers=40) if c.kernel == kernel).uploaded(backend)

    def working_memory(budget):
        monkeypatch.setattr(launch, "SCRATCH_BYTES", budget)
        before = stand_in.peak_memory = stand_in.memory
        kept = getattr(backend.kernels, kernel)(*case.arguments)
        return stand_in.peak_memory - before - sum(array.nbytes for array in kept)

    assert working_memory(10**9) > 4_000_000
    assert working_memory(1_000_000) < 1_300_000
