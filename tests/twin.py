"""A slow, dense twin of the model, written from its definition. It shares no code with pcgam."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import optimize, special, stats
from scipy.interpolate import BSpline


def bsplines(x, k, degree=3, at=None):
    step = np.ptp(x) / (k - degree)
    knots = x.min() + step * np.arange(-degree, k + 1)
    return BSpline.design_matrix(x if at is None else at, knots, degree, extrapolate=True).toarray()


def cyclic_bsplines(x, k, period):
    bump = BSpline.basis_element(np.arange(5), extrapolate=False)
    return np.nan_to_num(bump((x[:, None] * k / period - np.arange(k)) % k))


def structure(k, order=2):
    differences = np.diff(np.eye(k), order, axis=0)
    return differences.T @ differences


def cyclic_structure(k):
    shift = np.roll(np.eye(k), 1, axis=0)
    second = shift - 2 * np.eye(k) + shift.T
    return second.T @ second


def root_of_pinv(R):
    values, vectors = np.linalg.eigh(R)
    kept = values > 1e-9
    return vectors[:, kept] / np.sqrt(values[kept])


def residualise(Z, X, weights=1.0):
    root = np.sqrt(weights * np.ones(len(X)))[:, None]
    return Z - X @ np.linalg.lstsq(root * X, root * Z, rcond=None)[0]


@dataclass
class Smooth:
    """Columns whose coefficients are N(0, sd^2), beside a base model, and what d they give."""

    Z: np.ndarray
    base: np.ndarray
    lowest: int
    weights: object = 1.0

    def __post_init__(self):
        self.Z = residualise(self.Z, self.base)
        seen = residualise(self.Z, self.base, self.weights)
        self.eigenvalues = np.linalg.eigvalsh(seen.T * self.weights @ seen).clip(0)

    def edf(self, scale):
        signal = np.multiply.outer(np.square(scale), self.eigenvalues)
        return self.lowest + (signal / (1 + signal)).sum(axis=-1)

    def rate(self, U, alpha=0.01):
        log_scale = optimize.brentq(lambda t: self.edf(np.exp(t)) - U, -20, 12)
        return -np.log(alpha) / np.exp(log_scale)


def pspline(x, k, rows=1.0, weights=1.0, order=2):
    rows = (rows * np.ones(len(x)))[:, None]
    base = rows * (x - x.mean())[:, None] ** np.arange(order)
    return Smooth(rows * bsplines(x, k) @ root_of_pinv(structure(k, order)), base, order, weights)


def grid(*centres, count=60):
    """Log scales on a product grid, with the log of each cell's volume."""
    axes = [np.log(centre) + np.linspace(-11, 5, count) for centre in centres]
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    return points, len(axes) * np.log(16 / (count - 1))


def exponential(rate):
    """The log density of the log of an exponential variable."""
    return lambda log_value: np.log(rate) + log_value - rate * np.exp(log_value)


def gaussian_posterior(y, X, smooths, log_scales, log_prior, weights=1.0, sigmas=None):
    """Sum over scales and noise sds, with flat fixed effects and all coefficients integrated out.

    `log_prior(log_scales, log_sigma)` broadcasts to (scales, sigmas). Returns means and sds by
    name, and the log evidence up to the volume of a cell of scales.
    """
    n, noise = len(y), np.diag(1 / (weights * np.ones(len(y))))
    sigmas = y.std() * np.exp(np.linspace(-5, 2, 200)) if sigmas is None else np.array(sigmas)
    scales = np.exp(log_scales)
    kernels = np.array([smooth.Z @ smooth.Z.T for smooth in smooths]).reshape(-1, n, n)
    covariance = noise + np.tensordot(scales**2, kernels, 1)
    contrasts = np.linalg.svd(X)[0][:, np.linalg.matrix_rank(X) :]
    reduced = contrasts.T @ covariance @ contrasts
    P = contrasts @ np.linalg.solve(reduced, contrasts.T[None])
    log_weight = (
        -np.linalg.slogdet(reduced)[1][:, None] / 2
        - contrasts.shape[1] * np.log(sigmas)
        - (P @ y @ y)[:, None] / sigmas**2 / 2
        + log_prior(log_scales[:, :, None], np.log(sigmas))
    )
    mass = special.softmax(log_weight)
    link = y - P @ y @ noise
    spread = np.diag(noise) - np.einsum("sii->si", P) * np.diag(noise) ** 2
    edf = np.array([s.edf(scales[:, j]) for j, s in enumerate(smooths)]).reshape(-1, len(scales)).T
    by_scale = mass.sum(axis=1)
    mean, sd = moments(link, by_scale)
    return {
        "link": (mean, np.sqrt(sd**2 + mass @ sigmas**2 @ spread)),
        "edf": moments(edf, by_scale),
        "sigma": moments(sigmas, mass.sum(axis=0)),
    }, special.logsumexp(log_weight)


def moments(values, mass):
    mean = mass @ values
    return mean, np.sqrt(mass @ (values - mean) ** 2)


def importance_sample(log_density, start, seed=0, count=150_000):
    """Return points, their weights and the log evidence, from an adapted Student-t proposal."""
    rng = np.random.default_rng(seed)
    best = optimize.minimize(lambda point: -log_density(point[None])[0], start)
    mean, covariance = best.x, best.hess_inv
    # A search that ends on a rough gradient can leave an estimate that is flat in some direction.
    variances, directions = np.linalg.eigh(covariance)
    if variances[0] < 1e-9 * variances[-1]:
        covariance = directions * np.maximum(variances, 1e-2 * variances[-1]) @ directions.T
    for size in (10_000, 10_000, 10_000, 20_000, count):
        proposal = stats.multivariate_t(mean, covariance, df=6, seed=rng)
        points = proposal.rvs(size).reshape(size, -1)
        with np.errstate(all="ignore"):
            log_weight = np.nan_to_num(log_density(points), nan=-np.inf) - proposal.logpdf(points)
        mass = special.softmax(log_weight)
        mean = mass @ points
        covariance = 0.2 * covariance + 0.8 * (points - mean).T * mass @ (points - mean)
    kept = mass > 1e-14
    return points[kept], mass[kept], special.logsumexp(log_weight) - np.log(count)


def assert_agrees(draws, mean, sd, twin_ess=np.inf, precision=0.02):
    """Compare draws (chain, draw, ...) with a mean and sd, within Monte Carlo error."""
    draws = np.asarray(draws)

    def ess(values):
        return 1 / (1 / array_stats.ess(values, 0, 1, method="mean") + 1 / twin_ess)

    error = sd / np.sqrt(ess(draws))
    assert np.all(error < precision * sd), "too few effective draws for this test to mean anything"
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - mean) < 4.5 * error)
    squares = (draws - mean) ** 2
    error = squares.std(axis=(0, 1)) / np.sqrt(ess(squares))
    assert np.all(np.abs(squares.mean(axis=(0, 1)) - sd**2) < 4.5 * error)


def assert_fit_agrees(fit, exact, smooths=slice(None), **options):
    for name, (mean, sd) in exact.items():
        draws = fit.predict_draws(kind="link") if name == "link" else fit.posterior[name]
        if name == "edf":
            draws = draws[:, :, smooths]
        if np.any(sd > 0):
            assert_agrees(draws, mean, sd, **options)


def poisson_posterior(y, X, smooths, scales, seed=0, each=20):
    """Importance-sample a Poisson model with flat fixed effects, given `scales` from their prior.

    At each, the coefficients come from a Student-t around their mode. Returns the scales, the linear
    predictor and the weight of every point.
    """
    rng, df = np.random.default_rng(seed), 12
    columns = [np.broadcast_to(X, (len(scales), *X.shape))]
    columns += [scales[:, j, None, None] * smooth.Z for j, smooth in enumerate(smooths)]
    A = np.concatenate(columns, axis=2)
    width, At = A.shape[2], A.transpose(0, 2, 1)
    prior = np.diag(1.0 * (np.arange(width) >= X.shape[1]))
    eta = np.tile(np.log(y + 0.5), (len(A), 1))
    for _ in range(6):
        weights = np.exp(eta)
        precision = At * weights[:, None] @ A + prior
        mode = np.linalg.solve(precision, At @ (weights * eta + y - weights)[..., None])
        eta = (A @ mode)[..., 0]
    root = np.linalg.cholesky(precision).transpose(0, 2, 1)
    t = rng.standard_normal((len(A), width, each)) / np.sqrt(
        rng.chisquare(df, (len(A), 1, each)) / df
    )
    points = mode + np.linalg.solve(root, t)
    eta = A @ points
    log_weight = (y[:, None] * eta - np.exp(eta)).sum(axis=1) - (points * (prior @ points)).sum(
        axis=1
    ) / 2
    log_weight += (df + width) / 2 * np.log1p((t**2).sum(axis=1) / df)
    log_weight -= np.log(np.einsum("sii->si", root)).sum(axis=1, keepdims=True)
    mass = special.softmax(log_weight)
    return np.repeat(scales, each, axis=0), eta.transpose(0, 2, 1).reshape(-1, len(y)), mass
