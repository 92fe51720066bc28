"""Serial noise against dense algebra on its whole covariance matrix."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import special, stats

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.dependence.serial import builder as serial


def correlation(data, rho, step=1.0):
    t, site = data.t.values, np.asarray(data.site)
    return rho ** (np.abs(t[:, None] - t) / step) * (site[:, None] == site)


def simulated(n=60, rho=0.6, seed=0):
    """Two series with gaps, in no order, with weights."""
    rng = np.random.default_rng(seed)
    t = np.concatenate([np.cumsum(rng.choice([1, 1, 1, 2, 3.5], n // 2)) for _ in "ab"])
    data = pd.DataFrame(
        {"t": t, "site": np.repeat(["a", "b"], n // 2), "w": rng.uniform(0.5, 2, n)}
    )
    noise = np.linalg.cholesky(correlation(data, rho)) @ rng.normal(size=n) / np.sqrt(data.w)
    data = data.assign(y=np.sin(6 * t / t.max()) + 0.5 * noise, g=rng.choice(["u", "v"], n))
    return data.sample(frac=1, random_state=seed).reset_index(drop=True)


def whitened_smooth(data, rho, k):
    """Return the map that makes the noise independent, and the smooth as it then is."""
    root = np.linalg.inv(np.linalg.cholesky(correlation(data, rho))) * np.sqrt(data.w.values)
    plain = twin.pspline(data.t.values, k)
    return root, twin.Smooth(root @ plain.Z, root @ plain.base, 2)


def test_the_posterior_is_that_of_quadrature():
    data, rhos = simulated(), (np.arange(40) + 0.5) / 40
    results, evidence = [], []
    for rho in rhos:
        root, smooth = whitened_smooth(data, rho, 8)
        log_scales, _ = twin.grid(1 / smooth.rate(5), count=50)
        prior = twin.exponential(smooth.rate(5))
        found, log_mass = twin.gaussian_posterior(
            root @ data.y, smooth.base, [smooth], log_scales, lambda s, _, p=prior: p(s[:, 0])
        )
        log_mass += (
            np.linalg.slogdet(root)[1] - np.linalg.slogdet(smooth.base.T @ smooth.base)[1] / 2
        )
        evidence.append(log_mass + stats.beta.logpdf(rho, 1, np.log(0.05) / np.log(0.2)))
        results.append(found)
    mass = special.softmax(evidence)
    formula = "y ~ s(t, k=8, U=5) + ar1(t, by=site, U=0.8, alpha=0.05)"
    fit = pcgam.gam(formula, data, weights="w", draws=2500, seed=1)
    twin.assert_agrees(fit.posterior["rho"], *twin.moments(rhos, mass))
    for name in ("edf", "sigma"):
        means, sds = (np.array([found[name][i] for found in results]) for i in (0, 1))
        mean, between = twin.moments(means, mass)
        twin.assert_agrees(fit.posterior[name], mean, np.sqrt(between**2 + mass @ sds**2))


@pytest.mark.parametrize("rho", [0.01, 0.37, 0.8, 0.999])
def test_the_bound_on_degrees_of_freedom_holds_at_every_rho(rho):
    data = simulated()
    plan = pcgam.Model("y ~ s(t, k=12, U=5) + ar1(t, by=site)", data, weights="w")._plan
    smooth, free = whitened_smooth(data, rho, 12)[1], np.array([[0, -np.log(-np.log(rho))]])
    log_sd = np.log([[-np.log(0.01) / smooth.rate(5)]]) - np.log1p(-(rho**2)) / 2
    tail = plan.smooth_priors[0].hyperprior.tail(log_sd + plan.noise.log(free) / 2, upper=True)
    assert tail == pytest.approx(0.01, rel=2e-4)
    assert plan.edf(log_sd, free) == pytest.approx(5, rel=2e-5)


@pytest.mark.parametrize("fewest", [3, 1000])
@pytest.mark.parametrize("chunk", [7, 2048])
def test_the_likelihood_is_the_multivariate_normal(fewest, chunk):
    data = simulated().assign(y=lambda d: d.y + 1e6, t=lambda d: 0.1 * d.t + 2000)
    with (
        patch.object(serial, "FEWEST_EVEN_PAIRS", fewest),
        patch("pcgam.design.design.CHUNK_ROWS", chunk),
    ):
        model = pcgam.Model("y ~ w + offset(t) + ar1(t, by=site)", data, weights="w", sigma="~ g")
    likelihood = posterior_of(model._plan).likelihood
    assert (likelihood.rows_visited < len(data)) == (fewest == 3)
    X, gaps = np.column_stack([np.ones(60), data.w - data.w.mean()]), []
    for slope, rho, sigma in ((0.3, 0.7, np.array([0.4, 0.9])), (-1, 0.2, np.array([2, 0.5]))):
        coefficients = np.array([[1e6 - 2002, slope]])
        free = np.r_[np.log(sigma * np.sqrt(1 - rho**2)), -np.log(-np.log(rho))][None]
        sd = sigma[1 * (data.g == "v")] / np.sqrt(data.w.values)
        covariance = correlation(data, rho, 0.1) * sd * sd[:, None]
        exact = stats.multivariate_normal.logpdf(
            data.y - data.t - X @ coefficients[0], cov=covariance
        )
        gaps.append(likelihood.value(coefficients, free) - exact)
        curvature = likelihood.curvature(coefficients, free, np.eye(2))
        assert_allclose(curvature, X.T @ np.linalg.solve(covariance, X), 1e-8)
    assert_allclose(*gaps, atol=1e-6, rtol=0)


@pytest.mark.slow
def test_censored_rows_in_a_series_match_data_augmentation():
    """The twin draws each hidden value in turn, and the rest on a grid, for many chains at once."""
    rng, data = (
        np.random.default_rng(3),
        simulated(30, 0.7, 2).assign(y=lambda d: d.y - np.sin(6 * d.t / d.t.max()) / 2),
    )
    low, high = np.quantile(data.y, [0.35, 0.85])
    lower = np.where(data.y < low, -np.inf, np.minimum(data.y, high))
    upper = np.where(data.y > high, np.inf, np.maximum(data.y, low))
    coarse = np.flatnonzero(lower == upper)[:3]
    lower[coarse], upper[coarse] = lower[coarse] - 0.2, upper[coarse] + 0.4
    hidden, rhos = np.flatnonzero(lower < upper), (np.arange(50) + 0.5) / 50
    Q = np.linalg.inv([correlation(data, rho) / np.sqrt(np.outer(data.w, data.w)) for rho in rhos])
    ones = Q.sum(axis=1)
    total = ones.sum(axis=1)
    P = Q - ones[:, :, None] * ones[:, None] / total[:, None, None]
    constant = (np.linalg.slogdet(Q)[1] - np.log(total)) / 2 + np.log(1 - rhos)
    y, kept = np.tile(np.clip(data.y, low, high), (1000, 1)), []
    for _ in range(160):
        squares = ((y @ P) * y).sum(axis=2).T
        pick = np.argmax(
            constant - 29 / 2 * np.log(squares) + rng.gumbel(size=squares.shape), axis=1
        )
        sigma = np.sqrt(squares[np.arange(1000), pick] / rng.chisquare(29, 1000))
        mean = rng.normal((ones[pick] * y).sum(axis=1) / total[pick], sigma / np.sqrt(total[pick]))
        for i in hidden:
            row = Q[pick, i]
            centre = y[:, i] - (row * (y - mean[:, None])).sum(axis=1) / row[:, i]
            sd = sigma / np.sqrt(row[:, i])
            ends = special.ndtr((np.array([[lower[i]], [upper[i]]]) - centre) / sd)
            y[:, i] = centre + sd * special.ndtri(rng.uniform(*ends))
        kept.append(np.column_stack([rhos[pick], np.log(sigma), y[:, hidden]]))
    kept = np.concatenate(kept[40:])
    table = data.assign(lower=lower, upper=upper)
    fit = pcgam.gam(
        "interval(lower, upper) ~ ar1(t, by=site)", table, weights="w", draws=2000, seed=1
    )
    found = np.dstack(
        [fit.posterior["rho"], np.log(fit.posterior["sigma"]), fit.posterior["imputed"]]
    )
    twin.assert_agrees(found, kept.mean(axis=0), kept.std(axis=0), twin_ess=15_000, precision=0.03)
    assert fit.posterior["censored_row"].values.tolist() == hidden.tolist()


@pytest.fixture(scope="module")
def fitted():
    data = simulated()
    return data, pcgam.gam(
        "y ~ s(t, k=8) + ar1(t, by=site)", data, weights="w", sigma="~ g", seed=1
    )


def dense_noise(fit, data):
    """Yield each draw's linear predictor and covariance."""
    links = fit.predict_draws(data, kind="link").values.reshape(-1, len(data))
    sds = fit.posterior["sigma"].sel(g=list(data.g)).values.reshape(links.shape) / np.sqrt(
        data.w.values
    )
    for link, sd, rho in zip(links, sds, fit.posterior["rho"].values.ravel(), strict=True):
        yield link, correlation(data, rho) * sd * sd[:, None]


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_each_row_is_scored_given_all_others(fitted):
    data, fit = fitted
    scores = fit.to_datatree(log_likelihood=True)["log_likelihood"]["y"].values[0]
    for found, (link, covariance) in zip(scores[:5], dense_noise(fit, data), strict=False):
        Q = np.linalg.inv(covariance)
        exact = stats.norm.logpdf(Q @ (data.y - link) / np.diag(Q), 0, np.diag(Q) ** -0.5)
        assert_allclose(found, exact, 1e-7)
    independent = pcgam.gam("y ~ s(t, k=8)", data, weights="w", sigma="~ g", seed=1)
    assert pcgam.compare({"independent": independent, "serial": fit}).index[0] == "serial"


@pytest.mark.parametrize("rows_at_once", [2, 1000])
@pytest.mark.slow
def test_new_observations_are_drawn_jointly_given_the_fitted_rows(fitted, rows_at_once):
    data, fit = fitted
    end = data.t[data.site == "a"].max()
    times = [end + 2, 10.3, end + 1, 10.2, -1, 5, 6]
    new = pd.DataFrame({"t": times, "site": list("aaaabcc"), "w": 2.0, "g": list("uvuvuvu")})
    with patch("pcgam.results.prediction.draws.chunk_rows", lambda _: rows_at_once):
        draws = fit.predict_draws(new, kind="observation").values.reshape(-1, 7)
    shocks, n = [], len(data)
    for draw, (link, K) in zip(draws, dense_noise(fit, pd.concat([data, new])), strict=True):
        gain = np.linalg.solve(K[:n, :n], K[:n, n:]).T
        root = np.linalg.cholesky(K[n:, n:] - gain @ K[:n, n:])
        shocks.append(np.linalg.solve(root, draw - link[n:] - gain @ (data.y - link[:n])))
    error = 4.5 / np.sqrt(len(shocks))
    assert_allclose(np.mean(shocks, axis=0), 0, atol=error)
    assert_allclose(np.cov(np.transpose(shocks)), np.eye(7), atol=1.4 * error)


def test_fitted_times_are_known_and_a_new_run_is_not(fitted):
    data, fit = fitted
    with pytest.warns(pcgam.DataWarning, match="leave newdata out"):
        assert_allclose(fit.predict(data, kind="observation")["upper"], data.y, 1e-9)
    draws = fit.predict_draws(kind="observation").values.reshape(-1, len(data))[:300]
    pairs = zip(draws, dense_noise(fit, data), strict=False)
    shocks = [np.linalg.solve(np.linalg.cholesky(K), draw - link) for draw, (link, K) in pairs]
    assert stats.kstest(np.ravel(shocks), "norm").pvalue > 1e-4


def test_residuals_are_the_innovations(fitted):
    data, fit = fitted
    ordered, residuals = data.sort_values(["site", "t"]), fit.residuals()
    median = fit.posterior[["rho", "sigma"]].median(["chain", "draw"])
    sd = median["sigma"].sel(g=list(ordered.g)).values / np.sqrt(ordered.w.values)
    root = np.linalg.cholesky(correlation(ordered, median["rho"].item()))
    exact = np.linalg.solve(root, residuals["response"].values[ordered.index] / sd)
    assert_allclose(residuals["quantile"].values[ordered.index], exact, 1e-8)
