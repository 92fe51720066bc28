"""Censored responses as people write them, what results make of them, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import stats

import pcgam

RNG = np.random.default_rng(0)
X = RNG.random(400)
TRUE, LIMIT = np.exp(2 * X - 1 + RNG.normal(0, 0.7, 400)).round(4), RNG.choice([0.5, 1], 400)
DATA = pd.DataFrame(
    {"x": X, "true": TRUE, "below": TRUE < LIMIT, "above": TRUE > 5, "g": ["a", "b"] * 200}
)
DATA["value"] = np.clip(TRUE, LIMIT, 5)
DATA["text"] = np.select([DATA.below, DATA.above], ["< ", ">"], "") + DATA.value.astype(str)
DATA["low"], DATA["high"] = DATA.value.mask(DATA.below, 0), DATA.value.mask(DATA.above, np.inf)


@pytest.fixture(scope="module")
def fit():
    return short_fit("censored(log(text)) ~ x", DATA)


@pytest.mark.parametrize(
    "left",
    [
        "censored(log(value), left=below, right=above)",
        "censored(log(value), right=!(true <= 5), left=1 * below)",
        "interval(log(low), log(high))",
    ],
)
def test_every_spelling_is_the_same_model(fit, left):
    other = short_fit(f"{left} ~ x", DATA)
    assert other.posterior["coef"].equals(fit.posterior["coef"])
    assert_allclose(*(each.predict(original_scale=True)["upper"] for each in (fit, other)))
    assert_allclose(fit.predict_draws(original_scale=True), np.exp(fit.predict_draws()))


def test_results_treat_the_rows_as_censored(fit):
    summary, residuals, check = fit.summary(), fit.residuals(), fit.predictive_check()
    assert f"{DATA.below.sum()} below a limit, {DATA.above.sum()} above" in summary.notes[-1]
    assert ((residuals["censoring"] == "left") == DATA.below.values).all()
    assert stats.kstest(residuals["quantile"], "norm").pvalue > 0.01
    assert summary.r_squared == pytest.approx(np.corrcoef(X, np.log(TRUE))[0, 1] ** 2, abs=0.05)
    assert check["censored"].sum() == (DATA.below | DATA.above).sum()
    assert (
        (check["lower"] <= check["observed"]) & (check["observed"] <= check["upper"])
    ).mean() > 0.85
    assert fit.data["text"].tolist() == DATA.text.tolist()
    ax = fit.plot(residuals=True, scale="response").axes[0]
    marked = {c.get_label(): len(c.get_offsets()) for c in ax.collections}
    assert marked["left-censored"] == DATA.below.sum()
    with pytest.raises(pcgam.DataError, match="censor different rows"):
        pcgam.compare({"censored": fit, "substituted": short_fit("log(value) ~ x", DATA)})


def test_a_table_without_limits_is_fitted_as_it_is():
    with pytest.warns(pcgam.DataWarning, match="no row is censored"):
        fit = short_fit("censored(true) ~ x", DATA)
    assert fit.posterior["coef"].equals(short_fit("true ~ x", DATA).posterior["coef"])


def test_a_majority_at_one_limit_is_no_tie():
    short_fit("censored(pmax(true, 1.5), left=true < 1.5) ~ x", DATA, family="student_t")


ONE_LEVEL = "censored(value, left=g == 'b') ~ g"


@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        ("log(text) ~ x", {}, {}, r"write censored\(log\(text\)\)"),
        ("censored(1 / text) ~ x", {}, {}, "decreasing in text"),
        ("censored(text) ~ x", {"text": "ND"}, {}, "'ND' in 1 row.*give its limit"),
        ("censored(text) ~ x", {"text": "<0,5"}, {}, "decimal commas"),
        ("log(censored(text)) ~ x", {}, {}, "whole left side"),
        ("censored(value, below) ~ x", {}, {}, "left=condition"),
        ("censored(value, left=0.5) ~ x", {}, {}, "true or false"),
        ("censored(value, left=g) ~ x", {}, {}, "Say which value marks"),
        ("censored(value, left=g == 'b') ~ x", {"g": None}, {}, "'g' is missing in 1 row"),
        ("censored(value, left=below, right=below) ~ x", {}, {}, "both sides"),
        ("interval(high, low) ~ x", {}, {}, "lower bound is above the upper"),
        ("interval(low, high) ~ x", {"low": np.nan}, {}, "one bound is missing in 1 row"),
        ("interval(log(low), high) ~ x", {"low": -1}, {}, "not a number in 1 row"),
        ("censored(value, left=x >= 0) ~ x", {}, {}, "all 400 rows are left-censored"),
        (ONE_LEVEL, {}, {}, r"g = 'b'.*improper"),
        ("censored(value, left=g == 'b') ~ x", {}, {"sigma": "~ g"}, "of 'b' have no exact value"),
        ("censored(x, left=below, right=!below) ~ 1", {}, {}, "no exact value"),
        ("interval(x - value, x + 1) ~ x", {}, {}, "fitted with no noise"),
        ("censored(value, left=below) ~ x", {}, {"family": "poisson"}, "cannot be censored"),
        ("value | cens(below) ~ x", {}, {}, r"censored\(y, left=below\)"),
        ("Surv(value, below) ~ x", {}, {}, "right=!died"),
    ],
)
def test_bad_input_is_named(formula, changes, options, message):
    data = DATA.copy()
    for name, value in changes.items():
        data.loc[0, name] = value
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        pcgam.Model(formula, data, **options)


def test_the_ways_out_of_an_improper_posterior_work():
    fit = short_fit(ONE_LEVEL, DATA, coef_prior=pcgam.normal(0, 10))
    assert any("largely from the prior" in note for note in fit.summary().notes)
    short_fit("censored(value, left=g == 'b') ~ (1 | g)", DATA)


def test_a_non_detect_without_its_limit_is_not_dropped_in_silence():
    data = DATA.assign(value=DATA.value.mask(DATA.below))
    with pytest.warns(pcgam.DataWarning) as caught:
        pcgam.Model("censored(value, left=below) ~ x", data)
    assert "Fill in the limit" in str(caught[0].message)


@pytest.mark.parametrize(
    "widen", [lambda y: np.nextafter(y, np.inf), lambda y: y.astype("float32")]
)
def test_bounds_that_differ_only_by_rounding_are_exact(widen):
    rounded = short_fit("interval(true, other) ~ x", DATA.assign(other=widen(TRUE)))
    assert rounded.posterior["coef"].equals(short_fit("true ~ x", DATA).posterior["coef"])


def test_narrow_intervals_far_from_zero_stay_intervals():
    fit = short_fit("interval(1e9 + true, 1e9 + true + 0.001) ~ x", DATA)
    assert "400 between two bounds" in fit.summary().notes[-1]


def test_bounds_that_are_scaled_apart_give_a_warning():
    with pytest.warns(pcgam.DataWarning, match="different scales"):
        pcgam.Model("interval(scale(true), scale(true + 1)) ~ x", DATA)


def test_a_flag_under_a_falling_transform_is_for_the_response_as_written():
    data = DATA.assign(value=np.maximum(TRUE, 0.5), below=TRUE < 0.5, coin=X < 0.2)
    with pytest.raises(pcgam.DataError, match=r"write censored\(-log\(value\), right=below\)"):
        pcgam.Model("censored(-log(value), left=below) ~ x", data)
    with pytest.warns(pcgam.DataWarning, match="decreasing in value"):
        pcgam.Model("censored(1 / value, right=g == 'a') ~ x", data)
    falling = short_fit("censored(-log(value), right=below) ~ x", data, draws=500)
    assert falling.summary().fixed["estimate"].tolist() == pytest.approx([1, -2], abs=0.2)
