"""A response, offset or weight that its family cannot take is refused, with the rows at fault."""

import numpy as np
import pandas as pd
import pytest
from input_cases import (
    N,
    assert_least_squares,
    assert_refused,
    assert_same_fit,
    exact,
    quick,
    table,
)

from pcgam import DataError, FormulaError

DATA = table().assign(trials=7, hours=2.0, won=lambda data: data["count"] % 2)
DATA.index = pd.Index([f"r{i}" for i in range(N)])
ROW = "1 row (index 'r4')"


def spoilt(name, value):
    data = DATA.astype({name: float})
    data.loc["r4", name] = value
    return data


@pytest.mark.parametrize(
    ("left", "value", "found"),
    [
        ("y", np.inf, "y is inf"),
        ("log(y)", 0, "log(y) is -inf"),
        ("log(y)", -1, "log(y) is not a number"),
        ("sqrt(y)", -1, "sqrt(y) is not a number"),
        ("1/y", 0, "is inf"),
        ("log(y) > 1", -1, "is not a number"),
    ],
)
def test_a_response_that_is_not_finite_after_its_transform(left, value, found):
    assert_refused(DataError, [found, ROW, "those rows"], f"{left} ~ x", spoilt("y", value))


def test_one_bad_value_under_scale_is_not_blamed_on_all_rows():
    phrases = ["log(y) is infinite or not a number in 1 row"]
    assert_refused(DataError, phrases, "scale(log(y)) ~ x", spoilt("y", 0))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize(
    ("value", "found"),
    [(-2, "negative"), (2.5, "not a whole number"), (1e9 + 0.5, "not a whole"), (1e20, "large")],
)
def test_counts_must_be_whole_and_not_negative(family, value, found):
    phrases = [found, ROW, "offset(log(exposure))"]
    assert_refused(DataError, phrases, "count ~ x", spoilt("count", value), family=family)


def test_rounding_error_in_counts_is_forgiven():
    rounded = quick("count ~ x", DATA.assign(count=DATA["count"] * 0.1 / 0.1), family="poisson")
    assert_same_fit(rounded, quick("count ~ x", DATA, family="poisson"))


@pytest.mark.parametrize(
    "family", ["gaussian", "student_t", "poisson", "negative_binomial", "binomial", "bernoulli"]
)
def test_a_response_of_one_value_or_of_dates(family):
    for value in (0, 1):
        phrases = ["y has one value only", "60 rows", "filter"]
        assert_refused(DataError, phrases, "y ~ x", DATA.assign(y=value), family=family)
    dated = DATA.assign(y=pd.date_range("2020-01-01", periods=N))
    assert_refused(DataError, ["y", "date"], "y ~ x", dated, family=family)


@pytest.mark.parametrize(
    ("left", "data", "phrases"),
    [
        ("cbind(count, trials - count)", spoilt("count", 8), ["more successes than trials", ROW]),
        ("cbind(count, trials)", spoilt("count", -1), ["first column", "negative", ROW]),
        ("cbind(count, trials)", spoilt("trials", 0.5), ["second column", "whole", ROW]),
        ("cbind(hours, hours)", spoilt("hours", 0), ["no trials", ROW]),
        ("won", spoilt("won", 2), ["neither 0 nor 1", ROW, "cbind("]),
        ("count / trials", DATA, ["neither 0 nor 1", "cbind("]),
        ("g", DATA, ["3 labels", "g == 'c' ~"]),
        ("g", DATA.assign(g="yes"), ["one value only, 'yes'"]),
        ("g", DATA.assign(g=["yes", "Yes"] * 30), ["only by case"]),
    ],
)
def test_bad_binomial_responses(left, data, phrases):
    assert_refused(DataError, phrases, f"{left} ~ x", data, family="binomial")


@pytest.mark.parametrize("family", ["binomial", "bernoulli"])
def test_every_form_of_a_binary_response_gives_one_fit(family):
    won = DATA["won"]
    data = DATA.assign(flag=won == 1, word=np.where(won, "yes", "no"))
    data["fate"] = pd.Categorical(np.where(won, "alive", "dead"), ["dead", "alive"])
    reference = quick("won ~ x", data, family="binomial")
    for left in ("flag", "word", "word == 'yes'", "cbind(won, 1 - won)", "fate"):
        fit = quick(f"{left} ~ x", data, family=family)
        assert_same_fit(fit, reference)
    assert "The event is 'alive'" in str(fit.summary())


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_proportion_takes_its_trials_from_the_weights(dtype):
    data = DATA.assign(share=(DATA["count"] / 7).astype(dtype))
    fit = quick("share ~ x", data, family="binomial", weights="trials")
    assert_same_fit(fit, quick("cbind(count, trials - count) ~ x", data, family="binomial"))
    phrases = ["share times weights", "not a whole number"]
    assert_refused(DataError, phrases, "share ~ x", data, family="binomial", weights="hours")


def test_student_t_refuses_a_response_that_is_mostly_one_value():
    censored = DATA.assign(y=np.where(np.arange(N) < 45, 0.01, DATA["y"]))
    phrases = ["exactly 0.01 in 45 of the 60 rows", "noise_prior="]
    assert_refused(DataError, phrases, "y ~ x", censored, family="student_t")
    in_one_level = DATA.assign(y=np.where(np.arange(N) < 25, 0.01, DATA["y"]))
    phrases = ["25 of the 30 rows of 'u'"]
    assert_refused(DataError, phrases, "y ~ x", in_one_level, family="student_t", sigma="~ h")


def test_a_response_of_the_wrong_kind_for_the_family():
    assert_refused(DataError, ["family='binomial'"], "cbind(count, trials) ~ x", DATA)
    assert_refused(DataError, ["h holds two labels", "'u', 'v'", "'binomial'"], "h ~ x", DATA)
    assert_refused(FormulaError, ["several columns"], "cbind(won, won) ~ x", DATA, family="poisson")


def test_zero_exposure_in_fitting_and_prediction():
    formula, data = "count ~ x + offset(log(hours))", spoilt("hours", 0)
    assert_refused(DataError, [ROW, "zero exposure", "drop"], formula, data, family="poisson")
    with pytest.raises(DataError, match=r"log\(hours\) is -inf in 1 row"):
        quick(formula, DATA, family="poisson").predict(data)


@pytest.mark.parametrize(
    ("weights", "phrases"),
    [
        (spoilt("hours", 0)["hours"], ["positive", ROW]),
        (spoilt("hours", -1)["hours"], ["-1", ROW]),
        (spoilt("hours", np.inf)["hours"], ["inf", ROW]),
        (np.full(N, 1e-300), ["Rescale"]),
        (np.ones(N - 1), ["(59,)", "60 rows"]),
        ([[1], [1, 2]], ["60 rows"]),
        (pd.Series(np.ones(N)), ["index differs"]),
        (pd.date_range("2020-01-01", periods=N), ["dates"]),
        ("g", ["'g' holds labels"]),
    ],
)
def test_bad_weights(weights, phrases):
    assert_refused(DataError, phrases, "y ~ x", DATA, weights=weights)


@pytest.mark.parametrize("weights", ["x", DATA["x"], DATA["x"].tolist()])
def test_weights_give_weighted_least_squares(weights):
    root = np.sqrt(DATA["x"])
    fit = exact("y ~ z", DATA, weights=weights)
    assert_least_squares(fit, root * DATA["y"], root, root * DATA["z"])
