"""Simulation-based calibration: with the truth drawn from the prior, its posterior rank is uniform.

The suite runs a small version. For a larger one: python tests/calibration.py 500
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import twin
from scipy import special, stats

import pcgam

N, K = 40, 7
SETTINGS = {
    "gaussian": {},
    "block": {"sampler": "block", "draws": 300},
    "noise by level": {"sigma": "~ factor(g)"},
    "student_t": {"family": "student_t"},
    "poisson": {"family": "poisson"},
    "negative_binomial": {"family": "negative_binomial"},
    "binomial": {"family": "binomial"},
    "cloglog": {"family": "binomial", "link": "cloglog"},
    "gamma": {"family": "gamma"},
    "beta": {"family": "beta"},
    "tweedie": {"family": "tweedie"},
    "zero_inflated_poisson": {"family": "zero_inflated_poisson"},
    "zero_inflated_negative_binomial": {"family": "zero_inflated_negative_binomial"},
}


def simulate(name, data, smooths, rng):
    """Draw parameters and a response from the prior; return what the posterior should recover."""
    family = SETTINGS[name].get("family", "gaussian")
    continuous, truth = family in ("gaussian", "student_t"), {}
    noise_sd, sigma = 1.0, rng.gamma(5, 1 / 2, 2 if name == "noise by level" else 1) ** -0.5
    if continuous:
        truth["sigma"], noise_sd = sigma[0], np.mean(sigma**-2) ** -0.5
    if family == "student_t":
        truth["nu"] = nu = stats.gamma.isf(
            rng.random() * stats.gamma.sf(1, 2, scale=10), 2, scale=10
        )
        noise_sd *= np.sqrt((nu + 3) / (nu + 1))
    # For counts, degrees of freedom depend on the response, so the prior is put on the sd.
    rates = [smooth.rate(5) if continuous else -np.log(0.01) / 2 for smooth in smooths]
    scales = rng.exponential(1 / np.array(rates))
    truth |= {"edf": smooths[0].edf(scales[0])} if continuous else {"tau": scales[0] ** -2}
    link = np.full(N, rng.normal(0.5, 0.6))
    for smooth, scale in zip(smooths, scales, strict=True):
        link += rng.normal(0.5, 0.6) * smooth.base[:, 1] + smooth.Z @ rng.normal(
            0, scale * noise_sd, K - 2
        )

    if continuous:
        noise = rng.standard_t(nu, N) if family == "student_t" else rng.normal(size=N)
        y = link + sigma[data.g % len(sigma)] * noise
    elif family == "binomial":
        y = rng.binomial(4, special.expit(link) if name == family else -np.expm1(-np.exp(link)))
    elif family == "tweedie":
        # Its prior is flat in the log dispersion, under which any truth has a nearly uniform rank.
        truth |= {
            "power": (power := rng.uniform(1.05, 1.95)),
            "dispersion": (dispersion := rng.uniform(0.5, 2)),
        }
        pieces = rng.poisson(np.exp((2 - power) * link) / dispersion / (2 - power))
        y = rng.gamma(
            pieces * (2 - power) / (power - 1),
            dispersion * (power - 1) * np.exp((power - 1) * link),
        )
    elif family.endswith("poisson"):
        y = rng.poisson(np.exp(link))
    else:
        truth["shape"] = shape = rng.exponential() ** -2
        if family == "beta":
            y = rng.beta(shape * special.expit(link), shape * special.expit(-link))
        else:
            y = rng.gamma(shape, np.exp(link) / shape)
            y = y if family == "gamma" else rng.poisson(y)
    if family.startswith("zero_inflated"):
        truth["zero"] = rng.random()
        y *= rng.random(N) > truth["zero"]
    return y, truth | {"curve": link[0]}


def p_values(name, count, seed=1, U=5):
    """Return, for each quantity, the Kolmogorov-Smirnov p-value of its ranks. U=5 is the true prior."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.random(N), "z": rng.random(N), "g": np.arange(N) % 2})
    smooths = [twin.pspline(data[column].values, K) for column in "xz"]
    options = {"draws": 100, "coef_prior": pcgam.normal(0.5, 0.6), "progress": False} | SETTINGS[
        name
    ]
    ranks = []
    while len(ranks) < count:
        y, truth = simulate(name, data, smooths, rng)
        at_an_end = y.min() < 1e-30 or (name == "beta" and y.max() > 1 - 1e-12)
        if np.ptp(y) == 0 or (name in ("gamma", "beta") and at_an_end):
            continue  # Refused by pcgam; choosing by the data alone leaves the ranks uniform.
        prior = f"U={U}" if "sigma" in truth else "prior=pc_sd(2)"
        noise = {"noise_prior": pcgam.gamma(5, 2)} if "sigma" in truth else {}
        response = "cbind(y, 4 - y)" if options.get("family") == "binomial" else "y"
        formula = f"{response} ~ s(x, k={K}, {prior}) + s(z, k={K}, {prior})"
        with (
            warnings.catch_warnings(action="ignore", category=pcgam.ConvergenceWarning),
            # This check is a second fit, which changes no draw and would double the time.
            mock.patch("pcgam.api.model.prior_conflict", return_value=""),
        ):
            fit = pcgam.gam(formula, data.assign(y=y), seed=rng, **options, **noise)
        draws = dict(fit.posterior) | {"curve": fit.predict_draws(data.head(1), kind="link")}
        ranks.append(
            {key: np.mean(np.atleast_3d(draws[key])[:, :, 0] < truth[key]) for key in truth}
        )
    return {
        key: stats.kstest(values, "uniform").pvalue for key, values in pd.DataFrame(ranks).items()
    }


if __name__ == "__main__":
    for name in sys.argv[2:] or SETTINGS:
        found = p_values(name, int(sys.argv[1]), seed=2)
        print(name, ", ".join(f"{key} p = {p:.3f}" for key, p in found.items()), flush=True)
