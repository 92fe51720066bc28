"""Censored responses against importance sampling of a likelihood written with SciPy."""

import numpy as np
import pandas as pd
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import stats

import pcgam
from pcgam.families.censored import Censored
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.families.student_t import StudentT


def simulated(n=50):
    rng = np.random.default_rng(1)
    x, w, limit = rng.random(n), rng.uniform(0.5, 2, n), rng.choice([-0.6, -0.1], n)
    y = np.sin(5 * x) + 0.4 * rng.standard_t(5, n) / np.sqrt(w)
    lower = np.where(y < limit, -np.inf, np.minimum(y, 1.1))
    upper = np.where(y > 1.1, np.inf, np.maximum(y, limit))
    coarse = (lower == upper) & (np.arange(n) % 4 == 0)
    lower[coarse], upper[coarse] = np.floor(y[coarse]), np.ceil(y[coarse])
    return pd.DataFrame({"x": x, "w": w, "lower": lower, "upper": upper})


def log_likelihood(noise, data):
    with np.errstate(divide="ignore"):
        mass = np.log(noise.cdf(data.upper.values) - noise.cdf(data.lower.values))
    return np.where(data.lower == data.upper, noise.logpdf(data.lower.values), mass)


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
@pytest.mark.slow
def test_the_posterior_is_that_of_the_twin(family):
    data, heavy = simulated(), family == "student_t"
    smooth = twin.pspline(data.x.values, 5, weights=data.w.values)
    X, prior = np.hstack([smooth.base, smooth.Z]), twin.exponential(smooth.rate(4))

    def log_density(points):
        log_scale, log_sigma, free = points[:, 5:6], points[:, 6:7], points[:, 7:]
        eta, sd, nu = (
            points[:, :5] @ X.T,
            np.exp(log_sigma) / np.sqrt(data.w.values),
            1 + np.exp(free),
        )
        noise = stats.t(nu, eta, sd) if heavy else stats.norm(eta, sd)
        curve_sd = np.exp(log_scale + log_sigma) * (np.sqrt((nu + 3) / (nu + 1)) if heavy else 1)
        total = log_likelihood(noise, data).sum(axis=1) + prior(log_scale[:, 0])
        total += stats.norm.logpdf(points[:, 2:5], 0, curve_sd).sum(axis=1)
        return total + (stats.gamma.logpdf(nu, 2, scale=10) + free).sum(axis=1)

    start = np.r_[np.zeros(5), 2, -0.5, [2.0] * heavy]
    points, mass, _ = twin.importance_sample(log_density, start, count=40_000)
    exact = {
        "link": twin.moments(points[:, :5] @ X.T, mass),
        "sigma": twin.moments(np.exp(points[:, 6]), mass),
        "edf": twin.moments(smooth.edf(np.exp(points[:, 5])), mass),
    } | ({"nu": twin.moments(1 + np.exp(points[:, 7]), mass)} if heavy else {})
    formula = "interval(lower, upper) ~ s(x, k=5, U=4)"
    fit = pcgam.gam(formula, data, family=family, weights="w", draws=2000, seed=1)
    twin.assert_fit_agrees(fit, exact, twin_ess=1 / (mass @ mass), precision=0.03)

    eta, sd = (
        fit.predict_draws(kind="link").values[0, 0],
        fit.posterior["sigma"].values[0, 0] / np.sqrt(data.w),
    )
    noise = stats.t(fit.posterior["nu"].values[0, 0], eta, sd) if heavy else stats.norm(eta, sd)
    (scores,) = fit.to_datatree(log_likelihood=True)["log_likelihood"].values()
    assert_allclose(scores.values[0, 0], log_likelihood(noise, data), 1e-7, 1e-12)


@pytest.mark.parametrize(
    ("family", "exact"),
    [(Gaussian("gaussian"), stats.norm()), (StudentT("student_t"), stats.t(30))],
)
def test_probabilities_keep_their_digits_far_into_either_tail(family, exact):
    lower, upper = np.array([[-np.inf, 30, 25, -26], [-30, np.inf, 26, -25]])
    obs = Observations(np.zeros(4), lower=lower, upper=upper)
    found = Censored(family).log_density(
        obs, np.zeros((1, 4)), {"sigma": np.ones((1, 1)), "nu": np.full((1, 1), 30)}
    )
    assert_allclose(found[0], np.log([exact.sf(30)] * 2 + [exact.sf(25) - exact.sf(26)] * 2), 1e-9)
