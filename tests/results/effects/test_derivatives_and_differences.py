"""A curve's slope, and the gap between two levels' curves, against what predictions say."""

import numpy as np
import pandas as pd
import pytest
from effect_checks import AT, assert_summarises, averaged_link, link
from fit_cases import DATA, case, short_fit

import pcgam


@pytest.mark.parametrize(
    ("name", "term", "column", "others"),
    [
        ("by factor", "s(x, by=g)[b]", "x", {"g": "b"}),
        ("by number", "s(x)", "x", {"z": 0.0}),
        ("cyclic", "hour", "hour", {}),
        ("no intercept", "x", "x", {}),
        ("noise by level", "x[c]", "x", {"g": "c"}),
        ("student_t", "x", "x", {}),
        ("poisson", "x", "x", {}),
        ("negative_binomial", "x", "x", {}),
        ("bernoulli", "x[True]", "x", {"flag": True}),
        ("binomial", "x", "x", {}),
    ],
)
def test_slopes_are_finite_differences_of_predictions(name, term, column, others):
    fit = case(name)
    above, below = (link(fit, **{column: AT + step}, **others) for step in (1e-5, -1e-5))
    table = fit.derivative(term, AT)
    assert_summarises(table, (above - below) / 2e-5, 1e-6)
    assert (table["excludes_zero"] == (table["lower"] * table["upper"] > 0)).all()


@pytest.mark.parametrize(
    "formula", ["s(x, degree=2, order=1)", "s(x, degree=4, order=3)", "x + s(x)"]
)
def test_slopes_hold_for_other_splines_and_a_shared_line(formula):
    fit = short_fit(f"y ~ {formula}")
    slopes = (link(fit, x=AT + 1e-5) - link(fit, x=AT - 1e-5)) / 2e-5
    assert_summarises(fit.derivative("s(x)", AT), slopes, 1e-6)


def test_slopes_are_per_day_and_per_unit_of_the_argument():
    days, step = pd.date_range("2021-03-20", periods=4, freq="9D", tz="UTC"), pd.Timedelta("10min")
    fit = case("dates")
    slopes = 72 * (link(fit, when=days + step) - link(fit, when=days - step))
    assert_summarises(fit.derivative("when", days), slopes, 1e-6)
    fit = case("log")
    slopes = (link(fit, x=AT * np.exp(1e-5)) - link(fit, x=AT / np.exp(1e-5))) / 2e-5
    assert_summarises(fit.derivative("x", np.log(AT)), slopes, 1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        "g + s(x, by=g)",
        "s(x, by=g)",
        "0 + s(x, by=g)",
        "g * x + s(x, by=g)",
        "C(g, Sum) + z + s(x, by=g)",
        "s(x) + s(x, by=g)",
        "s(x, by=g, period=9) + (1 | site)",
    ],
)
def test_a_difference_is_that_of_predictions(formula):
    fit = short_fit(f"y ~ {formula}")
    for a, b in ("ca", "bc"):
        gap = link(fit, x=AT, g=a) - link(fit, x=AT, g=b)
        assert_summarises(fit.difference("s(x, by=g)", a, b, AT), gap)


@pytest.mark.parametrize(
    "other",
    ["s(z, by=g, k=6)", "g * z", "g:x:z", "I(z * (g == 'b'))", "te(x, z, by=g, k=4)", "g * flag"],
)
def test_a_difference_holds_other_columns_equal_and_averages_over_them(other):
    data = DATA.assign(z=DATA["z"] + 2000 + (DATA["g"] == "b"))
    fit = short_fit(f"y ~ s(x, by=g, k=6) + {other}", data)
    with pytest.warns(pcgam.DataWarning, match="changes with '(z|flag)'"):
        table = fit.difference("s(x, by=g)", "b", "c", AT)
    gaps = [averaged_link(fit, data, x=x, g="b") - averaged_link(fit, data, x=x, g="c") for x in AT]
    assert_summarises(table, np.transpose(gaps), 1e-7)
    assert table.attrs["averaged_over"] in ("z", "flag")


def test_a_difference_follows_its_covariate_into_other_terms():
    fit = short_fit("y ~ s(log(x), by=g, k=6) + g:x + s(x, by=g, period=2, k=4)")
    gap = link(fit, x=AT[1:], g="a") - link(fit, x=AT[1:], g="b")
    assert_summarises(fit.difference("s(log(x))", "a", "b", np.log(AT[1:])), gap)
    assert_summarises(fit.difference("s(log(x))", "a", "b", {"x": AT[1:]}), gap)
