"""The plots for a report draw their tables."""

import numpy as np
import pytest
from fit_cases import case
from numpy.testing import assert_allclose

import pcgam


def bars(ax):
    return np.array(ax.collections[0].get_segments())


def test_marginal_means_of_a_factor_and_their_pairs():
    fit = case("log")
    table = fit.marginal_means("g", original_scale="mean")
    (ax,) = fit.plot_marginal_means("g", original_scale="mean").axes
    assert_allclose(bars(ax)[:, :, 1], np.column_stack([table["lower"], table["upper"]]))
    assert ax.get_ylabel() == "mean positive"
    options = {"pairs": True, "ratio": True, "original_scale": True}
    (ax,) = fit.plot_marginal_means("g", **options).axes
    assert_allclose(ax.lines[0].get_ydata(), fit.marginal_means("g", **options)["estimate"])
    assert ax.lines[1].get_ydata()[0] == 1
    assert ax.get_ylabel() == "ratio of median positive"


def test_marginal_means_along_a_number_have_a_panel_for_each_level():
    fit = case("by factor")
    columns = {"x": [2, 3, 6], "g": None}
    axes = fit.plot_marginal_means(columns).axes
    assert [ax.get_title() for ax in axes] == ["g = a", "g = b", "g = c"]
    expected = fit.marginal_means(columns).sel(g="b")
    assert_allclose(axes[1].lines[0].get_xydata().T, [[2, 3, 6], expected["estimate"]])


def test_importance_is_ranked_within_each_predictor():
    fit = case("smooth sigma")
    _, of_sigma = fit.plot_importance().axes
    table = fit.importance().filter(like="sigma", axis=0).sort_values("estimate")
    assert [label.get_text() for label in of_sigma.get_yticklabels()] == list(table.index)
    assert_allclose(bars(of_sigma)[:, :, 0], table[["lower", "upper"]])


@pytest.mark.parametrize("changes", [True, "pointwise"])
def test_periods_of_change_are_marked_on_the_curve(changes):
    fit = case("poisson")
    (ax,) = fit.plot(changes=changes).axes
    x, marked = ax.lines[1].get_data()
    expected = np.zeros(len(x), dtype=bool)
    for period in fit.periods_of_change("x", simultaneous=changes is True).itertuples():
        expected |= (period.start <= x) & (x <= period.end)
    assert expected.any() and np.array_equal(~np.isnan(marked), expected)
    assert_allclose(marked[expected], fit.partial_effect("x")["estimate"][expected])
    with pytest.raises(pcgam.FormulaError, match="changes="):
        fit.plot(changes=changes, scale="response")


def test_common_and_free_vertical_axes():
    def n_scales(name, **options):
        return len({ax.get_ylim() for ax in case(name).plot(**options).axes})

    assert (n_scales("cyclic"), n_scales("cyclic", sharey=True)) == (2, 1)
    assert (n_scales("by factor"), n_scales("by factor", sharey=False)) == (1, 3)
    assert n_scales("zero inflated", sharey=True) == 2  # These are in different units.
    own = np.array([ax.get_ylim() for ax in case("cyclic").plot().axes])
    assert case("cyclic").plot(sharey=True).axes[0].get_ylim() == (own.min(), own.max())


def test_all_pairs_of_curves_have_a_panel_each():
    fit = case("by factor")
    axes = fit.plot_difference("x").axes
    assert [ax.get_title() for ax in axes] == ["a − b", "a − c", "b − c"]
    (alone,) = fit.plot_difference("x", "b", "c").axes
    assert_allclose(axes[2].lines[0].get_xydata(), alone.lines[0].get_xydata())
