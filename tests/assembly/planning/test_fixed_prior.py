"""The default prior on the fixed effects of counts and events, and conflicts with a user's."""

import numpy as np
import pandas as pd
import pytest
import twin
from fit_cases import short_fit
from scipy import optimize, special

import pcgam
from pcgam.assembly.propriety.separation import find_separation

RUN = {"draws": 3000, "seed": 1, "progress": False}


def flat_posterior(X, log_rows):
    """Means and sds under a flat prior, by importance sampling in orthonormal coordinates."""
    Q, R = np.linalg.qr(X)
    start = Q.T @ np.ones(len(X))
    points, mass, _ = twin.importance_sample(lambda u: log_rows(u @ Q.T).sum(axis=1), start)
    return *twin.moments(np.linalg.solve(R, points.T).T, mass), 1 / np.sum(mass**2)


def test_trends_by_calendar_year_are_those_of_a_flat_prior():
    year, b = np.tile(np.arange(1991.0, 2011), 2), np.repeat([0, 1], 20)
    y = np.random.default_rng(1).poisson(9 * np.exp((0.08 * b - 0.04) * (year - 2000)))
    X = np.column_stack([np.ones(40), b, year, year**2, b * year])
    data = {"year": year, "b": b == 1, "y": y}
    fit = pcgam.gam("y ~ b * year + I(year^2)", data, family="poisson", **RUN)
    twin.assert_agrees(fit.posterior["coef"], *flat_posterior(X, lambda eta: y * eta - np.exp(eta)))
    assert fit.summary().notes == []


def test_a_steep_response_to_a_skewed_dose_is_that_of_a_flat_prior():
    dose, k = np.array([0, 0.5, 1, 2, 4, 50, 5000]), np.array([1, 2, 8, 24, 30, 30, 30])
    fit = pcgam.gam("cbind(k, 30 - k) ~ dose", {"dose": dose, "k": k}, family="binomial", **RUN)
    level, slope = np.meshgrid(np.linspace(-8, 0, 400), np.linspace(0.1, 6, 400))
    eta = level[..., None] + slope[..., None] * dose
    mass = special.softmax((k * eta + 30 * special.log_expit(-eta)).sum(axis=2)).ravel()
    exact = twin.moments(np.column_stack([level.ravel(), slope.ravel()]), mass)
    twin.assert_agrees(fit.posterior["coef"], *exact)
    assert fit.summary().notes == []


def test_separation_has_the_posterior_that_quadrature_gives():
    treated = np.arange(30) < 10
    y = np.where(treated, 1, np.arange(30) % 3 == 0)
    data, typical = {"t": 1.0 * treated, "y": y}, special.logit((y + y.mean()) / 2).mean()

    def log_density(others, ours, vague_sd):
        mean_square = ((ours - typical) ** 2 + 2 * (others - typical) ** 2) / 3
        rows = (
            10 * special.log_expit(ours) + y[10:].sum() * others + 20 * special.log_expit(-others)
        )
        return rows - mean_square / vague_sd**2 / 2 - (ours - typical) ** 2 / 5**2 / 2

    vague_sd = 10.0
    for _ in range(5):
        mode = optimize.minimize(lambda p, sd=vague_sd: -log_density(*p, sd), [0, 0]).x - typical
        vague_sd = 10 * np.sqrt((mode[1] ** 2 + 2 * mode[0] ** 2) / 3)
    assert mode[1] < 5
    others, ours = np.meshgrid(np.linspace(-5, 4, 500), np.linspace(-3, 35, 500))
    mass = special.softmax(log_density(others, ours, vague_sd)).ravel()
    exact = twin.moments(np.column_stack([others.ravel(), (ours - others).ravel()]), mass)
    fit = pcgam.gam("y ~ t", data, family="bernoulli", **RUN)
    twin.assert_agrees(fit.posterior["coef"], *exact)
    (note,) = fit.summary().notes
    assert "separation" in note and "10 rows" in note and "along 't'." in note
    with pytest.raises(pcgam.DataError, match="separation"):
        pcgam.Model("y ~ t", data, family="bernoulli", coef_prior="flat")


def test_complete_separation_respects_the_bound_that_the_data_set():
    data = {"dose": [0, 1, 2, 3, 1e4], "k": [0, 0, 50, 50, 50]}
    fit = pcgam.gam("cbind(k, 50 - k) ~ dose", data, family="binomial", seed=1)
    chance = fit.predict(point="median")["estimate"].values
    assert chance[1] < 0.02 and chance[2] > 0.98


@pytest.mark.parametrize("mean", [2, 1e9])
@pytest.mark.parametrize("empty", "ac")
def test_a_level_of_zeros_is_separated_whatever_its_name_and_the_other_counts(mean, empty):
    g = np.repeat(list("abc"), 12)
    y = np.random.default_rng(0).poisson(mean * (g != empty))
    fit = short_fit("y ~ g", {"g": g, "y": y}, family="poisson")
    assert "separation: the response in 12 rows" in " ".join(fit.summary().notes)
    assert fit.predict({"g": [empty]}, point="median")["estimate"] < 0.05


def test_the_separated_rows_are_those_that_a_linear_programme_finds():
    rng, outcomes = np.random.default_rng(3), set()
    for _ in range(40):
        data = pd.DataFrame({"x": rng.normal(size=14), "z": rng.integers(3, size=14) // 2})
        data["y"] = 1 * (rng.logistic(size=14) < 2 * data.x + 2 * data.z)
        if data.nunique().min() < 2:
            continue
        # Maximise the sum of t, where 0 <= t <= 1 and each t is at most its row's margin.
        margins = (2 * data.y.values[:, None] - 1) * np.column_stack(
            [np.ones(14), data[["x", "z"]]]
        )
        bounds = [(None, None)] * 3 + [(0, 1)] * 14
        best = optimize.linprog(
            np.r_[0, 0, 0, -np.ones(14)],
            np.hstack([-margins, np.eye(14)]),
            np.zeros(14),
            bounds=bounds,
        )
        plan = pcgam.Model("y ~ x + z", data, family="bernoulli")._plan
        found = find_separation(plan.rows(), plan.fixed, plan.mean.gram)
        expected = best.x[3:] > 0.5
        assert list(found.rows if found else np.zeros(14, bool)) == list(expected)
        outcomes.add((expected.any(), expected.all()))
    assert len(outcomes) == 3


@pytest.mark.parametrize(
    ("formula", "family", "sd"),
    [
        ("y ~ x", "gaussian", 1),  # the noise grows to make room for the prior
        ("y ~ x + (1 | g)", "gaussian", 1),  # and here the groups' sd does
        ("y ~ x", "poisson", 0.01),
    ],
)
def test_a_prior_in_conflict_with_the_data_is_named(formula, family, sd):
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=60), "g": np.arange(60) % 5, "y": rng.poisson(400, 60)}
    with pytest.warns(pcgam.DataWarning, match=r"coef_prior=normal.* conflicts .* Intercept is"):
        fit = short_fit(formula, data, family=family, coef_prior=pcgam.normal(0, sd))
    notes = " ".join(fit.summary().notes)
    assert "conflicts" in notes and "overdispersion" not in notes
    agreeing = short_fit(formula, data, family=family, coef_prior=pcgam.normal(0, 1000))
    assert "conflicts" not in " ".join(agreeing.summary().notes)


def test_a_tight_prior_that_the_data_allow_is_no_conflict():
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=30), "y": rng.normal(size=30)}
    fit = pcgam.gam("y ~ x", data, coef_prior=pcgam.normal(0, 0.01), seed=1)
    assert fit.summary().notes == []


def test_separation_of_every_row_by_many_terms_is_announced_and_its_advice_works():
    rng = np.random.default_rng(0)
    names = [f"x{number}" for number in range(10)]
    table = pd.DataFrame(rng.normal(size=(60, 10)), columns=names)
    table["y"] = 1 * (table.sum(axis=1) > 0)
    formula = f"y ~ {' + '.join(names)}"
    with pytest.warns(pcgam.DataWarning, match=r"many minutes.*coef_prior=pcgam.normal\(0, 1\)"):
        pcgam.Model(formula, table, family="bernoulli")
    # Warnings are errors here, so this also converges and reports no conflict with the prior.
    fit = pcgam.gam(formula, table, family="bernoulli", coef_prior=pcgam.normal(0, 1), seed=1)
    assert (fit.summary().fixed["estimate"][names] > 0).all()
