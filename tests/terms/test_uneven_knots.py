"""Knots of the user's choice, against a penalty that is integrated numerically. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from exact_gaussian import assert_matches, assert_same_edf, one_smooth
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import pcgam

RNG = np.random.default_rng(11)
DATA = pd.DataFrame({"x": RNG.lognormal(1, 0.9, 200).round(1), "z": RNG.uniform(size=200)})
DATA["y"] = np.log(DATA.x) + RNG.normal(0, 0.3, 200)
DATA["g"] = np.resize(["a", "b", "c", "d"], 200)
ENDS = DATA.x.min(), DATA.x.max()
QUANTILES = np.quantile(DATA.x.unique(), np.arange(1, 7) / 7)


def splines_and_penalty(inner, degree, order):
    knots = np.r_[[ENDS[0]] * (degree + 1), inner, [ENDS[1]] * (degree + 1)]
    splines = BSpline(knots, np.eye(len(inner) + degree + 1), degree)
    edges = np.linspace(*ENDS, 200_001)
    derivatives = splines((edges[1:] + edges[:-1]) / 2, nu=order)
    return splines, derivatives.T @ derivatives * (edges[1] - edges[0])


@pytest.mark.parametrize(
    ("options", "inner", "degree", "order"),
    [
        ("knots=c(1, 2, 4, 9)", [1, 2, 4, 9], 3, 2),
        ("knots='quantile', k=10", QUANTILES, 3, 2),
        ("knots='quantile', k=8, degree=1, order=1", QUANTILES, 1, 1),
        ("knots=[1, 2, 4, 9], order=3", [1, 2, 4, 9], 3, 3),
    ],
)
def test_the_posterior_is_that_of_the_integrated_penalty(options, inner, degree, order):
    splines, penalty = splines_and_penalty(inner, degree, order)
    exact = one_smooth(DATA.y.values, 0.3, np.zeros((200, 0)), splines(DATA.x), penalty, 6, order)
    fit = pcgam.gam(f"y ~ s(x, {options}, U=6)", DATA, sigma=0.3, seed=1)
    assert_same_edf(fit, exact)
    x = np.array([0.5, 1.5, 3, 8.5, 20, ENDS[1] + 3])
    inside = x.clip(*ENDS)
    slopes = splines(inside, nu=1)
    assert_matches(fit.predict({"x": x}), splines(inside) + (x - inside)[:, None] * slopes, exact)
    assert_matches(fit.derivative("x", at=x), slopes, exact)


def test_nothing_depends_on_units_and_dates_serve_as_knots():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.x * 10, "D")
    plain = pcgam.gam("y ~ s(x, knots=c(1, 3, 6))", DATA, seed=1)
    knots = "c('2020-01-11', '2020-01-31', '2020-03-01')"
    dated = pcgam.gam(f"y ~ s(x, knots={knots})", DATA.assign(x=days), seed=1)
    assert_allclose(
        dated.edf_prior("x").tau(5, sigma=1), plain.edf_prior("x").tau(5, sigma=1), rtol=1e-6
    )
    gaps = (dated.predict() - plain.predict())["estimate"] / plain.predict()["sd"]
    assert abs(gaps).max() < 0.15


def test_knots_that_are_a_million_times_closer_than_others():
    x = np.exp(RNG.normal(0, 3, 400))
    data = pd.DataFrame({"x": x, "y": np.log(x) + RNG.normal(0, 0.3, 400)})
    fit = short_fit("y ~ s(x, knots='quantile')", data)
    assert np.isfinite(fit.predict()["sd"]).all()
    assert np.median(abs(fit.predict()["estimate"] - np.log(x))) < 0.5


@pytest.mark.parametrize(
    "term",
    [
        "te(x, z, k=5, knots='quantile')",
        "te(x, z, k=5, knots=[c(1, 3, 8), None])",
        "te(x, z, k=5, knots='quantile', period=[None, 1])",
        "s(x, by=g, knots='quantile', k=8) + g",
        "s(x, k=8, knots='quantile') + (s(x, k=5, knots='quantile') | g)",
    ],
)
def test_other_terms_follow_a_skewed_covariate_and_are_saved(term, tmp_path):
    fit = short_fit(f"y ~ {term}", DATA)
    assert np.std(fit.predict()["estimate"] - np.log(DATA.x.values)) < 0.13
    fit.save(tmp_path / "fit.nc")
    assert pcgam.load(tmp_path / "fit.nc").predict(DATA[:9]).equals(fit.predict(DATA[:9]))


def test_the_note_on_coarse_knots_offers_quantiles_and_they_help():
    x = RNG.lognormal(0, 1.5, 300)
    data = pd.DataFrame({"x": x, "y": np.log(x) + RNG.normal(0, 0.3, 300)})
    even, moved = (
        pcgam.gam(f"y ~ s(x{more})", data, seed=1) for more in ("", ", knots='quantile'")
    )
    assert "knots='quantile'" in str(even.summary().notes)
    assert "too coarse" not in str(moved.summary().notes)
    errors = [np.std(fit.predict()["estimate"] - np.log(x)) for fit in (even, moved)]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, knots=c(4, 2))", "not in order"),
        ("s(x, knots=c(2, 2, 4))", "tied at 2"),
        ("s(x, knots=c(2, 400))", "400.*outside the data"),
        ("s(x, knots='even')", "'quantile'"),
        ("s(x, knots=5)", "set by k="),
        ("s(x, knots=c())", "'quantile'"),
        ("s(x, knots=c(2, 4), k=20)", "Remove k="),
        ("s(z, knots='quantile', period=1)", "cycle"),
        ("s(x, knots='quantile', degree=1)", "Raise degree"),
        ("te(x, z, knots=c(2, 4))", "an entry for each covariate"),
        ("s(x, z, knots='quantile')", "knots="),
    ],
)
def test_bad_knots(term, message):
    with pytest.raises(ValueError, match=message):
        pcgam.Model(f"y ~ {term}", DATA)
