from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import per_entry
from modis_warp.engine.warps import RBF, SRRBF, Axial, Moebius, Warp
from modis_warp.engine.warps.composition import outline_knots
from modis_warp.engine.warps.interpolated import InterpolatedWarp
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
    # The gradient of the unit before it passes through this one's points, and its rescaling's extremes.
    before = RBF((0.2, 0.1)[:dimensions], 3.0)
    rng, warp = np.random.default_rng(0), Warp(Backend(), [before, unit], dimensions)
    points, loss = rng.uniform(-0.5, 0.5, (dimensions, 37)), rng.normal(size=(2, dimensions, 37))
    theta = random_theta(warp.blocks, rng, draws=2)
    gradient, parts = warp.forward(points, theta)[1](loss), block_parts(warp.blocks)
    assert_gradient(lambda t: (warp.apply(points, t) * loss).sum(), theta, gradient, parts=parts)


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


def plain_layers(unit, theta, dimensions):
    """The formulas of docs/mathematics.md, as functions of points (dimensions, count)."""

    def axial(points):
        along, weights = points[unit.axis], np.exp(theta)
        steps = expit(unit.steepness * (along - np.linspace(-0.5, 0.5, unit.sigmoids)[:, None]))
        return np.insert(np.delete(points, unit.axis, 0), unit.axis, weights @ np.vstack([along, steps]), 0)

    def moebius(points):
        z, p = points[0] + 1j * points[1], theta[1] + 1j * theta[2]
        u = np.exp(1j * theta[0]) * z / (1 + 1.3 * p / np.sqrt(1 + abs(p) ** 2) * z)
        return np.stack([u.real, u.imag])

    def radial(centre, sharpness, value, points):
        offset, weight = points - np.array(centre)[:, None], (1 + np.exp(1.5) / 2) * expit(value) - 1
        return points + weight * offset * np.exp(-sharpness * (offset**2).sum(axis=0))

    if isinstance(unit, RBF):
        return [partial(radial, unit.centre, unit.sharpness, theta[0])]
    if isinstance(unit, SRRBF):
        ticks = np.linspace(-0.5, 0.5, 3**unit.resolution)
        centres = zip(product(ticks, repeat=dimensions), theta, strict=True)
        return [partial(radial, centre[::-1], 2 * (len(ticks) - 1) ** 2, value) for centre, value in centres]
    return [axial if isinstance(unit, Axial) else moebius]


@pytest.mark.parametrize(
    ("unit", "dimensions"), [*UNITS, (Axial(0, 1), 2), (Axial(0, 3, 5000.0), 1)], ids=str
)
def test_the_fused_kernel_equals_layers_applied_one_by_one(unit, dimensions):
    rng, warp = np.random.default_rng(0), Warp(Backend(), [unit], dimensions)
    points, theta = rng.uniform(-0.6, 0.6, (dimensions, 30)), random_theta(warp.blocks, rng)
    expected = np.hstack([points, outline_knots(dimensions)])
    for layer in plain_layers(unit, theta[0], dimensions):
        moved = layer(expected)
        expected = (moved - moved[:, 30:].min(axis=1)[:, None]) / np.ptp(moved[:, 30:], axis=1)[:, None] - 0.5
    np.testing.assert_allclose(warp.apply(points, theta)[0], expected[:, :30], atol=1e-12)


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
