"""Results as laboratories report them, in simulated data: read where sure, and never dropped."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose

import pcgam

RNG = np.random.default_rng(4)
X = RNG.random(90)
TRUE = np.exp(X - 2 + RNG.normal(0, 0.5, 90)).round(4)
LIMIT = 0.17
BELOW = TRUE < LIMIT
VALUE = np.maximum(TRUE, LIMIT)


def bounds(formula, data):
    found = short_fit(formula, data, draws=10).to_datatree()["constant_data"]
    return found["lower"].values, found["upper"].values


def assert_read_rightly(formula, data):
    lower, upper = bounds(formula, data)
    assert_allclose(upper, VALUE)
    assert_allclose(lower, np.where(BELOW, -np.inf, VALUE))


def as_text(mark, exact="{}"):
    return {
        "x": X,
        "y": [mark if low else exact.format(y) for low, y in zip(BELOW, TRUE, strict=True)],
    }


@pytest.mark.parametrize(
    "mark",
    [
        "0.17 U",
        "0.17U",
        "0.17 UJ",
        "0.17 (U)",
        "<0.17 U",
        "ND (<0.17)",
        "ND(0.17)",
        "nd <0.17",
        "BDL (0.17 mg/L)",
        "<LOD (0.17)",
        "<0.17 mg/L",
        "0.17 U mg/L",
        "0.17 mg/L U",
        "≤ 1.7E-1",
    ],
)
def test_a_non_detect_keeps_its_own_limit(mark):
    assert_read_rightly("censored(y) ~ x", as_text(mark))


@pytest.mark.parametrize("exact", ["{} J", "E{}", "{} mg/l"])
def test_estimates_and_units_are_exact(exact):
    data = as_text("<0.17 mg/L", exact)
    assert_read_rightly("censored(y) ~ x", data)
    notes = " ".join(short_fit("censored(y) ~ x", data).summary().notes)
    assert (f"estimate in {np.sum(~BELOW)} rows" in notes) == ("mg" not in exact)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (as_text("0.17 K"), "differs between laboratories"),
        (as_text("(0.17)"), "differs between laboratories"),
        (as_text(">0.17 U"), "differs between laboratories"),
        (as_text("<170 µg/L", "{} mg/L"), "mixes the units"),
        (as_text("ND"), f"least value that was detected is {TRUE[~BELOW].min()}"),
    ],
)
def test_what_is_not_sure_is_asked_for(data, message):
    with pytest.raises(pcgam.DataError, match=message):
        pcgam.Model("censored(y) ~ x", data)


@pytest.mark.parametrize("condition", ["remark", "remark == MARK"])
@pytest.mark.parametrize(
    ("mark", "other"), [("<", None), ("<", "exact"), ("U", "J"), ("ND", ""), ("left", "none")]
)
def test_a_column_of_remarks_is_read_with_its_blanks(condition, mark, other):
    data = pd.DataFrame({"x": X, "y": VALUE, "remark": [mark if low else other for low in BELOW]})
    assert_read_rightly(f"censored(y, left={condition.replace('MARK', repr(mark))}) ~ x", data)


def test_remarks_of_the_other_side_are_not_taken_for_exact():
    data = {"x": X, "y": VALUE, "remark": np.select([BELOW, TRUE > 0.5], ["<", ">"], "")}
    with pytest.raises(pcgam.DataError, match="Add right=remark"):
        pcgam.Model("censored(y, left=remark) ~ x", data)
    lower, upper = bounds("censored(y, left=remark, right=remark) ~ x", data)
    assert np.array_equal(np.isinf(lower), BELOW)
    assert np.array_equal(np.isinf(upper), TRUE > 0.5)


@pytest.mark.parametrize("dtype", ["boolean", "float", "object"])
def test_a_flag_that_is_blank_on_exact_rows_drops_none(dtype):
    flag = pd.Series([True if low else None for low in BELOW]).astype(dtype)
    with pytest.raises(pcgam.DataError, match=f"'flag' is missing in {np.sum(~BELOW)} rows"):
        pcgam.Model("censored(y, left=flag) ~ x", {"x": X, "y": VALUE, "flag": flag})


def test_a_rare_gap_in_a_flag_is_dropped_with_a_warning():
    data = pd.DataFrame({"x": X, "y": VALUE, "flag": np.r_[np.nan, BELOW[1:]]})
    with pytest.warns(pcgam.DataWarning) as caught:
        assert pcgam.Model("censored(y, left=flag) ~ x", data).n_obs == 89
    assert "biases the fit" in str(caught[0].message)


@pytest.fixture(scope="module")
def monthly():
    dates = pd.date_range("2016-01-01", periods=90, freq="MS")
    return short_fit("y ~ date", {"date": dates, "y": np.arange(90) + X})


@pytest.mark.parametrize(
    "text", ["Mar-21", "21-Mar", "March", "10:30", "today", "5-Mar-68", "3/21"]
)
def test_a_date_without_its_year_is_refused(monthly, text):
    with pytest.raises(pcgam.DataError, match="year-month-day|must be dates"):
        monthly.predict({"date": [text]})
    with pytest.raises(pcgam.DataError, match="year-month-day|must be dates"):
        monthly.partial_effect("date", [text])


@pytest.mark.parametrize("text", ["Mar-2021", "2021-03", "01-Mar-21", "01MAR2021", "20210301"])
def test_a_date_with_its_year_is_read(monthly, text):
    assert monthly.predict({"date": [text]}).equals(monthly.predict({"date": ["2021-03-01"]}))
