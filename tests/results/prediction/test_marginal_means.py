"""Marginal means, against the twin's predictions with a column set by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from results_twin_cases import CASES, fit_and_twin
from results_twin_checks import assert_same, assert_summarises
from results_twin_data import DATA, NEW

import pcgam


def averaged(predict, rows, column, values):
    return np.column_stack([predict(rows.assign(**{column: v})).mean(axis=1) for v in values])


@pytest.mark.parametrize("name", CASES)
def test_means_at_given_values(name):
    fit, twin = fit_and_twin(name)
    result = fit.marginal_means({"x": [5, 2.5]})
    assert result["x"].values.tolist() == [5, 2.5]
    assert_summarises(result, averaged(twin.mean, DATA, "x", [5, 2.5]))
    on_the_link = fit.marginal_means({"x": 3}, NEW.drop(columns="x"), kind="link")
    assert_summarises(on_the_link, averaged(twin.link, NEW, "x", [3]))


@pytest.mark.parametrize("name", ["by factor", "gamma", "inflated formulas"])
def test_levels_and_all_their_pairs(name):
    fit, twin = fit_and_twin(name)
    means = averaged(twin.mean, DATA, "g", "abc")
    assert_summarises(fit.marginal_means("g"), means)
    differences = np.column_stack([a - b for a, b in itertools.combinations(means.T, 2)])
    pairs = fit.marginal_means("g", pairs=True)
    assert pairs["pair"].values.tolist() == ["a - b", "a - c", "b - c"]
    assert_summarises(pairs, differences)
    assert_same(pairs["p_negative"], np.mean(differences < 0, axis=0))


def test_rows_that_repeat_count_each_time():
    fit, twin = fit_and_twin("falling")
    rows = NEW.iloc[[0, 0, 0, 1, 2, 3, 3]].assign(weight=[1, 1, 0.3, 1, 1, 2, 2])

    def mean(rows):
        variance = (np.log(10) / 2) ** 2 * twin.observation(rows).var()
        return 10 ** ((3 - twin.link(rows)) / 2) * np.exp(variance / 2)

    result = fit.marginal_means({"x": [2, 3]}, rows, original_scale="mean")
    assert_summarises(result, averaged(mean, rows, "x", [2, 3]))


def test_periods_and_their_ratio():
    fit, twin = fit_and_twin("poisson")
    periods = {"x": {"late": range(4, 7), "early": [1.5, 2]}}
    late = averaged(twin.mean, DATA, "x", [4, 5, 6]).mean(axis=1)
    early = averaged(twin.mean, DATA, "x", [1.5, 2]).mean(axis=1)
    assert_summarises(fit.marginal_means(periods), np.column_stack([late, early]))
    ratio = fit.marginal_means(periods, pairs=True, ratio=True)
    assert_summarises(ratio.sel(pair="late / early"), late / early)


def test_two_columns_within_groups_of_rows():
    fit, twin = fit_and_twin("gamma")
    options = {"columns": {"g": None, "x": [2, 4]}, "by": (DATA["z"] > 0).rename("high")}
    result = fit.marginal_means(**options)
    assert result["estimate"].dims == ("g", "x", "high")
    rows = DATA[DATA["z"] > 0]
    means = averaged(twin.mean, rows.assign(x=4), "g", "abc")
    assert_summarises(result.sel(x=4, high=True), means)
    within_x = fit.marginal_means(**options, pairs="g")
    assert_summarises(within_x.sel(pair="b - c", x=4, high=True), means[:, 1] - means[:, 2])
    across = fit.marginal_means(**options, pairs=True).sel(pair="a, 4 - c, 4", high=True)
    assert_summarises(across, means[:, 0] - means[:, 2])


def test_default_values_of_numbers_and_dates():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["copies"], "D"))
    fit = short_fit("y ~ x + day", data)
    assert_same(fit.marginal_means("x")["x"], np.linspace(DATA.x.min(), DATA.x.max(), 50))
    days = fit.marginal_means("day")
    assert list(days["day"].values) == sorted(data["day"].unique())
    pair = fit.marginal_means({"day": ["2020-01-04", "2020-01-02"]}, pairs=True)
    assert pair["pair"].item() == "2020-01-04 - 2020-01-02"
    assert_same(pair["estimate"].item(), 2 * fit.posterior["coef"].sel(coefficient="day").mean())


def test_pairs_of_nested_groups_warn_that_they_are_about_those_groups():
    site_effect = 3 * np.sin(DATA["site"].str[1:].astype(int))
    data = DATA.assign(half=DATA["site"] < "s4", y=DATA["y"] + site_effect)
    fit = short_fit("y ~ half + (1 | site)", data)
    with pytest.warns(pcgam.DataWarning, match="group_effects=False"):
        fit.predict(by="half", pairs=True)
    assert "own groups" in fit.marginal_means("half").attrs["groups"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ("hour", {}, "not a column that the prediction depends on"),
        ({"g": ["a", "q"]}, {}, "'q'"),
        ({"x": []}, {}, "no values"),
        ({"x": [1, np.nan]}, {}, "missing"),
        ({"x": 2}, {"pairs": True}, "at least two"),
        ("g", {"by": "g"}, r"predict\(by='g'\)"),
        ("g", {"kind": "observation"}, "'mean'"),
        (None, {}, "Name the columns"),
    ],
)
def test_bad_requests(columns, options, message):
    with pytest.raises(ValueError, match=message):
        fit_and_twin("gaussian")[0].marginal_means(columns, **options)


def test_a_value_far_outside_the_data_is_pointed_out():
    with pytest.warns(pcgam.DataWarning, match="x = 2010.*extrapolation"):
        fit_and_twin("gaussian")[0].marginal_means({"x": [2, 2010]})


def test_the_default_grid_follows_a_cycle():
    fit = short_fit("y ~ time + s(time, period=4, k=5)", DATA)
    assert np.diff(fit.marginal_means("time")["time"]).max() < 4 / 11
