"""Both Gaussian samplers against quadrature."""

import warnings

import numpy as np
import pandas as pd
import pytest
import twin
from scipy import special, stats

import pcgam

N = 36
RUNS = {"auto": {"draws": 5000}, "block": {"draws": 1500, "chains": 40}}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x = rng.random(N)
    z = x + rng.normal(0, 0.08, N)
    g = np.tile(["a", "b"], N // 2)
    y = np.sin(5 * x) + 0.5 * (g == "b") + rng.normal(0, 0.4, N)
    return pd.DataFrame({"x": x, "z": z, "g": g, "w": rng.uniform(0.2, 5, N), "y": y})


def fit(formula, data, sampler, **options):
    with warnings.catch_warnings():
        if sampler == "block":
            # Many short chains put R-hat over 1.01 by construction. The comparison checks ESS.
            warnings.simplefilter("ignore", pcgam.ConvergenceWarning)
        return pcgam.gam(formula, data, sampler=sampler, seed=1, **RUNS[sampler], **options)


def pc_posterior(data, smooths, bounds, extra=(), **options):
    rates = [smooth.rate(U) for smooth, U in zip(smooths, bounds, strict=True)]
    points, log_cell = twin.grid(*(1 / rate for rate in rates))
    X = np.column_stack([*(smooth.base for smooth in smooths), *extra])

    def log_prior(log_scales, log_sigma):
        return sum(twin.exponential(rate)(log_scales[:, j]) for j, rate in enumerate(rates))

    exact, evidence = twin.gaussian_posterior(
        data.y.values, X, smooths, points, log_prior, **options
    )
    return exact, evidence + log_cell


@pytest.mark.parametrize("sampler", RUNS)
def test_one_smooth(data, sampler):
    exact, _ = pc_posterior(data, [twin.pspline(data.x.values, 10)], [6])
    twin.assert_fit_agrees(fit("y ~ s(x, k=10, U=6)", data, sampler), exact, precision=0.03)


def test_more_splines_than_rows_and_third_differences(data):
    exact, _ = pc_posterior(data, [twin.pspline(data.x.values, 45, order=3)], [9])
    twin.assert_fit_agrees(fit("y ~ s(x, k=45, order=3, U=9)", data, "auto"), exact)


def test_correlated_covariates(data):
    assert data.x.corr(data.z) > 0.95
    smooths = [twin.pspline(data[name].values, 10) for name in "xz"]
    exact, _ = pc_posterior(data, smooths, [7, 7], [data.g == "b"])
    twin.assert_fit_agrees(fit("y ~ g + s(x, k=10, U=7) + s(z, k=10, U=7)", data, "auto"), exact)


@pytest.mark.parametrize("sampler", RUNS)
def test_a_curve_per_level_with_weights(data, sampler):
    smooths = [
        twin.pspline(data.x.values, 8, data.g.values == level, data.w.values) for level in "ab"
    ]
    exact, _ = pc_posterior(data, smooths, [5, 5], weights=data.w.values)
    result = fit("y ~ s(x, by=g, k=8, U=5)", data, sampler, weights="w")
    twin.assert_fit_agrees(result, exact, precision=0.05)


@pytest.mark.parametrize("sampler", RUNS)
def test_known_sigma(data, sampler):
    exact, _ = pc_posterior(data, [twin.pspline(data.x.values, 8)], [5], sigmas=[0.3])
    del exact["sigma"]
    result = fit("y ~ s(x, k=8, U=5)", data, sampler, sigma=0.3)
    twin.assert_fit_agrees(result, exact)
    assert (result.posterior["sigma"] == 0.3).all()


@pytest.mark.parametrize("sampler", RUNS)
@pytest.mark.slow
def test_a_gamma_prior_beside_the_pc_prior_with_a_noise_prior(data, sampler):
    smooths = [twin.pspline(data[name].values, 8) for name in "xw"]
    rate = smooths[1].rate(4)

    def log_prior(log_scales, log_sigma):
        log_tau = -2 * (log_scales[:, 0] + log_sigma)
        on_tau = stats.gamma.logpdf(np.exp(log_tau), 2, scale=1 / 0.3) + log_tau
        on_noise = stats.gamma.logpdf(np.exp(-2 * log_sigma), 3, scale=1 / 0.2) - 2 * log_sigma
        return on_tau + on_noise + twin.exponential(rate)(log_scales[:, 1])

    X = np.column_stack([smooth.base for smooth in smooths])
    exact, _ = twin.gaussian_posterior(
        data.y.values, X, smooths, twin.grid(5, 1 / rate, count=70)[0], log_prior
    )
    formula = "y ~ s(x, k=8, prior=gamma(2, 0.3)) + s(w, k=8, U=4)"
    result = fit(formula, data, sampler, noise_prior=pcgam.gamma(3, 0.2))
    twin.assert_fit_agrees(result, exact, precision=0.05)


def test_a_basis_that_interpolates_under_a_prior_that_ignores_the_noise(data):
    few = data.head(12)
    smooth = twin.pspline(few.x.values, 30)

    def log_prior(log_scales, log_sigma):
        on_noise = stats.gamma.logpdf(np.exp(-2 * log_sigma), 1, scale=1 / 5e-4) - 2 * log_sigma
        return twin.exponential(-np.log(0.01) / 2)(log_scales[:, 0] + log_sigma) + on_noise

    points, _ = twin.grid(10, count=300)
    exact, _ = twin.gaussian_posterior(few.y.values, smooth.base, [smooth], points, log_prior)
    result = fit("y ~ s(x, prior=pc_sd(2))", few, "auto", noise_prior=pcgam.gamma(1, 5e-4))
    twin.assert_fit_agrees(result, exact)


def test_no_smooth_is_the_textbook_t_posterior(data):
    X = np.column_stack([np.ones(N), data.g == "b", data.x + 100])
    best, (squares,), *_ = np.linalg.lstsq(X, data.y, rcond=None)
    sd = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * squares / (N - 3 - 2))
    twin.assert_agrees(fit("y ~ g + I(x + 100)", data, "auto").posterior["coef"], best, sd)


@pytest.mark.parametrize("sampler", RUNS)
def test_a_normal_prior_applies_to_coefficients_in_the_users_units(data, sampler):
    smooth, y = twin.pspline(data.x.values, 8), data.y.values
    X = np.column_stack([np.ones(N), 10 * data.z + 3, data.x - data.x.mean()])
    log_scales = twin.grid(1 / smooth.rate(5), count=200)[0][:, 0]
    prior = 0.2**2 * X @ X.T
    covariances = (
        0.4**2 * (np.eye(N) + np.exp(2 * log_scales)[:, None, None] * (smooth.Z @ smooth.Z.T))
        + prior
    )
    centred = y - X.sum(axis=1) * 0.5
    densities = [stats.multivariate_normal.logpdf(centred, cov=each) for each in covariances]
    mass = special.softmax(densities + twin.exponential(smooth.rate(5))(log_scales))
    gains = 0.2**2 * X.T @ np.linalg.inv(covariances)
    mean, between = twin.moments(0.5 + gains @ centred, mass)
    within = mass @ (0.2**2 * (1 - np.einsum("sii->si", gains @ X)))
    result = fit(
        "y ~ I(10 * z + 3) + s(x, k=8, U=5)",
        data,
        sampler,
        sigma=0.4,
        coef_prior=pcgam.normal(0.5, 0.2),
    )
    twin.assert_agrees(result.posterior["coef"], mean, np.sqrt(between**2 + within), precision=0.03)


@pytest.mark.parametrize("curvature", [0, 0.2, 0.45])
def test_bayes_factor_matches_quadrature(data, curvature):
    noise = np.random.default_rng(5).normal(0, 0.4, N)
    data = data.assign(y=data.x + curvature * np.sin(6 * data.x) + 0.3 * np.sin(data.w) + noise)
    smooths = [twin.pspline(data[name].values, 10) for name in "xw"]
    _, full = pc_posterior(data, smooths, [6, 6])
    without = [pc_posterior(data, [smooths[1 - j]], [6], [smooths[j].base])[1] for j in (0, 1)]
    model = pcgam.Model("y ~ s(x, k=10, U=6) + s(w, k=10, U=6)", data)
    tables = [model.fit(seed=seed).summary().smooths for seed in range(8)]
    assert not any(table["bayes_factor_is_bound"].any() for table in tables)
    logs = np.log([table["bayes_factor"] for table in tables])
    assert np.all(stats.sem(logs) < 0.03)
    assert np.all(np.abs(logs.mean(axis=0) - (full - np.array(without))) < 6 * stats.sem(logs))


def test_a_huge_bayes_factor_is_given_as_a_true_bound(data):
    smooth = twin.pspline(data.x.values, 10)
    _, full = pc_posterior(data, [smooth], [6])
    _, line = twin.gaussian_posterior(
        data.y.values, smooth.base, [], np.zeros((1, 0)), lambda *_: 0
    )
    row = pcgam.gam("y ~ s(x, k=10, U=6)", data, seed=1).summary().smooths.iloc[0]
    assert row["bayes_factor_is_bound"]
    assert 10 < row["bayes_factor"] <= np.exp(full - line)
