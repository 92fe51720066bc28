"""The quadratic's gradient, single precision and threads leave the posterior as it is."""

import warnings

import numpy as np
import pandas as pd
import pytest
import twin
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import pcgam
from pcgam import threads
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.likelihoods.single_precision import SinglePrecision

RUN = {"seed": 1, "progress": False}
WIDE = pcgam.normal(0, 1000)


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    x, exposure = np.sort(rng.random(n)), rng.uniform(0.5, 2, n)
    columns = {
        "x": 2000 + x,
        "exposure": exposure,
        "w": rng.integers(1, 4, n),
        "m": rng.integers(1, 6, n),
    }
    columns["count"] = rng.poisson(exposure * np.exp(np.sin(5 * x)))
    columns["hits"] = rng.binomial(columns["m"], special.expit(np.sin(5 * x)))
    return pd.DataFrame(columns)


def level_rates(data, **options):
    """With a flat prior on its log, a level's rate is Gamma(events, rows)."""
    fit = pcgam.gam(
        "y ~ 0 + g", data, family="poisson", coef_prior=WIDE, draws=2000, **RUN, **options
    )
    events, rows = (data.groupby("g").y.agg(name).values for name in ("sum", "size"))
    mean, sd = special.digamma(events) - np.log(rows), np.sqrt(special.polygamma(1, events))
    twin.assert_agrees(fit.posterior["coef"], mean, sd, precision=0.05)
    return fit.sample_stats.attrs


def test_a_rare_level_among_many_rows_keeps_its_skew():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat(["a", "b", "c"], [6000, 6000, 30])})
    data["y"] = np.r_[rng.poisson(1, 6000), rng.poisson(5e4, 6000), 1, 1, np.zeros(28)]
    settings = level_rates(data)
    assert (settings["gradient"], settings["hard_rows"]) == ("quadratic", 30)


def test_many_tiny_levels(gradient):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": [f"g{i % 12:02}" for i in range(36)], "y": 3 + rng.poisson(2, 36)})
    assert level_rates(data)["gradient"] == gradient


def test_separation_among_many_rows_agrees_with_quadrature(gradient):
    data = pd.DataFrame(
        {"g": np.repeat(["a", "b"], [3000, 40]), "y": np.r_[np.arange(3000) % 3 == 0, np.zeros(40)]}
    )
    fit = pcgam.gam(
        "y ~ 0 + g", data, family="bernoulli", coef_prior=pcgam.normal(0, 4), draws=2000, **RUN
    )
    grid = np.linspace(-25, 5, 30_001)[:, None]
    log_density = [1000, 0] * grid + [3000, 40] * special.log_expit(-grid) - grid**2 / 32
    mass = special.softmax(log_density, axis=0)
    mean = (mass * grid).sum(axis=0)
    twin.assert_agrees(
        fit.posterior["coef"],
        mean,
        np.sqrt((mass * (grid - mean) ** 2).sum(axis=0)),
        precision=0.05,
    )
    assert fit.sample_stats.attrs["gradient"] == gradient


@pytest.mark.parametrize(("n", "expected"), [(30, "exact"), (5000, "quadratic")])
def test_the_gradient_is_chosen_by_the_rows(n, expected):
    fit = pcgam.gam("count ~ s(x, k=8)", table(n), family="poisson", **RUN)
    assert fit.sample_stats.attrs["gradient"] == expected


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ s(x) + offset(log(exposure))", "poisson"),
        ("cbind(hits, m - hits) ~ s(x)", "binomial"),
    ],
)
def test_single_precision_follows_the_likelihood(formula, family):
    posterior = posterior_of(pcgam.Model(formula, table(30_000), family=family, weights="w")._plan)
    rows, rng = posterior.independent_rows, np.random.default_rng(0)
    centre = posterior.transform[:, : len(posterior.start)] @ posterior.start
    points = centre + 0.03 * rng.normal(size=(8, len(centre)))
    quick, exact = (
        SinglePrecision(rows.family, list(rows.chunks), centre)(points),
        rows.value(points, np.zeros((8, 0))),
    )
    assert exact.std() > 10
    assert_allclose(quick - quick.mean(), exact - exact.mean(), atol=0.005)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial"])
@pytest.mark.slow
def test_the_draws_do_not_depend_on_the_number_of_threads(family, monkeypatch):
    data, fits = table(45_000), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        with warnings.catch_warnings(action="ignore", category=pcgam.ConvergenceWarning):
            fits.append(
                pcgam.gam("count ~ s(x) + s(exposure)", data, family=family, draws=50, **RUN)
            )
    for name, values in fits[0].posterior.items():
        assert_array_equal(values, fits[1].posterior[name])


def test_the_environment_can_lower_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.thread_count() == 1


def test_noise_by_level_visits_no_row():
    data = table(5000)
    plan = pcgam.Model("exposure ~ s(x)", data, sigma="~ factor(w)")._plan
    assert posterior_of(plan).likelihood.rows_visited == 0
