"""A conditional effect is a prediction with the other columns held."""

import numpy as np
import pytest
from effect_checks import AT, assert_summarises, link
from fit_cases import DATA, case, short_fit
from numpy.testing import assert_allclose


def test_a_conditional_effect_is_a_prediction_at_typical_values():
    fit, commonest = case("log"), DATA["g"].mode()[0]
    table = fit.conditional_effect("x", AT)
    assert_summarises(table, np.exp(link(fit, x=AT, g=commonest)))
    assert (table.attrs["given"], table.attrs["response"]) == (
        f"g = {commonest}",
        "median positive",
    )
    given = fit.conditional_effect("x", AT, given={"g": "c"})
    assert_summarises(given, np.exp(link(fit, x=AT, g="c")))
    fit = case("poisson")
    expected = np.exp(link(fit, x=AT, exposure=DATA["exposure"].median()))
    assert_summarises(fit.conditional_effect("x", AT), expected)


def test_a_nested_group_keeps_its_outer_group_and_none_is_invented():
    data = DATA.assign(plot=DATA["site"] + DATA["g"])
    fit = short_fit("y ~ x + (1 | site/plot)", data)
    table = fit.conditional_effect("site:plot", given={"x": 2})
    assert table["estimate"].count() == data["plot"].nunique()
    expected = link(fit, x=[2.0], site="s1", plot="s1b")
    assert_summarises(table.sel(site="s1", plot="s1b"), expected)
    assert_summarises(
        fit.conditional_effect("x", [2], given={"site": "s1", "plot": "s1b"}), expected
    )


def test_a_covariate_that_also_labels_groups_stays_a_number():
    fit = short_fit("y ~ s(day, k=6) + (1 | day)", DATA.assign(day=(4 * DATA["x"]).round()))
    expected = fit.predict({"day": [10.5, 12]}, group_effects=False)["estimate"]
    assert_allclose(fit.conditional_effect("s(day)", [10.5, 12])["estimate"], expected)


@pytest.mark.parametrize("levels", [(0, 1), (0.0, 1.0), (1, 2)])
def test_a_factor_of_two_numbers_is_held_and_varied_as_a_factor(levels):
    fit = short_fit("y ~ s(x, k=5) + factor(arm)", DATA.assign(arm=np.resize(levels, len(DATA))))
    expected = link(fit, x=DATA["x"].median(), arm=list(levels))
    assert_summarises(fit.conditional_effect("factor(arm)"), expected)
    assert fit.conditional_effect("x").attrs["given"] == f"arm = {levels[0]:g}"
