"""What is drawn is what the tables hold."""

import io
import itertools
import re
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from fit_cases import CASES, DATA, case, short_fit
from matplotlib.collections import PathCollection, QuadMesh
from numpy.testing import assert_allclose

import pcgam


def assert_draws(ax, table):
    x = table[table["estimate"].dims[0]]
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([x, table["estimate"]]))
    outline = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(outline[:, 1]), np.unique([table["lower"], table["upper"]]))


def scattered(ax):
    return next(each for each in ax.collections if isinstance(each, PathCollection)).get_offsets()


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def test_each_level_has_its_curve_band_residuals_and_edf():
    fit = case("by factor")
    figure = fit.plot(residuals=True, prob=0.8, simultaneous=True)
    for ax, level in zip(figure.axes, "abc", strict=True):
        label = f"s(x, by=g)[{level}]"
        assert_draws(ax, fit.partial_effect(label, prob=0.8, simultaneous=True))
        points = np.column_stack([DATA["x"][DATA["g"] == level], fit.partial_residuals(label)])
        assert_allclose(scattered(ax), points)
        assert ax.get_title() == f"g = {level}, edf {fit.summary().smooths['edf'][label]:.1f}"
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "effect on y")
        assert ax.get_ylim() == figure.axes[0].get_ylim()


def test_the_response_scale_shows_observations_and_states_what_is_held():
    fit = case("log")
    figure = fit.plot(scale="response", residuals=True, given={"g": "c"})
    assert_draws(figure.axes[0], fit.conditional_effect("x", given={"g": "c"}, point="median"))
    assert_allclose(scattered(figure.axes[0]), DATA[["x", "positive"]])
    assert "g = c" in figure.get_supxlabel()


def test_levels_can_share_a_panel():
    fit = case("bernoulli")
    (ax,) = fit.plot(scale="response", overlay=True).axes
    for line, flag in zip(ax.lines, (False, True), strict=True):
        x, own = line.get_xdata(), DATA["x"][DATA["flag"] == flag]
        table = fit.conditional_effect("x", x, given={"flag": flag}, point="median")
        assert_allclose(line.get_ydata(), table["estimate"])
        assert (x.min(), x.max()) == (own.min(), own.max())
    assert [text.get_text().split(",")[0] for text in ax.get_legend().texts] == ["False", "True"]
    assert ax.get_ylabel() == "P(answer = yes)"


def test_slopes_and_differences_are_marked_where_they_exclude_zero():
    fit = case("by factor")
    for figure, table in (
        (fit.plot_derivative("x[b]"), fit.derivative("x[b]")),
        (fit.plot_difference("x", "b", "c"), fit.difference("x", "b", "c")),
    ):
        assert_draws(figure.axes[0], table)
        assert (np.isfinite(figure.axes[0].lines[1].get_ydata()) == table["excludes_zero"]).all()


@pytest.mark.parametrize(("name", "term"), [("groups", "re(site)"), ("map", "region")])
def test_groups_and_regions_are_ranked_under_their_own_names(name, term):
    (ax,), table = case(name).plot(term).axes, case(name).partial_effect(term).to_pandas()
    table = table.sort_values("estimate")
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(table.index)
    assert_allclose(ax.lines[0].get_xdata(), table["estimate"])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])


def test_a_surface_has_its_colours_where_its_table_says_and_none_far_from_data():
    data = DATA[DATA["x"] / 7 + DATA["hour"] / 24 < 1.2]
    fit = short_fit("y ~ te(x, hour, k=5)", data)
    estimate, sd = panels(fit.plot())
    filled = estimate.collections[0]

    def bands(point):
        rings = [path.to_polygons() if len(path) else [] for path in filled.get_paths()]
        around = [
            sum(matplotlib.path.Path(r).contains_point(point) for r in each) for each in rings
        ]
        return list(np.flatnonzero(np.array(around) % 2))

    for x, hour in [(1.5, 15), (3, 3), (5, 5)]:
        height = fit.partial_effect("te(x, hour)", {"x": [x], "hour": [hour]})["estimate"].item()
        assert bands((x, hour)) == [np.searchsorted(filled.levels, height) - 1]
    assert bands((6.5, 22)) == []
    assert_allclose(estimate.lines[0].get_xydata(), data[["x", "hour"]])
    assert sd.collections[0].colorbar.ax.get_ylabel() == "posterior sd"


def test_slices_of_a_cycle_are_all_different():
    fit = short_fit("y ~ te(x, z, hour, k=4, period=[None, None, 24])")
    titles = [ax.get_title().rpartition("= ")[2] for ax in panels(fit.plot())]
    assert titles == [
        hour + end for end in ("", ": uncertainty") for hour in ("3", "9", "15", "21")
    ]


def test_diagnostics_and_traces_draw_their_tables():
    fit = case("poisson")
    qq, against, check = fit.plot_diagnostics().axes
    residuals = fit.residuals()
    assert_allclose(scattered(qq)[:, 1], np.sort(residuals["quantile"]))
    assert_allclose(scattered(against).T, [residuals["link"], residuals["quantile"]])
    assert_allclose(check.lines[0].get_ydata(), fit.predictive_check()["observed"])
    (trace,) = fit.plot_trace("coef[x]").axes
    expected = fit.posterior["coef"].sel(coefficient="x")
    assert_allclose([line.get_ydata() for line in trace.lines], expected)


@pytest.mark.parametrize("name", CASES)
def test_every_model_is_drawn_on_both_scales_with_settings_untouched(name):
    fit, before = case(name), dict(matplotlib.rcParams)
    for scale in ("link", "response"):
        axes = panels(fit.plot(residuals=True, parametric=True, scale=scale))
        assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in axes)
        assert axes
    assert dict(matplotlib.rcParams) == before


def test_given_axes_are_used_and_no_figure_is_made():
    fit, (figure, axes) = case("by factor"), plt.subplots(2, 2)
    assert fit.plot(ax=axes) is figure
    assert [ax.has_data() for ax in axes.flat] == [True, True, True, False]
    assert fit.plot_difference("x", "a", "b", ax=axes[1, 1]) is figure
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(pcgam.FormulaError, match="3 panels"):
        fit.plot(ax=axes[0])


def test_dollars_in_names_are_not_mathematics():
    y, x = "$y_{$", "$x^^$"
    data = DATA.assign(**{y: DATA["y"], x: DATA["x"], "g": "$_" + DATA["g"] + "_$"})
    fit = short_fit(f"`{y}` ~ g + s(`{x}`, by=g, k=6)", data, sigma="~ g")
    for figure in (
        fit.plot(parametric=True, overlay=True, scale="response"),
        fit.plot_difference(x, "$_a_$", "$_b_$"),
        fit.plot_diagnostics(),
        fit.plot_trace("sigma"),
    ):
        picture = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(picture, format="svg")
        assert "$_a_$" in picture.getvalue() or y in picture.getvalue()


@pytest.mark.parametrize("tails", [3, 300])
def test_many_residuals_make_a_small_file_that_accounts_for_all(tails):
    rng = np.random.default_rng(0)
    x = rng.random(200_000)
    figure = short_fit("y ~ s(x)", {"x": x, "y": x + rng.standard_t(tails, len(x))}).plot(
        residuals=True
    )
    (ax,), file = figure.axes, io.BytesIO()
    figure.savefig(file, format="pdf")
    assert file.tell() < 100_000
    (density,) = [each for each in ax.collections if isinstance(each, QuadMesh)]
    (note,) = (text.get_text() for text in ax.texts)
    counted = sum(map(int, re.findall(r"(\d+) points", note)))
    assert "off scale" in note and 400 <= counted < 2000
    assert density.get_array().sum() == len(x) - counted


def test_matplotlib_is_not_loaded_before_a_plot():
    code = (
        "import sys, pcgam; str(pcgam.gam('no3 ~ s(stream)', pcgam.datasets.load('river'), seed=1)); "
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_band_that_explodes_in_a_gap_is_cut_off_and_says_so():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 8, 60), rng.uniform(25, 30, 60)]
    y = rng.poisson(np.exp(2 + np.sin(x)))
    fit = short_fit("y ~ s(x)", {"x": x, "y": y}, family="poisson")
    (ax,), table = fit.plot(scale="response").axes, fit.conditional_effect("x", point="median")
    assert table["estimate"].max() < ax.get_ylim()[1] < table["upper"].max() / 10
    assert ax.texts[0].get_text() == "bands are cut off"


@pytest.mark.parametrize(
    ("formula", "family", "expected"),
    [
        ("count ~ s(x, k=6) + offset(log(exposure))", "poisson", "count * 5 / exposure"),
        ("count ~ s(x, k=6) + offset(log(exposure * x))", "poisson", "count * 5 / exposure"),
        (
            "log(positive) ~ s(x, k=6) + offset(log(exposure))",
            "gaussian",
            "positive * 5 / exposure",
        ),
        ("y ~ s(x, k=6) + offset(exposure)", "gaussian", "y + 5 - exposure"),
    ],
)
def test_points_are_scaled_to_the_offset_of_their_curve(formula, family, expected):
    fit = short_fit(formula, family=family)
    figure = fit.plot(scale="response", residuals=True, given={"exposure": 5})
    assert_allclose(scattered(figure.axes[0])[:, 1], DATA.eval(expected))
    assert "scaled to that offset" in figure.get_supxlabel().replace("\n", " ")


@pytest.mark.parametrize("start", ["2021-10-31 00:00", "2021-03-28 00:00"])
@pytest.mark.parametrize("scale", ["link", "response"])
def test_time_runs_evenly_through_a_change_of_the_clocks(start, scale):
    t = pd.date_range(start, periods=len(DATA), freq="1min", tz="Europe/London")
    fit = short_fit("y ~ s(t, k=5)", DATA.assign(t=t))
    (ax,) = fit.plot(scale=scale, residuals=True).axes
    assert_allclose(np.diff(ax.lines[0].get_xydata()[:, 0]), 239 / 199 / 1440, rtol=1e-4)
    assert_allclose(np.diff(scattered(ax)[:, 0]), 1 / 1440, rtol=1e-4)
    assert (
        ax.xaxis.get_major_formatter().format_data_short(scattered(ax)[-1, 0]) == f"{t[-1]:%F %T}"
    )
    assert fit.partial_effect("t").indexes["t"].is_monotonic_increasing


@pytest.mark.parametrize("count", [3, 12, 45])
@pytest.mark.parametrize("term", ["g", "(1 | g)"])
def test_long_names_stay_apart(count, term):
    names = [
        f"Lower catchment of the western branch, station {i % count}" for i in range(len(DATA))
    ]
    figure = short_fit(f"y ~ s(x, k=5) + {term}", DATA.assign(g=names)).plot(parametric=True)
    figure.canvas.draw()
    labels = figure.axes[1].get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len({label.get_text() for label in labels}) == count
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) > figure.axes[0].bbox.x1


def test_a_figure_that_a_notebook_shows_as_a_result_is_not_left_to_be_shown_again(monkeypatch):
    figure = case("dates").plot()
    figure._repr_mimebundle_(include=None, exclude=None)
    assert plt.get_fignums() == [figure.number]
    monkeypatch.setattr(
        matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline"
    )
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert plt.get_fignums() == []


def test_given_reaches_only_the_effects_that_use_it():
    fit = short_fit(["y ~ s(x, k=5) + z", "sigma ~ s(hour, k=5)"])
    curve, spread = fit.plot(scale="response", given={"z": 1}).axes
    expected = fit.conditional_effect("x", given={"z": 1}, point="median")["estimate"]
    assert any(np.array_equal(line.get_ydata(), expected) for line in curve.lines)
    assert spread.get_ylabel() == "sigma"
    with pytest.raises(ValueError, match="names 'zz'"):
        fit.plot(scale="response", given={"zz": 1})
