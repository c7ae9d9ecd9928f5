"""The models that the paper compares itself with in one dimension (its section S1).

Each is called as ``model(locations, values, grid, seed)`` and returns ``(means, sds)``, both of shape
(components, len(grid)): an equally weighted Gaussian mixture for the noise-free process. All have mean zero
and starting values that suit locations in [-0.5, 0.5] and values of order one.

The runs are far shorter than the paper's, which took hours to days, and one setting serves every process.
Each docstring says what was cut; the mixtures have 50 components. Needs JAX, from the ``benchmark`` extra.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from scipy import linalg, optimize

jax.config.update("jax_enable_x64", True)

Mixture = tuple[np.ndarray, np.ndarray]

COMPONENTS = 50
FREQUENCIES = 24
RFF_STEPS = 2000
PILOT_STEPS = 1000
SLICE_STEPS = 150
SLICE_BURN_IN = 50
SPARSE_STEPS = 1500
HIDDEN_INDUCING_POINTS = 35
TOP_INDUCING_POINTS = 25


def matern_gp(locations: np.ndarray, values: np.ndarray, grid: np.ndarray, seed: int) -> Mixture:
    """A stationary Matern 3/2 process, by maximum likelihood. Exact, so `seed` plays no part."""

    def covariance(logs, first):
        distance = np.sqrt(3) * np.abs(first[:, None] - locations) / np.exp(logs[1])
        return np.exp(logs[0]) * (1 + distance) * np.exp(-distance)

    def loss(logs):
        return -_log_density(covariance(logs, locations), np.exp(logs[2]), values)

    start = np.log([values.var(), 0.1, 0.1 * values.var()])
    logs = optimize.minimize(loss, start, method="L-BFGS-B", bounds=[(-12, 6)] * 3).x
    variance, _, noise = np.exp(logs)
    return _mixture([_krige(covariance(logs, locations), covariance(logs, grid), variance, noise, values)])


def dgp_rff(locations: np.ndarray, values: np.ndarray, grid: np.ndarray, seed: int) -> Mixture:
    """Two hidden layers of random Fourier features, by stochastic variational inference.

    48 features a layer, 2,000 steps and one draw a step, where the paper has 256, 50,000 and 25. To converge
    in so few, the hidden layers start as the identity and the top layer's weights are integrated out.
    """
    frequencies, fitted = _fit_rff(locations, values, seed, hidden_layers=2, steps=RFF_STEPS)

    @jax.jit
    def predict(draw):
        features = _top_features(frequencies, fitted, jnp.concatenate([locations, grid]), draw)
        seen, wanted = features[: len(values)], features[len(values) :]
        return _predict_linear(seen, wanted, jnp.exp(fitted["log_noise"]), values)

    draws = np.random.default_rng(seed).standard_normal((COMPONENTS, *fitted["means"].shape))
    return _mixture([predict(draw) for draw in draws])


def dgp_full(locations: np.ndarray, values: np.ndarray, grid: np.ndarray, seed: int) -> Mixture:
    """One full-rank hidden layer, by elliptical slice sampling.

    As in the paper, the covariance parameters are fixed by a Fourier-feature fit with one hidden layer. The
    chain starts from that fit's warp, has the top layer integrated out, and takes 150 steps where the paper
    takes 5,000. It explores the neighbourhood of its start and should not be taken as converged.
    """
    generator = np.random.default_rng(seed)
    frequencies, pilot = _fit_rff(locations, values, seed, hidden_layers=1, steps=PILOT_STEPS)
    hidden_kernel, top_kernel = np.asarray(pilot["kernels"])
    noise, count = float(jnp.exp(pilot["log_noise"])), len(values)

    # The hidden layer at the data and on the grid is root @ white, with white standard normal.
    points = np.concatenate([locations, grid])
    spectrum, vectors = linalg.eigh(_squared_exponential(np, hidden_kernel, points, points))
    root = (vectors * np.sqrt(np.abs(spectrum)))[:, spectrum > 1e-12 * spectrum[-1]]
    start = _features(frequencies[0], hidden_kernel, locations) @ pilot["means"][0]
    white = np.asarray(_ridge(root[:count], start))

    def log_likelihood(white):
        warped = root[:count] @ white
        return _log_density(_squared_exponential(np, top_kernel, warped, warped), noise, values)

    chain, height = [], log_likelihood(white)
    for _ in range(SLICE_STEPS):
        white, height = _elliptical_slice(white, height, log_likelihood, generator)
        chain.append(white)

    components = []
    for step in np.linspace(SLICE_BURN_IN, SLICE_STEPS - 1, COMPONENTS).astype(int):
        warped = root @ chain[step]
        joint = _squared_exponential(np, top_kernel, warped, warped[:count])
        components.append(_krige(joint[:count], joint[count:], np.exp(top_kernel[0]), noise, values))
    return _mixture(components)


def dgp_sparse(locations: np.ndarray, values: np.ndarray, grid: np.ndarray, seed: int) -> Mixture:
    """One jittered hidden layer, with inducing points in both layers, by the closed-form variational bound.

    1,500 Adam steps where the paper takes 5,000. Always 35 and 25 evenly spaced inducing points: the paper
    chose those for its second process, and 10 and 3 for its first, by their scores.
    """
    count = len(values)
    hidden_knots = jnp.linspace(locations.min(), locations.max(), HIDDEN_INDUCING_POINTS)

    def top_knots(fitted):
        return jnp.linspace(fitted["means"].min(), fitted["means"].max(), TOP_INDUCING_POINTS)

    def loss(fitted, _key):
        hidden_kernel, top_kernel = fitted["kernels"]
        means, variances = fitted["means"], jnp.exp(2 * fitted["log_sds"])
        jitter, noise = jnp.exp(fitted["log_jitter"]), jnp.exp(fitted["log_noise"])

        features = _inducing_features(hidden_kernel, hidden_knots, locations)
        gram = features.T @ features
        hidden = _linear_evidence(gram, features.T @ means, jitter, means)
        hidden -= (count * jnp.exp(hidden_kernel[0]) - jnp.trace(gram) + variances.sum()) / (2 * jitter)

        features, gram = _expected_features(top_kernel, top_knots(fitted), means, variances)
        top = _linear_evidence(gram, features.T @ values, noise, values)
        top -= (count * jnp.exp(top_kernel[0]) - jnp.trace(gram)) / (2 * noise)
        return -(hidden + top + fitted["log_sds"].sum())

    start = {
        "kernels": jnp.log(jnp.array([[0.1, 0.02], [values.var(), 0.01]])),
        "means": jnp.asarray(locations),
        "log_sds": jnp.full(count, np.log(0.005)),
        "log_jitter": jnp.log(0.005**2),
        "log_noise": jnp.log(0.1 * values.var()),
    }
    # The means must move by less than the jitter at a step, or the bound drowns in the optimiser's noise.
    rates = dict.fromkeys(start, 0.02) | {"means": 0.002}
    fitted = _adam(loss, start, rates, SPARSE_STEPS, seed)

    def through_layer(kernel, knots, inputs, outputs, noise, new_inputs):
        seen, wanted = (_inducing_features(kernel, knots, at) for at in (inputs, new_inputs))
        mean, sd = _predict_linear(seen, wanted, noise, outputs)
        return mean, sd**2 + jnp.maximum(jnp.exp(kernel[0]) - (wanted**2).sum(axis=1), 0)

    @jax.jit
    def predict(draw):
        hidden_kernel, top_kernel = fitted["kernels"]
        jitter, noise = jnp.exp(fitted["log_jitter"]), jnp.exp(fitted["log_noise"])
        warped = fitted["means"] + jnp.exp(fitted["log_sds"]) * draw[:count]
        mean, variance = through_layer(hidden_kernel, hidden_knots, locations, warped, jitter, grid)
        warped_grid = mean + jnp.sqrt(variance + jitter) * draw[count:]
        mean, variance = through_layer(top_kernel, top_knots(fitted), warped, values, noise, warped_grid)
        return mean, jnp.sqrt(variance)

    draws = np.random.default_rng(seed).standard_normal((COMPONENTS, count + len(grid)))
    return _mixture([predict(draw) for draw in draws])


COMPARATORS = {"DGPfull": dgp_full, "DGPRFF": dgp_rff, "DGPsparse": dgp_sparse, "GP": matern_gp}


def _mixture(components) -> Mixture:
    means, sds = zip(*components, strict=True)
    return np.array(means), np.array(sds)


def _squared_exponential(xp, kernel, first, second):
    """variance * exp(-distance^2 / alpha), with kernel = (log variance, log alpha), in NumPy or JAX."""
    # The floor keeps far pairs from becoming denormal numbers, on which a factorisation crawls.
    return xp.exp(kernel[0] - xp.minimum((first[:, None] - second) ** 2 / xp.exp(kernel[1]), 60.0))


def _log_density(covariance, noise, values):
    """Gaussian log density of noisy values, less its constant."""
    factor = linalg.cholesky(covariance + noise * np.eye(len(values)), lower=True, check_finite=False)
    white = linalg.solve_triangular(factor, values, lower=True, check_finite=False)
    return -white @ white / 2 - np.log(factor.diagonal()).sum()


def _krige(covariance, cross, variance, noise, values):
    weights = linalg.solve(covariance + noise * np.eye(len(values)), cross.T, assume_a="pos").T
    return weights @ values, np.sqrt(np.maximum(variance - (weights * cross).sum(axis=1), 0))


def _elliptical_slice(state, height, log_likelihood, generator):
    """One step for a standard normal prior. Returns the new state and its log likelihood."""
    other = generator.standard_normal(state.shape)
    floor = height - generator.exponential()
    angle = generator.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while True:
        proposal = state * np.cos(angle) + other * np.sin(angle)
        if (height := log_likelihood(proposal)) > floor:
            return proposal, height
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = generator.uniform(low, high)


def _linear_evidence(gram, projection, noise, values):
    """Log density of values = F w + noise, w standard normal, from F'F and F'values; less its constant."""
    factor = jnp.linalg.cholesky(jnp.eye(len(gram)) + gram / noise)
    white = solve_triangular(factor, projection / noise, lower=True)
    misfit = values @ values / noise - white @ white
    return -(misfit + len(values) * jnp.log(noise)) / 2 - jnp.log(factor.diagonal()).sum()


def _predict_linear(seen, wanted, noise, values):
    """Mean and sd of wanted @ w in the same model."""
    factor = jnp.linalg.cholesky(jnp.eye(seen.shape[1]) + seen.T @ seen / noise)
    half = solve_triangular(factor, wanted.T, lower=True)
    return half.T @ solve_triangular(factor, seen.T @ values / noise, lower=True), jnp.linalg.norm(
        half, axis=0
    )


def _ridge(features, target):
    return jnp.linalg.solve(features.T @ features + 1e-4 * jnp.eye(features.shape[1]), features.T @ target)


def _features(frequencies, kernel, inputs):
    """Sines and cosines whose inner product approximates the squared-exponential covariance."""
    phase = inputs[:, None] * frequencies * jnp.sqrt(2 / jnp.exp(kernel[1]))
    return jnp.sqrt(jnp.exp(kernel[0]) / len(frequencies)) * jnp.hstack([jnp.cos(phase), jnp.sin(phase)])


def _top_features(frequencies, fitted, inputs, draw):
    for layer, weights in enumerate(fitted["means"] + jnp.exp(fitted["log_sds"]) * draw):
        inputs = _features(frequencies[layer], fitted["kernels"][layer], inputs) @ weights
    return _features(frequencies[-1], fitted["kernels"][-1], inputs)


def _fit_rff(locations, values, seed, hidden_layers, steps):
    frequencies = np.random.default_rng([seed, 1]).standard_normal((hidden_layers + 1, FREQUENCIES))
    kernels = jnp.log(jnp.array([[0.1, 0.02]] * hidden_layers + [[values.var(), 0.01]]))
    means = jnp.array(
        [_ridge(_features(each, kernels[0], locations), locations) for each in frequencies[:-1]]
    )

    def loss(fitted, key):
        features = _top_features(frequencies, fitted, locations, jax.random.normal(key, means.shape))
        noise = jnp.exp(fitted["log_noise"])
        divergence = (fitted["means"] ** 2 + jnp.exp(2 * fitted["log_sds"])) / 2 - fitted["log_sds"]
        return divergence.sum() - _linear_evidence(features.T @ features, features.T @ values, noise, values)

    start = {
        "kernels": kernels,
        "means": means,
        "log_sds": jnp.full(means.shape, -5.0),
        "log_noise": jnp.log(0.1 * values.var()),
    }
    # Log standard deviations that grow faster than the means settle would wash the warp out.
    rates = dict.fromkeys(start, 0.02) | {"log_sds": 0.005}
    return frequencies, _adam(loss, start, rates, steps, seed)


def _whitener(kernel, knots):
    covariance = _squared_exponential(jnp, kernel, knots, knots)
    identity = jnp.eye(len(knots))
    factor = jnp.linalg.cholesky(covariance + 1e-6 * jnp.exp(kernel[0]) * identity)
    return solve_triangular(factor, identity, lower=True)


def _inducing_features(kernel, knots, inputs):
    return _squared_exponential(jnp, kernel, inputs, knots) @ _whitener(kernel, knots).T


def _expected_features(kernel, knots, means, variances):
    """E[F] and E[F'F] for F = `_inducing_features` at independent Gaussian inputs and evenly spaced knots."""
    variance, alpha = jnp.exp(kernel)

    def expected_bump(centres, width):
        widened = width + 2 * variances[:, None]
        return jnp.sqrt(width / widened) * jnp.exp(-((means[:, None] - centres) ** 2) / widened)

    # Two bumps multiply to one of half the width at their midpoint, and even knots have few midpoints.
    index = jnp.arange(len(knots))
    at_midpoints = expected_bump(jnp.linspace(knots[0], knots[-1], 2 * len(knots) - 1), alpha / 2).sum(axis=0)
    overlap = variance**2 * jnp.exp(-((knots[:, None] - knots) ** 2) / (2 * alpha))
    whitener = _whitener(kernel, knots)
    gram = whitener @ (overlap * at_midpoints[index[:, None] + index]) @ whitener.T
    return variance * expected_bump(knots, alpha) @ whitener.T, gram


def _adam(loss, start, rates, steps, seed):
    """Minimise loss(parameters, key), with a rate for each named parameter that falls linearly to zero."""
    position, unravel = ravel_pytree(start)
    rate, _ = ravel_pytree({name: jnp.full_like(start[name], rates[name]) for name in start})
    gradient_of = jax.grad(lambda flat, key: loss(unravel(flat), key))

    def advance(step, state):
        position, first, second = state
        gradient = gradient_of(position, jax.random.fold_in(jax.random.key(seed), step))
        first, second = 0.9 * first + 0.1 * gradient, 0.99 * second + 0.01 * gradient**2
        direction = first / (1 - 0.9**step) / (jnp.sqrt(second / (1 - 0.99**step)) + 1e-8)
        return position - rate * (1 - step / steps) * direction, first, second

    zeros = jnp.zeros_like(position)
    return unravel(jax.lax.fori_loop(1, steps + 1, advance, (position, zeros, zeros))[0])
