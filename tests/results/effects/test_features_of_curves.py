"""A curve's draws, peaks, periods of change and pairs, against the twin's curves. Simulated data."""

import itertools

import fit_cases
import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from results_twin_cases import fit_and_twin
from results_twin_checks import assert_same, assert_summarises
from results_twin_data import DATA
from results_twin_terms import flat

import pcgam

FINE = np.linspace(DATA["x"].min(), DATA["x"].max(), 20_001)


def twin_curve(twin, term, **columns):
    return twin.case.terms[term](twin.posterior, DATA, pd.DataFrame(columns))


def seasonal(peak_day, **columns):
    rng = np.random.default_rng(0)
    day = rng.uniform(0, 365, 300)
    y = np.cos(2 * np.pi * (day - peak_day) / 365) + rng.normal(0, 0.4, 300)
    return short_fit("y ~ s(day, period=365, k=8)", pd.DataFrame({"day": day, "y": y}))


def test_draws_are_the_twins_curves():
    fit, twin = fit_and_twin("by factor")
    draws = fit.partial_effect_draws("x", at=[2, 3, 5])
    assert draws.dims == ("chain", "draw", "g", "x")
    expected = twin_curve(twin, 2, x=[2.0, 3.0, 5.0], g="b")
    assert_same(flat(draws.sel(g="b")), expected)
    assert_same(flat(fit.partial_effect_draws("x[b]", at=[2, 3, 5])), expected)


@pytest.mark.parametrize("name", ["surface by", "groups", "dates", "parametric", "map"])
def test_draws_are_those_behind_each_effect(name):
    fit = fit_cases.case(name)
    for term in fit.terms:
        assert_summarises(fit.partial_effect(term), flat(fit.partial_effect_draws(term)))


def test_draws_of_a_latent_path():
    fit = short_fit("y ~ x + ar1(time, by=g, latent=TRUE)", DATA)
    assert_summarises(fit.partial_effect("ar1"), flat(fit.partial_effect_draws("ar1")))


@pytest.mark.parametrize("lowest", [False, True])
@pytest.mark.parametrize("within", [None, (2.0, 6.0)])
def test_the_peak_of_each_draw(lowest, within):
    fit, twin = fit_and_twin("poisson")
    x = FINE if within is None else np.linspace(*within, 20_001)
    curves = twin_curve(twin, 2, x=x)
    best = curves.argmin(axis=1) if lowest else curves.argmax(axis=1)
    heights = curves[np.arange(len(best)), best]
    result = fit.peak("x", lowest=lowest, within=within, prob=0.8)
    places = [result[name] for name in ("lower", "estimate", "upper")]
    assert_allclose(places, np.quantile(x[best], [0.1, 0.5, 0.9]), atol=5e-4)
    found = [result[name] for name in ("height_lower", "height", "height_upper")]
    expected = [np.quantile(heights, 0.1), heights.mean(), np.quantile(heights, 0.9)]
    assert_allclose(found, expected, atol=1e-6)
    assert_allclose(result["p_edge"], np.isin(best, [0, len(x) - 1]).mean(), atol=0.011)


def test_a_peak_at_the_turn_of_the_year():
    fit = seasonal(peak_day=0)
    days = np.linspace(-180, 180, 7201)
    places = days[flat(fit.partial_effect_draws("day", at=days)).argmax(axis=1)]
    result = fit.peak("day")
    found = [result[name] for name in ("lower", "estimate", "upper")]
    assert_allclose(found, np.quantile(places, [0.025, 0.5, 0.975]) % 365, atol=0.05)
    assert result["lower"] > 340 and result["upper"] < 25 and result["p_edge"] == 0
    through_the_turn = fit.peak("day", within=(300, 60))
    assert_allclose(through_the_turn["lower"], result["lower"], atol=0.05)
    assert fit.peak("day", within=(60, 120))["p_edge"] == 1


def test_a_peak_in_dates_and_in_a_transformed_column():
    fit = fit_cases.case("dates")
    result = fit.peak("when", lowest=True, within=("2021-04-01", "2021-05-01"))
    days = (result["estimate"].values - np.datetime64("2021-03-01")) / np.timedelta64(1, "D")
    assert abs(days - 15 * np.pi) < 2
    logged = fit_cases.case("log")
    in_logs = logged.peak("x", lowest=True)["estimate"]
    assert_allclose(logged.peak("x", True, {"x": (2, 7)})["estimate"], np.exp(in_logs), rtol=1e-4)


def test_a_level_is_searched_only_where_it_has_rows():
    data = DATA[(DATA["g"] != "a") | (DATA["x"] < 4)].assign(y=lambda rows: rows.x + rows.z / 9)
    fit = short_fit("y ~ g + s(x, by=g, k=6)", data)
    last = data.loc[data["g"] == "a", "x"].max()
    assert_allclose(fit.peak("x")["estimate"].sel(g="a"), last)
    periods = fit.periods_of_change("x").set_index("g")
    assert last - 0.04 < periods.loc["a", "end"] <= last
    assert (periods["direction"] == "increasing").all()


@pytest.mark.parametrize("simultaneous", [True, False])
def test_periods_are_where_the_twins_slope_excludes_zero(simultaneous):
    fit, twin = fit_and_twin("poisson")
    x = np.linspace(FINE[0], FINE[-1], 200)
    slopes = (twin_curve(twin, 2, x=x + 1e-6) - twin_curve(twin, 2, x=x - 1e-6)) / 2e-6
    lower, upper = np.quantile(slopes, [0.05, 0.95], axis=0)
    if simultaneous:
        mean, sd = slopes.mean(axis=0), slopes.std(axis=0)
        reach = sd * np.quantile(np.abs((slopes - mean) / sd).max(axis=1), 0.9)
        lower, upper = mean - reach, mean + reach
    signs = np.zeros(200)
    for period in fit.periods_of_change("x", prob=0.9, simultaneous=simultaneous).itertuples():
        sign = {"increasing": 1, "decreasing": -1}[period.direction]
        signs[(period.start <= x) & (x <= period.end)] = sign
    assert signs.tolist() == ((lower > 0) * 1 - (upper < 0)).tolist()
    assert {1, -1} <= set(signs)


def test_a_period_runs_through_the_turn_of_the_year():
    periods = seasonal(peak_day=91).periods_of_change("day").set_index("direction")
    assert len(periods) == 2
    assert periods.loc["increasing", "start"] > 273 and periods.loc["increasing", "end"] < 91


def test_no_change_is_an_empty_table():
    periods = short_fit("z ~ s(x, k=6)", DATA).periods_of_change("x")
    assert periods.empty and list(periods) == ["start", "end", "direction"]


def test_all_pairs_of_curves():
    fit, twin = fit_and_twin("by factor")
    rows = pd.DataFrame({"x": [2.0, 4.5]})
    result = fit.difference("x", at=rows["x"])
    assert result["estimate"].dims == ("pair", "x")
    for a, b in itertools.combinations("abc", 2):
        pair = result.sel(pair=f"{a} - {b}")
        assert_summarises(pair, twin.link(rows.assign(g=a)) - twin.link(rows.assign(g=b)))
        assert (pair["a"], pair["b"]) == (a, b)
        assert pair["excludes_zero"].equals((pair["lower"] > 0) | (pair["upper"] < 0))
    with pytest.raises(pcgam.FormulaError, match="or none for all pairs"):
        fit.difference("x", "a")


@pytest.mark.parametrize(("name", "term"), [("surface", "te(x, z)"), ("by factor", "g")])
def test_only_a_curve_has_a_peak(name, term):
    with pytest.raises(pcgam.FormulaError, match="is for a curve"):
        fit_cases.case(name).peak(term)


@pytest.mark.parametrize("within", [3, (5, 2), (1, 2, 3)])
def test_a_bad_range(within):
    with pytest.raises(pcgam.FormulaError, match="a lower and a higher"):
        fit_and_twin("poisson")[0].peak("x", within=within)
