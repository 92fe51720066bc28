"""Simulated data, and one model for every family and kind of term, shared by the tests of `Fit`."""

import contextlib
import functools
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd

import pcgam
from pcgam.samplers import ensemble
from pcgam.samplers.ensemble import Ensemble

# A path of four regions, one of them without rows, a separate pair, and an island.
GRAPH = {
    "r0": ["r1"], "r1": ["r0", "r2"], "r2": ["r1", "r3"], "r3": ["r2"],
    "r4": ["r5"], "r5": ["r4"], "r6": [],
}  # fmt: skip

CASES = {
    "by factor": ("y ~ g + s(x, by=g, k=10)", {}),
    "by number": ("y ~ s(x, k=10) + s(x, by=z, k=8)", {}),
    "cyclic": ("y ~ s(hour, period=24, k=8) + s(x, k=10)", {}),
    "dates": ("y ~ s(when, k=10) + g", {}),
    "groups": ("y ~ s(x, k=10) + (1 | site/g) + (0 + z | site)", {}),
    "surface": ("y ~ s(x, k=10) + te(x, z, k=5)", {}),
    "surface by": ("y ~ te(x, z, by=flag, k=4)", {}),
    "space-time": ("y ~ te(x, z, hour, k=4)", {}),
    "map": ("y ~ x + mrf(region, graph=graph)", {"context": {"graph": GRAPH}}),
    "parametric": ("y ~ g * x + poly(z, 2) + g:flag + scale(hour)", {}),
    "shared line": ("y ~ x + s(x, k=10) + s(x, by=g, k=8)", {}),
    "no intercept": ("y ~ 0 + g + s(x, U=2)", {}),
    "log": ("log(positive) ~ s(log(x), k=10) + g", {"weights": "exposure"}),
    "noise by level": ("y ~ s(x, by=g, k=10)", {"sigma": "~ g"}),
    "random curves": ("y ~ s(x, k=8) + (s(x, k=5) | site)", {}),
    "shared": ("y ~ s(x, by=g, k=8, shared=TRUE) + (1 | g)", {}),
    "correlated": ("y ~ s(hour, k=6) + (x + z | site)", {}),
    "isotropic": ("y ~ s(x, z, k=12, by=flag)", {}),
    "serial": ("y ~ s(x, k=8) + (1 | site) + ar1(when, by=g)", {}),
    "censored": ("censored(y, left=y < 0.5) ~ g + s(x, k=8)", {}),
    "serial, censored": ("censored(y, right=y > 2) ~ s(x, k=8) + ar1(hour)", {}),
    "smooth sigma": (["y ~ s(x, k=8)", "sigma ~ s(z, k=5) + flag + (1 | site)"], {}),
    "gamma": ("censored(pmax(positive, 1), left=positive < 1) ~ s(x, k=8)", {"family": "gamma"}),
    "beta": (["expit(y) ~ s(x, k=6)", "shape ~ z"], {"family": "beta"}),
    "tweedie": ("count * exposure ~ s(x, k=6)", {"family": "tweedie"}),
    "zero inflated": (
        ["count * flag ~ s(x, k=6)", "zero ~ s(z, k=5)"],
        {"family": "zero_inflated_poisson"},
    ),
    "student_t": ("y ~ g + s(x, k=8)", {"family": "student_t"}),
    "poisson": ("count ~ s(x, k=8) + offset(log(exposure))", {"family": "poisson"}),
    "negative_binomial": ("count ~ s(x, k=8)", {"family": "negative_binomial"}),
    "bernoulli": ("answer ~ s(x, by=flag, k=6)", {"family": "bernoulli"}),
    "binomial": ("cbind(wins, losses) ~ s(x, k=8)", {"family": "binomial"}),
}


def simulated(n=240, seed=0):
    rng = np.random.default_rng(seed)
    x, z, hour = rng.uniform(1, 7, n), rng.normal(2, 1, n), rng.uniform(0, 24, n)
    g, site = rng.integers(3, size=n), rng.integers(8, size=n)
    eta = np.sin(x) + 0.4 * g + 0.3 * z + rng.normal(0, 0.3, 8)[site]
    exposure, trials = rng.uniform(1, 3, n), rng.integers(3, 12, n)
    wins = rng.binomial(trials, 1 / (1 + np.exp(-np.sin(x))))
    y = eta + rng.normal(0, 0.3, n)
    columns = {
        "x": x,
        "z": z,
        "hour": hour,
        "when": pd.Timestamp("2021-03-01", tz="Europe/Rome") + pd.to_timedelta(10 * x, "D"),
        "g": np.array(["a", "b", "c"])[g],
        "site": [f"s{each}" for each in site],
        "region": rng.choice(["r0", "r1", "r3", "r4", "r5", "r6"], n),
        "flag": rng.random(n) < 0.5,
        "exposure": exposure,
        "y": y,
        "positive": np.exp(y),
        "count": rng.poisson(exposure * np.exp(1 + np.sin(x))),
        "answer": np.where(rng.random(n) < 1 / (1 + np.exp(-2 * np.sin(x))), "yes", "no"),
        "wins": wins,
        "losses": trials - wins,
    }
    return pd.DataFrame(columns, index=np.arange(n)[::-1] + 100)


DATA = simulated()


def short_fit(formula, data=DATA, draws=100, **options):
    """Fit with too few draws to pass the convergence check, for identities that hold draw by draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcgam.ConvergenceWarning)
        return pcgam.gam(formula, data, draws=draws, chains=2, seed=1, **options)


@contextlib.contextmanager
def in_haste():
    """Leave out the pilot and the thinning, which a test of the draws' arithmetic does not need."""

    def no_pilot(self, kernel, state, recent):
        return *kernel.finished(state, recent, self), 1.0

    with patch.object(Ensemble, "_pilot", no_pilot), patch.object(ensemble, "_MOST_RESTARTS", 1):
        yield


def hasty_fit(*arguments, **options):
    with in_haste():
        return short_fit(*arguments, **options)


@functools.cache
def case(name):
    formula, options = CASES[name]
    return hasty_fit(formula, **options)
