"""A posterior that does not exist is refused under every link and family, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit

import pcgam

RNG = np.random.default_rng(9)
DATA = pd.DataFrame({"x": RNG.random(12), "row": np.arange(12), "g": np.arange(12) // 3})
DATA["noisy"] = RNG.uniform(0.1, 0.9, 12)
DATA["copies"] = DATA.noisy[DATA.g].values
DATA["with_zeros"] = DATA.copies * (DATA.g > 0)
DATA["one_level_exact"] = DATA.noisy.where(DATA.g > 0, 0.5)
LOG_LINK = {"link": "log"}
TWEEDIE = {"family": "tweedie"}
SHAPES = [{"family": "gamma"}, {"family": "beta"}]


@pytest.mark.parametrize("options", [LOG_LINK, TWEEDIE])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("noisy ~ factor(row)", "12 fixed effects for 12 rows"),
        ("exp(x + g) ~ x + offset(g)", "perfect fit"),
        ("with_zeros ~ factor(g)", "perfect fit"),
        ("noisy ~ (1 | row)", "a level for every row"),
        ("copies ~ (1 | g)", "constant within each level"),
        ("noisy ~ s(row, prior=pc_sd(1))", "can interpolate"),
    ],
)
def test_noise_that_can_vanish_is_refused(formula, message, options):
    with pytest.raises(pcgam.DataError, match=message):
        pcgam.Model(formula, DATA, weights="noisy", **options)


def test_a_level_with_no_noise_is_refused_under_a_log_link():
    with pytest.raises(pcgam.DataError, match="fit the 3 rows of 0 exactly"):
        pcgam.Model("one_level_exact ~ factor(g)", DATA, sigma="~ factor(g)", link="log")


@pytest.mark.parametrize("options", SHAPES)
def test_a_shape_is_refused_only_where_rows_are_left_over_with_no_noise(options):
    for formula in ("copies ~ factor(g)", "copies ~ (1 | g)"):
        with pytest.raises(pcgam.DataError, match="perfect fit|constant within"):
            pcgam.Model(formula, DATA, **options)
    assert pcgam.Model("noisy ~ (1 | row)", DATA, **options).n_obs == 12


@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("zero_inflated_poisson", "zero"),
        ("negative_binomial", "shape"),
        ("zero_inflated_negative_binomial", "shape"),
    ],
)
def test_a_flat_prior_is_refused_where_the_likelihood_levels_off(family, name):
    with pytest.raises(pcgam.DataError, match=f"levels off as {name} goes to"):
        pcgam.Model(["row ~ x", f"{name} ~ x"], DATA, family=family, coef_prior="flat")
    assert pcgam.Model("row ~ x", DATA, family=family, coef_prior="flat").n_obs == 12


def with_a_blank(unit):
    noise = np.random.default_rng(0).normal(size=(3, 30))
    y = np.array([[-0.4], [3], [5]]) + noise - noise.mean(axis=1, keepdims=True)
    return {"g": np.repeat(["blank", "low", "high"], 30), "y": unit * y.ravel()}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_level_below_zero_under_a_log_link_is_named_in_any_units(unit):
    fit = short_fit("y ~ g", with_a_blank(unit), link="log", draws=300)
    found = fit.predict({"g": ["blank", "low", "high"]}, point="median")
    assert found["estimate"].values / unit == pytest.approx([0, 3, 5], abs=0.06)
    assert any("(g = 'blank')" in note for note in fit.summary().notes)
    with pytest.raises(pcgam.DataError, match="g = 'blank'"):
        pcgam.Model("y ~ g", with_a_blank(unit), link="log", coef_prior="flat")


def test_a_narrow_prior_is_in_conflict_even_where_the_default_is_improper():
    y = np.repeat([100, 500, 900], 20) + RNG.normal(0, 30, 60)
    data = {"g": np.repeat(list("abc"), 20), "y": np.maximum(y, 300), "below": y < 300}
    with pytest.warns(pcgam.DataWarning, match="conflicts with the data"):
        short_fit("censored(y, left=below) ~ 0 + g", data, coef_prior=pcgam.normal(0, 10))
