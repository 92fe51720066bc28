"""Monotone curves, against importance sampling from their prior. Simulated data."""

import fit_cases
import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from results_twin_terms import flat, open_splines
from scipy import optimize, special

import pcgam

RNG = np.random.default_rng(21)
X = 50 + 10 * RNG.uniform(size=40) ** 2
NOISE = RNG.normal(size=40)
AT = np.array([50.5, 52, 55, 58, 59.5])


def exact_posterior(y, sign, k=7, U=4.0, count=2_000_000):
    """Return draws from the prior of the curve at AT, and their weights, for a noise sd of one."""
    rng = np.random.default_rng(0)
    basis = open_splines(X, X, k)
    differences = np.diff(np.eye(k), n=2, axis=0)
    gram = basis.T @ basis

    def edf(log_scale):
        penalty = differences.T @ differences * np.exp(-2 * log_scale)
        return np.trace(np.linalg.solve(gram + penalty, gram))

    scale_at_bound = np.exp(optimize.brentq(lambda log: edf(log) - U, -8, 8))
    scales = rng.exponential(scale_at_bound / -np.log(0.01), count)
    wiggles = scales[:, None] * rng.standard_normal((count, k - 2)) @ np.linalg.pinv(differences).T
    lines = np.column_stack([np.ones(k), np.arange(k)])
    wiggles -= wiggles @ (lines @ np.linalg.pinv(basis @ lines) @ basis).T
    unit_line = np.arange(k) / np.std(basis @ np.arange(k))
    size = 3 * max(y.std(), abs(np.polyfit(X, y, 1)[0]) * X.std())
    latent = wiggles + rng.normal(0, size, (count, 1)) * unit_line

    cut = sign * np.cumsum(np.maximum(sign * np.diff(latent, prepend=latent[:, :1]), 0), axis=1)
    centred = basis - basis.mean(axis=0)
    log_likelihood = cut @ centred.T @ y - ((cut @ (centred.T @ centred)) * cut).sum(axis=1) / 2
    curves = cut @ (open_splines(X, AT, k) - basis.mean(axis=0)).T
    return curves, special.softmax(log_likelihood)


@pytest.mark.parametrize(
    ("shape", "truth"),
    [
        ("increasing", 0.1 * (X - 50)),  # so weak that the curve may be wholly flat
        ("decreasing", -0.5 * np.maximum(X - 55, 0)),
        ("increasing", -0.2 * np.abs(X - 55)),
    ],
)
def test_the_posterior_is_that_of_the_cut_curve(shape, truth):
    y = truth + NOISE
    curves, weights = exact_posterior(y, sign=1 if shape == "increasing" else -1)
    mean = weights @ curves
    sd = np.sqrt(weights @ (curves - mean) ** 2)
    formula = f"y ~ s(x, k=7, U=4, shape='{shape}')"
    fit = pcgam.gam(formula, {"x": X, "y": y}, sigma=1.0, draws=2500, seed=1)
    draws = flat(fit.partial_effect_draws("x", at=AT))
    # At an ESS of 3000, a mean's error is 0.018 sds, and a share's at most 0.009.
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.075
    assert_allclose(draws.std(axis=0), sd, rtol=0.1)
    flat_shares = np.mean(np.abs(np.diff(draws)) < 1e-10, axis=0)
    assert_allclose(flat_shares, weights @ (np.abs(np.diff(curves)) < 1e-10), atol=0.035)


def test_a_plateau_gets_its_share_beside_a_correlated_term():
    """The curve is either flat or steep, and z makes up the difference. Trajectories alone stay put."""
    z = (X - X.mean()) / X.std() + 0.5 * np.random.default_rng(3).normal(size=40)
    y = 0.45 * (X - 50) + NOISE
    others = np.column_stack([np.ones(40), z])
    project = np.eye(40) - others @ np.linalg.pinv(others)
    column = project @ (X - X.mean()) / X.std()
    in_base_model = column @ y / (column @ column)
    y = y - (in_base_model - 3.2 / np.linalg.norm(column)) * column
    size = 3 * max(y.std(), 3.2 / np.linalg.norm(column))
    slopes = np.linspace(-6 * size, 6 * size, 400_001)
    cut = np.maximum(slopes, 0)
    log_density = cut * (column @ y) - cut**2 * (column @ column) / 2 - (slopes / size) ** 2 / 2
    expected = special.softmax(log_density)[slopes < 0].sum()
    data = {"x": X, "z": z, "y": y}
    fit = pcgam.gam("y ~ z + s(x, k=7, U=2, shape='increasing')", data, sigma=1.0, seed=1)
    found = (np.abs(fit.posterior["coef"].sel(coefficient="x")) < 1e-12).mean()
    assert 0.02 < expected < 0.2
    assert abs(found - expected) < 4 * np.sqrt(expected / 1000)


def test_an_idle_constraint_leaves_the_plain_curve():
    data = fit_cases.DATA.assign(y=lambda rows: rows.y + 4 * rows.x, w=lambda rows: rows.exposure)
    plain, shaped = (
        pcgam.gam(f"y ~ g + s(x, k=8{more})", data, weights="w", seed=1).predict()
        for more in ("", ", shape='increasing'")
    )
    assert abs((shaped["estimate"] - plain["estimate"]) / plain["sd"]).max() < 0.12
    assert_allclose(shaped["sd"], plain["sd"], rtol=0.08)


UP = "s(x, k=6, shape='increasing')"
MODELS = {
    "by": ("y ~ g + s(x, by=g, k=6, shape='increasing') + (1 | site)", {}),
    "shared": ("y ~ s(x, by=flag, k=6, shared=TRUE, shape='increasing')", {}),
    "by number": ("y ~ s(x, by=exposure, k=6, shape='increasing')", {}),
    "knots": ("y ~ s(x, knots=c(2, 3, 5), shape='increasing') + ti(x, z, k=4)", {}),
    "first order": ("y ~ s(x, k=6, order=1, shape='increasing') + (z | site)", {}),
    "counts": (f"count ~ {UP} + offset(log(exposure))", {"family": "poisson"}),
    "events": (f"answer ~ {UP}", {"family": "bernoulli"}),
    "student_t": (f"y ~ {UP}", {"family": "student_t"}),
    "serial, censored": (f"censored(pmin(y, 2), right=y > 2) ~ {UP} + ar1(hour)", {}),
    "latent": (f"y ~ {UP} + ar1(hour, latent=TRUE)", {}),
    "spread": (["y ~ z", f"sigma ~ {UP}"], {}),
}


SLOW = ("first order", "latent", "serial, censored", "by number")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODELS]
)
@pytest.mark.slow
def test_every_draw_is_monotone_and_the_fit_is_saved(name, tmp_path):
    formula, options = MODELS[name]
    data = fit_cases.DATA[:80].assign(x=lambda rows: (rows.x + 1.5) % 6 + 1)
    fit = short_fit(formula, data, draws=50, **options)
    term = next(term for term in fit.terms if "s(x" in term)
    with pytest.warns(pcgam.DataWarning, match="far outside"):
        draws = fit.partial_effect_draws(term, at=np.linspace(-9, 17, 300))
    assert draws.diff("x").min() > -1e-12
    assert draws.diff("x").max() > 0
    if name != "by number":
        parts = fit.predict_draws(kind="terms", parameter="sigma" if name == "spread" else None)
        assert abs(parts.sel(term=term).mean("obs")).max() < 1e-9
    fit.save(tmp_path / "fit.nc")
    assert pcgam.load(tmp_path / "fit.nc").predict(data).equals(fit.predict(data))


def test_the_slope_is_that_of_the_line_through_the_cut_curve():
    fit = short_fit(f"y ~ {UP}", pd.DataFrame({"x": X, "y": np.maximum(X - 55, 0) + NOISE}))
    slopes = np.polyfit(X, flat(fit.predict_draws()).T, 1)[0]
    assert_allclose(flat(fit.posterior["coef"].sel(coefficient="x")), slopes, atol=1e-9)


@pytest.mark.parametrize(("slope", "is_noted"), [(-0.6, True), (0.0, False), (0.6, False)])
def test_the_summary_says_when_the_data_contradict_the_shape(slope, is_noted):
    fit = short_fit(f"y ~ {UP}", pd.DataFrame({"x": X, "y": slope * X + NOISE}))
    assert ("contradict the shape of s(x)" in str(fit.summary().notes)) == is_noted


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(hour, period=24, shape='increasing')", "cycle"),
        ("s(x, shape='convex')", "'increasing'"),
        ("s(x, order=3, shape='increasing')", "order=2"),
        ("te(x, z, shape='increasing')", "plain curve"),
        ("s(x, z, shape='increasing')", "plain curve"),
        (f"x + {UP}", "straight line in x"),
        (f"{UP} + s(x, by=g)", "straight line in x"),
        ("s(x, bs='micx')", "not constrained to be convex"),
    ],
)
def test_what_cannot_have_a_shape(term, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        pcgam.Model(f"y ~ {term}", fit_cases.DATA)


def test_a_flat_stretch_has_no_sign_and_a_rise_is_found():
    x = np.linspace(0, 10, 150)
    y = 100 + np.clip(x - 4, 0, 3) + np.random.default_rng(0).normal(0, 0.3, 150)
    fit = short_fit("y ~ s(x, k=15, shape='increasing')", {"x": x, "y": y}, draws=400)
    rises = np.diff(flat(fit.partial_effect_draws("x", at=[1, 2]))) > 1e-9
    assert 0 < rises.mean() < 0.6
    for change in (
        fit.contrast({"x": 2}, {"x": 1}, average=True),
        fit.contrast({"x": 2}, {"x": 1}, average=True, ratio=True),
        fit.marginal_means({"x": [2, 1]}, pairs=True),
    ):
        assert_allclose(change["p_positive"], rises.mean(), atol=0.003)
        assert change["p_negative"] == 0
    slope = fit.slope("x", {"x": [1.0]})
    assert slope["p_negative"] == 0 and slope["p_positive"] < 0.6

    (period,) = fit.periods_of_change("x").itertuples()
    assert 3 < period.start < 5 and 6 < period.end < 8
    at = np.linspace(0.1, 9.9, 30)
    band = fit.derivative("x", at=at, simultaneous=True)
    above, below = (flat(fit.partial_effect_draws("x", at=at + step)) for step in (1e-5, -1e-5))
    slopes = (above - below) / 2e-5
    inside = (slopes >= band["lower"].values - 1e-6) & (slopes <= band["upper"].values + 1e-6)
    assert 0.95 <= inside.all(axis=1).mean() < 0.98 and band["lower"].min() == 0
    with pytest.raises(pcgam.FormulaError, match="monotone"):
        fit.peak("x")
