"""Latent processes against dense twins that share no code with them. All tables are simulated."""

import numpy as np
import pandas as pd
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import interpolate, special, stats

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of

RNG = np.random.default_rng(4)
TIMES = np.cumsum(RNG.choice([1.0, 1.0, 1.0, 0.3, 4.0], 14))
PANEL = pd.DataFrame({"t": np.tile(TIMES, 3), "g": np.repeat(list("abc"), 14)})
PANEL = PANEL.sample(36, random_state=1).assign(x=RNG.normal(size=36), w=RNG.uniform(20, 60, 36))
PANEL["y"] = 500 + PANEL.x + np.sin(PANEL.t / 2) + RNG.normal(0, 0.7, 36)
PANEL["count"] = RNG.poisson(np.exp(PANEL.y - 499))
PANEL["below"] = PANEL.y < 499.3
PANEL["amount"] = np.exp(PANEL.y - 500)


def correlation(data, rho, by=None):
    """Return (points, rows, rows) for the process along t, with the median gap as its step."""
    series = data[by].to_numpy(dtype=object) if by else np.zeros(len(data))
    gaps = np.concatenate([np.diff(np.unique(t)) for _, t in data.t.groupby(series)])
    steps = np.abs(data.t.values[:, None] - data.t.values) / np.median(gaps)
    return rho[:, None, None] ** steps * (series[:, None] == series)


@pytest.mark.parametrize(
    ("noise", "weights"),
    [
        ("ar1(t, latent=TRUE)", "w"),
        ("ar1(t, latent=TRUE) + ar1(t, by=g)", None),
        ("ar1(t, latent=TRUE) + ar1(t, by=g, latent=TRUE)", None),
    ],
)
@pytest.mark.slow
def test_gaussian_noise_in_several_parts(noise, weights):
    has_plain = "ar1(t, by=g)" in noise
    has_second = noise.count("latent") == 2
    columns = np.column_stack([np.ones(36), PANEL.x])
    relative_sd = np.sqrt(PANEL.w.median() / PANEL.w.values) if weights else np.ones(36)

    # The shares and the rhos come from their priors, so that the weights are bounded. The columns are
    # for the rows' own noise, and then for each process.
    rng = np.random.default_rng(0)
    count, n_parts = 30_000, 2 + has_second
    shares = rng.dirichlet(np.ones(n_parts), count)
    rhos = rng.beta(1, 2, (count, n_parts))
    of_rows = correlation(PANEL, rhos[:, 0], "g") if has_plain else np.eye(36)[None]
    parts = [of_rows * np.outer(relative_sd, relative_sd), correlation(PANEL, rhos[:, 1])]
    if has_second:
        parts.append(correlation(PANEL, rhos[:, 2], "g"))
    covariance = sum(shares[:, i, None, None] * part for i, part in enumerate(parts))

    # The coefficients and the total variance are integrated out.
    precision = np.linalg.inv(covariance)
    gram = columns.T @ precision @ columns
    means = np.linalg.solve(gram, (columns.T @ precision @ PANEL.y.values)[:, :, None])[:, :, 0]
    rest = PANEL.y.values - means @ columns.T
    squares = np.einsum("pi,pij,pj->p", rest, precision, rest)
    log_determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(gram)[1]
    mass = special.softmax(-(34 * np.log(squares) + log_determinants) / 2)
    ess = 1 / (mass @ mass)
    totals = squares / rng.chisquare(34, count)
    log_sds = np.log(totals[:, None] * shares) / 2
    slope_variances = totals * np.linalg.inv(gram)[:, 1, 1]

    posterior = pcgam.gam(f"y ~ x + {noise}", PANEL, weights=weights, seed=1).posterior
    typical_sigma = posterior["sigma"] / (np.sqrt(PANEL.w.median()) if weights else 1)
    pairs = [
        (np.log(typical_sigma), log_sds[:, 0]),
        (np.log(posterior["latent_sd"][:, :, 0]), log_sds[:, 1]),
        (posterior["latent_rho"][:, :, 0], rhos[:, 1]),
    ]
    if has_plain:
        pairs.append((posterior["rho"], rhos[:, 0]))
    if has_second:
        pairs.append((np.log(posterior["latent_sd"][:, :, 1]), log_sds[:, 2]))
        pairs.append((posterior["latent_rho"][:, :, 1], rhos[:, 2]))
    for draws, values in pairs:
        twin.assert_agrees(draws, *twin.moments(values, mass), ess, precision=0.05)
    mean, between = twin.moments(means[:, 1], mass)
    sd = np.sqrt(between**2 + mass @ slope_variances)
    twin.assert_agrees(posterior["coef"].sel(coefficient="x"), mean, sd, ess, precision=0.05)


def test_counts_against_draws_from_the_prior():
    """With so few counts, the prior of the path is itself a good enough proposal."""
    data = pd.DataFrame(
        {"t": [0, 1, 1, 2, 5, 6.0], "y": [0, 1, 2, 4, 0, 1], "e": [1, 1, 2, 1, 3, 1]}
    )
    rng = np.random.default_rng(0)
    count = 600_000
    sd = rng.exponential(3 / np.log(100), count)
    rho = rng.beta(1, 2, count)
    level = rng.normal(0, 1, count)
    path = [rng.normal(size=count)]
    for gap in np.diff(data.t):
        path.append(rho**gap * path[-1] + np.sqrt(1 - rho ** (2 * gap)) * rng.normal(size=count))
    path = sd * np.array(path)
    log_likelihood = stats.poisson.logpmf(data.y, data.e.values * np.exp(level + path).T).sum(
        axis=1
    )
    mass = special.softmax(log_likelihood)

    posterior = pcgam.gam(
        "y ~ 1 + offset(log(e)) + ar1(t)",
        data,
        family="poisson",
        coef_prior=pcgam.normal(0, 1),
        draws=4000,
        seed=1,
    ).posterior
    for draws, values in [
        (posterior["coef"][:, :, 0], level),
        (posterior["latent_sd"][:, :, 0], sd),
        (posterior["latent_rho"][:, :, 0], rho),
        (posterior["latent_path"][:, :, 2], path[3]),
    ]:
        twin.assert_agrees(draws, *twin.moments(values, mass), 1 / (mass @ mass), precision=0.04)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + ar1(t, latent=TRUE)", {"weights": "w", "sigma": "~ g"}),
        ("y ~ x + ar1(t, latent=TRUE)", {"sigma": 0.5}),
        (["y ~ x + ar1(t, latent=TRUE)", "sigma ~ x + offset(x)"], {}),
        ("censored(y, left=below) ~ x + ar1(t, latent=TRUE) + ar1(t, by=g)", {}),
        ("y ~ x + ar1(t, by=g) + ar1(t)", {"family": "student_t"}),
        ("count ~ x + ar1(t, by=g) + ar1(t)", {"family": "negative_binomial"}),
        (["amount ~ x + ar1(t)", "shape ~ x"], {"family": "gamma"}),
    ],
)
def test_gradients_are_those_of_the_density(formula, options):
    posterior = posterior_of(pcgam.Model(formula, PANEL, **options)._plan)
    likelihood = posterior.likelihood
    rng = np.random.default_rng(0)
    coefficients = posterior.transform @ posterior.start
    point = np.r_[coefficients, posterior.free_start] + rng.normal(0, 0.2, (2, 1))
    point += rng.normal(0, 0.2, point.shape)

    def value(at):
        free = at[:, len(coefficients) :]
        return likelihood.value(at[:, : len(coefficients)], free) + likelihood.free_prior(free)[0]

    free = point[:, len(coefficients) :]
    found, by_coefficients, by_free = likelihood.gradient(point[:, : len(coefficients)], free, True)
    prior, by_prior = likelihood.free_prior(free)
    steps = 1e-5 * np.eye(point.shape[1])
    differences = np.transpose([(value(point + h) - value(point - h)) / 2e-5 for h in steps])
    assert_allclose(found + prior, value(point))
    assert_allclose(np.hstack([by_coefficients, by_free + by_prior]), differences, 1e-4, 1e-4)


def test_a_walker_that_diverges_leaves_the_others_alone():
    posterior = posterior_of(pcgam.Model("count ~ x + ar1(t)", PANEL, family="poisson")._plan)
    coefficients = np.tile(posterior.transform @ posterior.start, (3, 1))
    free = np.tile(posterior.free_start, (3, 1))
    free[1] = 1e4
    with np.errstate(all="ignore"):
        values, _, by_free = posterior.likelihood.gradient(coefficients, free, True)
    assert not np.isfinite(values[1]) and np.isfinite(by_free[[0, 2]]).all()
    assert values[0] == values[2]


def test_degrees_of_freedom_count_only_what_the_noise_leaves():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"t": np.tile(np.arange(60.0), 4)})
    shared = np.linalg.cholesky(0.6 ** np.abs(data.t.values[:60, None] - data.t.values[:60]))
    data["y"] = 2 * np.sin(data.t / 8) + np.tile(shared @ rng.normal(size=60), 4)
    data["y"] += rng.normal(0, 0.5, 240)
    posterior = pcgam.gam("y ~ s(t, k=12) + ar1(t, latent=TRUE)", data, seed=1).posterior

    knots = 59 * (np.arange(16) - 3) / 9
    basis = interpolate.BSpline.design_matrix(data.t.values, knots, 3).toarray()
    differences = np.diff(np.eye(12), 2, axis=0)
    draws = posterior.isel(chain=0, draw=slice(0, None, 10)).squeeze(["latent", "smooth"])
    traces = []
    for sigma, sd, rho, tau in zip(
        *(draws[name].values for name in ("sigma", "latent_sd", "latent_rho", "tau")), strict=True
    ):
        covariance = sigma**2 * np.eye(240) + sd**2 * correlation(data, np.array([rho]))[0]
        gram = basis.T @ np.linalg.solve(covariance, basis)
        traces.append(np.trace(np.linalg.solve(gram + tau * differences.T @ differences, gram)))
    assert_allclose(draws["edf"].mean(), np.mean(traces), rtol=0.15)


@pytest.mark.slow
def test_stations_that_are_visited_on_different_days_converge():
    """No two neighbouring times are then in one series, and a poor guide sent rho to 1."""
    formula = "censored(log(phosphate)) ~ station + s(date) + s(date, period=365.25, k=12)"
    noise = "ar1(date, by=station) + ar1(date, latent=TRUE)"
    fit = pcgam.gam(f"{formula} + {noise}", pcgam.datasets.load("creek"), seed=1)
    assert not fit.sample_stats["diverging"].any()
    assert fit.summary().noise["ess_bulk"].min() > 1000
