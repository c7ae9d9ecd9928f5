import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import per_entry
from modis_warp.engine.warps import RBF, SRRBF, Axial, Moebius, Warp
from modis_warp.engine.warps.interpolated import InterpolatedWarp
from modis_warp.engine.warps.rescaling import outline_knots, rescale
from modis_warp.errors import InputError
from tests.engine.checks import PAPER_UNITS, assert_gradient, block_parts, random_theta

UNITS = [
    (Axial(0), 2),
    (Axial(1, 7, 200.0), 2),
    (Axial(0), 1),
    (RBF((0.1, -0.2), 11.0), 2),
    (RBF((0.1,)), 1),
    (SRRBF(1), 2),
    (SRRBF(2), 2),
    (SRRBF(2), 1),
    (Moebius(), 2),
]


@pytest.mark.parametrize(("unit", "dimensions"), UNITS, ids=str)
def test_a_units_gradients_match_finite_differences(unit, dimensions):
    backend, rng = Backend(), np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (2, dimensions, 37))
    theta = random_theta([unit.block(dimensions)], rng, draws=2)
    loss = rng.normal(size=points.shape)
    to_points, to_theta = unit.forward(backend, points, 20, theta)[1](loss.copy())
    assert_gradient(
        lambda p: (unit.forward(backend, p, 20, theta)[0] * loss).sum(), points, to_points, step=1e-7
    )
    assert_gradient(lambda t: (unit.forward(backend, points, 20, t)[0] * loss).sum(), theta, to_theta)


def test_the_rescalings_gradient_passes_through_the_extremes():
    rng = np.random.default_rng(0)
    points, loss = rng.normal(size=(2, 2, 2, 15))
    rescaled, pullback = rescale(np, points, 6)
    np.testing.assert_allclose(rescaled[..., :6].min(axis=-1), -0.5)
    np.testing.assert_allclose(rescaled[..., :6].max(axis=-1), 0.5)
    assert_gradient(lambda p: (rescale(np, p, 6)[0] * loss).sum(), points, pullback(loss))


@pytest.mark.parametrize("lattice", [None, 9])
def test_the_93_layer_compositions_gradient(lattice):
    rng, warp = np.random.default_rng(0), Warp(Backend(), PAPER_UNITS, 2)
    mapping = InterpolatedWarp(warp, lattice) if lattice else warp
    points, loss = rng.uniform(-0.5, 0.5, (2, 50)), rng.normal(size=(2, 2, 50))
    theta = random_theta(warp.blocks, rng, draws=2)
    gradient = mapping.forward(points, theta)[1](loss)
    parts = block_parts(warp.blocks)
    assert_gradient(
        lambda t: (mapping.apply(points, t) * loss).sum(), theta, gradient, parts=parts, step=1e-7
    )


def test_the_fused_radial_kernel_equals_layers_applied_one_by_one():
    rng = np.random.default_rng(0)
    points = np.hstack([outline_knots(2), rng.uniform(-0.5, 0.5, (2, 30))])
    knots, theta = points.shape[1] - 30, rng.normal(-0.8, 1, 9)
    expected = points
    centres = [(x, y) for y in (-0.5, 0, 0.5) for x in (-0.5, 0, 0.5)]
    for centre, value in zip(centres, theta, strict=True):
        weight = (1 + np.exp(1.5) / 2) / (1 + np.exp(-value)) - 1
        offset = expected - np.array(centre)[:, None]
        expected = rescale(np, expected + weight * offset * np.exp(-8 * (offset**2).sum(axis=0)), knots)[0]
    np.testing.assert_allclose(
        SRRBF(1).forward(Backend(), points[None], knots, theta[None])[0][0], expected, atol=1e-12
    )


def test_interpolation_follows_the_exact_warp():
    rng, warp = np.random.default_rng(0), Warp(Backend(), (SRRBF(1), Moebius()), 2)
    points, theta = rng.uniform(-0.5, 0.5, (2, 200)), random_theta(warp.blocks, rng)
    np.testing.assert_allclose(
        InterpolatedWarp(warp, 41).apply(points, theta), warp.apply(points, theta), atol=2e-3
    )


def test_radial_and_moebius_units_start_as_the_identity():
    warp = Warp(Backend(), PAPER_UNITS[2:], 2)
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 20_000))
    np.testing.assert_allclose(
        warp.apply(points, per_entry(warp.blocks, "start")[None])[0], points, atol=1e-12
    )


def jacobian_determinants(warp, points, theta, step=1e-7):
    shifts = step * np.eye(len(points))[:, :, None]
    columns = [
        warp.apply(points + shift, theta)[0] - warp.apply(points - shift, theta)[0] for shift in shifts
    ]
    return np.linalg.det(np.array(columns).T / (2 * step))


@given(st.sampled_from(UNITS), st.integers(0, 10**6), st.floats(0.1, 3))
def test_every_unit_has_a_positive_jacobian(case, seed, spread):
    (unit, dimensions), rng = case, np.random.default_rng(seed)
    warp = Warp(Backend(), [unit], dimensions)
    # Many extreme layers in a row squeeze areas below what finite differences can resolve.
    spread = min(spread, 1.0) if unit == SRRBF(2) else spread
    theta = random_theta(warp.blocks, rng, spread=spread)
    assert (jacobian_determinants(warp, rng.uniform(-0.5, 0.5, (dimensions, 200)), theta) > 0).all()


@given(st.integers(0, 10**6))
def test_the_composition_has_a_positive_jacobian_and_stays_in_the_square(seed):
    rng, warp = np.random.default_rng(seed), Warp(Backend(), PAPER_UNITS, 2)
    points, theta = rng.uniform(-0.5, 0.5, (2, 200)), random_theta(warp.blocks, rng, spread=0.7)
    assert (jacobian_determinants(warp, points, theta) > 0).all()
    # Between two knots the outline can bulge a little past them.
    assert np.abs(warp.apply(points, theta)).max() < 0.53


def test_the_moebius_pole_stays_outside_for_huge_parameters():
    warp = Warp(Backend(), [Moebius()], 2)
    corners = np.array([[-0.5, -0.5, 0.5, 0.5], [-0.5, 0.5, -0.5, 0.5]])
    assert np.abs(warp.apply(corners, np.array([[0.0, 1e9, 1e9]]))).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("unit", [Moebius(), Axial(1), RBF((0.0, 0.0)), SRRBF(9), Axial(0, 5, -1.0)], ids=str)
def test_a_unit_that_cannot_warp_a_line_is_refused(unit):
    with pytest.raises(InputError):
        Warp(Backend(), [unit], 1)
