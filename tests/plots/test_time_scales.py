"""Trends beside cycles, and records of different lengths. All tables are simulated."""

import functools

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose

import pcgam

RNG = np.random.default_rng(0)
DAYS = pd.DataFrame({"day": 100.3 + np.arange(24 * 60) / 24, "hours": RNG.uniform(1, 3, 24 * 60)})
DAYS["g"] = np.where((DAYS.day < 130) & (RNG.random(len(DAYS)) < 0.5), "short", "long")
DAYS["y"] = DAYS.day / 20 + np.sin(2 * np.pi * DAYS.day) + RNG.normal(0, 0.1, len(DAYS))
DAYS["count"] = RNG.poisson(DAYS.hours * np.exp(DAYS.y / 2))
CYCLE = "s(day, period=1)"


@functools.cache
def fitted(formula, family="gaussian"):
    return short_fit(formula, DAYS, family=family)


def both():
    return fitted("y ~ s(day, k=6) + s(day, period=1, k=8)")


def counts():
    formula = "count ~ s(day, k=6) + s(day, period=1, k=8) + offset(log(hours))"
    return fitted(formula, "poisson")


def drawn(ax):
    return ax.lines[0].get_xydata().T


def points(ax):
    return next(c for c in ax.collections if isinstance(c, PathCollection)).get_offsets().T


@pytest.mark.parametrize("cycle", ["s(day, period=1, k=8)", "s(day %% 1, period=1, k=8)"])
def test_the_default_grid_follows_every_wave(cycle):
    table = fitted(f"y ~ s(day, k=6) + {cycle}").conditional_effect("s(day)")
    day, y = table["day"].values, table["estimate"].values
    peaks = day[1:-1][(y[1:-1] > y[:-2]) & (y[1:-1] > y[2:])]
    assert_allclose(np.diff(peaks), 1, atol=0.1)
    assert_allclose(y, day / 20 + np.sin(2 * np.pi * day), atol=0.06)


def test_too_many_waves_for_a_grid_are_told_of():
    fit = fitted("y ~ s(day, k=6) + s(day, period=0.051, k=5)")
    with pytest.warns(pcgam.DataWarning, match="too often for the grid"):
        fit.conditional_effect("s(day)")


@pytest.mark.parametrize("trend", ["s(day, k=6)", "day"])
def test_each_time_scale_is_drawn_without_the_other(trend):
    fit = fitted(f"y ~ {trend} + s(day, period=1, k=8)")
    slow, fast = fit.plot(fit.terms, scale="response", residuals=True).axes

    for day, y in (drawn(slow), points(slow)):
        assert np.std(y - day / 20) < 0.11
    for day, y in (drawn(fast), points(fast)):
        assert 101 <= day.min() < day.max() <= 102
        assert np.sqrt(np.mean((y - DAYS.day.mean() / 20 - np.sin(2 * np.pi * day)) ** 2)) < 0.11


def test_the_other_term_is_averaged_on_the_link_scale_draw_by_draw():
    fit = counts()
    table = fit.conditional_effect("s(day)", [110.0, 140.5], given={"hours": 2}, alone=True)

    # Whole days of hourly rows cover the cycle evenly, and the trend is straight over one day.
    around = [110, 140.5] + (np.arange(24)[:, None] - 11.5) / 24
    link = fit.predict_draws({"day": around.ravel(), "hours": [2] * 48}, kind="link").values
    expected = np.exp(link.reshape(-1, 24, 2).mean(axis=1))
    assert_allclose(table["estimate"], expected.mean(axis=0), rtol=1e-3)
    assert_allclose(table["sd"], expected.std(axis=0), rtol=0.02)
    assert f"{CYCLE} at its average" in table.attrs["given"]


def test_each_level_s_trend_is_averaged_over_its_own_rows():
    fit = fitted("y ~ s(day, by=g, k=6) + s(day, period=1, k=8)")
    for level, rows in DAYS.groupby("g"):
        table = fit.conditional_effect("s(day)", given={"g": level}, alone=True, prob=None)
        assert_allclose(table["estimate"][:-1].mean(), rows.day.mean() / 20, atol=0.02)


def test_a_plot_draws_the_table_that_can_be_asked_for():
    table = both().conditional_effect(CYCLE, point="median", alone=True)
    ax = both().plot(CYCLE, scale="response").axes[0]
    assert_allclose(drawn(ax), [table["day"], table["estimate"]])


@pytest.mark.parametrize("term", ["s(day, by=g, k=6)", "(s(day, k=6) | g)"])
def test_a_curve_keeps_to_its_level_s_record(term):
    fit = fitted(f"y ~ {term}")
    lines = [line for line in fit.plot(overlay=True).axes[0].lines if len(line.get_xdata()) > 2]
    ends = [(line.get_xdata().min(), line.get_xdata().max()) for line in lines]
    assert_allclose(ends, DAYS.groupby("g").day.agg(["min", "max"]), atol=0.5)


def test_slopes_and_differences_keep_to_the_records_unless_points_are_given():
    fit = fitted("y ~ s(day, by=g, k=6)")
    assert 129 < drawn(fit.plot_derivative("day").axes[1])[0].max() < 130
    assert 129 < drawn(fit.plot_difference("day", "long", "short").axes[0])[0].max() < 130
    asked = fit.plot_difference("day", "long", "short", at=[110, 120, 150])
    assert drawn(asked.axes[0])[0].max() == 150


def test_a_zero_inflated_curve_is_not_labelled_as_the_mean_s():
    fit = short_fit("count ~ s(hours, k=5)", DAYS[:200], family="zero_inflated_poisson")
    assert "without the extra zeros" in " ".join(fit.plot().axes[0].get_ylabel().split())


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_a_level_that_starts_with_an_underscore_is_in_the_legends():
    fit = short_fit("y ~ s(day, by=g, k=6)", DAYS.replace({"short": "_other"}))
    for figure in (fit.plot(overlay=True), fit.plot_sensitivity("day", U=[3, 4])):
        assert any("_other" in text.get_text() for text in figure.axes[-1].get_legend().get_texts())
