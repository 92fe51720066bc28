"""Contrasts, slopes and conditional effects, against the twin's own predictions."""

import numpy as np
import pandas as pd
import pytest
from results_twin_cases import CASES, TRANSFORMED_CASES, fit_and_twin
from results_twin_checks import assert_centiles, assert_same, assert_summarises
from results_twin_data import DATA, NEW

# An average over the fitted groups is not one over their population, which a warning may point out.
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*population:pcgam.DataWarning")

A = {"x": 2.0}
B = {"x": 2.3}
SLOPE_TOLERANCE = 1e-5
POSITIVE_MEANS = ["gaussian, log link", "gamma", "counts in groups", "inflated formulas", "cloglog"]
REBUILT = [name for name, case in CASES.items() if case.terms is not None]


def assert_change(result, draws, null=0.0, **options):
    assert_summarises(result, draws, **options)
    assert_same(result["p_positive"], np.mean(draws > null, axis=0))
    assert_same(result["p_negative"], np.mean(draws < null, axis=0))


def slope_of(predict, rows, column, step=1e-5):
    above = predict(rows.assign(**{column: rows[column] + step}))
    below = predict(rows.assign(**{column: rows[column] - step}))
    return (above - below) / (2 * step)


def typical_rows(**columns):
    """Return rows with every other column at its median or commonest level."""
    typical = DATA.median(numeric_only=True).to_dict()
    typical["g"] = DATA["g"].mode().item()
    return pd.DataFrame(typical | columns)


@pytest.mark.parametrize("name", CASES)
def test_differences(name):
    fit, twin = fit_and_twin(name)
    differences = twin.mean(NEW.assign(**A)) - twin.mean(NEW.assign(**B))
    assert_change(fit.contrast(A, B, NEW), differences)
    result = fit.contrast(A, B, NEW, point="median", prob=0.5)
    assert_change(result, differences, point="median", prob=0.5)
    on_the_link = twin.link(NEW.assign(**A)) - twin.link(NEW.assign(**B))
    assert_change(fit.contrast(A, B, NEW, kind="link"), on_the_link)


@pytest.mark.parametrize("name", ["by factor", "map", "counts in groups", "cloglog"])
def test_columns_that_only_one_side_sets_keep_their_values_on_the_other(name):
    fit, twin = fit_and_twin(name)
    differences = twin.mean(NEW.assign(g="c", x=2.0)) - twin.mean(NEW.assign(x=2.3))
    assert_change(fit.contrast({"g": "c", "x": 2.0}, {"x": 2.3}, NEW), differences)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("point", ["mean", "median"])
def test_an_average_counts_each_fitted_row_once(name, point):
    fit, twin = fit_and_twin(name)
    differences = twin.mean(DATA.assign(x=DATA["x"] * 0.9 + 0.2)) - twin.mean(DATA)
    result = fit.contrast({"x": DATA["x"] * 0.9 + 0.2}, {}, average=True, point=point)
    assert_change(result, differences.mean(axis=1), point=point)


@pytest.mark.parametrize("name", POSITIVE_MEANS)
@pytest.mark.parametrize("point", ["mean", "median"])
def test_ratios(name, point):
    fit, twin = fit_and_twin(name)
    first = twin.mean(NEW.assign(**A))
    second = twin.mean(NEW.assign(**B))
    expected = {
        False: first / second,
        True: (first / second).mean(axis=1),
        "first": first.mean(axis=1) / second.mean(axis=1),
    }
    for average, draws in expected.items():
        result = fit.contrast(A, B, NEW, ratio=True, average=average, point=point)
        assert_change(result, draws, null=1.0, point=point)


@pytest.mark.parametrize("name", CASES)
def test_slopes(name):
    fit, twin = fit_and_twin(name)
    slopes = slope_of(twin.mean, NEW, "x")
    assert_change(fit.slope("x", NEW), slopes, tolerance=SLOPE_TOLERANCE)
    result = fit.slope("x", NEW, average=True, point="median")
    assert_change(result, slopes.mean(axis=1), point="median", tolerance=SLOPE_TOLERANCE)
    result = fit.slope("x", NEW, kind="link")
    assert_change(result, slope_of(twin.link, NEW, "x"), tolerance=SLOPE_TOLERANCE)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("parametric", "z"),
        ("by number", "z"),
        ("cycle", "hour"),
        ("two bars", "z"),
        ("poisson", "exposure"),
        ("inflated formulas", "z"),
    ],
)
def test_slopes_through_offsets_groups_and_extra_zeros(name, column):
    fit, twin = fit_and_twin(name)
    slopes = slope_of(twin.mean, NEW, column)
    assert_change(fit.slope(column, NEW), slopes, tolerance=SLOPE_TOLERANCE)


@pytest.mark.parametrize("name", TRANSFORMED_CASES)
def test_changes_on_the_original_scale(name):
    fit, twin = fit_and_twin(name)

    def original(rows):
        return twin.case.transform.undo(twin.mean(rows))

    first = original(NEW.assign(**A))
    second = original(NEW.assign(**B))
    assert_change(fit.contrast(A, B, NEW, original_scale=True), first - second)
    assert_change(fit.contrast(A, B, NEW, original_scale=True, ratio=True), first / second, 1.0)
    result = fit.slope("x", NEW, original_scale=True)
    assert_change(result, slope_of(original, NEW, "x"), tolerance=SLOPE_TOLERANCE)


@pytest.mark.parametrize(
    ("name", "parameter", "column"),
    [
        ("sigma formula", "sigma", "z"),
        ("sigma formula", "sigma", "exposure"),
        ("gamma formula", "shape", "z"),
        ("tweedie formula", "dispersion", "z"),
        ("inflated formulas", "zero", "z"),
    ],
)
def test_changes_in_a_parameter(name, parameter, column):
    fit, twin = fit_and_twin(name)

    def predict(rows):
        return twin.parameters(rows)[parameter]

    ratios = predict(NEW.assign(**{column: 2.0})) / predict(NEW)
    assert_change(
        fit.contrast({column: 2.0}, {}, NEW, parameter=parameter, ratio=True), ratios, 1.0
    )
    result = fit.slope(column, NEW, parameter=parameter)
    assert_change(result, slope_of(predict, NEW, column), tolerance=SLOPE_TOLERANCE)


def test_changes_without_group_effects():
    fit, twin = fit_and_twin("counts in groups")

    def predict(rows):
        return twin.mean(rows, groups=[])

    differences = predict(NEW.assign(**A)) - predict(NEW.assign(**B))
    assert_change(fit.contrast(A, B, NEW, group_effects=False), differences)
    result = fit.slope("x", NEW, group_effects=False)
    assert_change(result, slope_of(predict, NEW, "x"), tolerance=SLOPE_TOLERANCE)


WITH_ONE_CURVE = [name for name in REBUILT if "s(x, k=7)" in str(CASES[name].formula)]
AT = [1.5, 4.0, 6.5]


@pytest.mark.parametrize("name", WITH_ONE_CURVE)
def test_a_conditional_effect_holds_other_columns_typical_and_groups_at_zero(name):
    fit, twin = fit_and_twin(name)
    draws = twin.case.transform.undo(twin.mean(typical_rows(x=AT), groups=[]))
    assert_summarises(fit.conditional_effect("s(x)", AT), draws)
    assert_summarises(
        fit.conditional_effect("s(x)", AT, point="median", prob=0.8), draws, "median", 0.8
    )


def test_a_conditional_effect_takes_given_columns_and_groups():
    fit, twin = fit_and_twin("counts in groups")
    given = {"g": "a", "exposure": 2.5, "site": "s3"}
    draws = twin.mean(typical_rows(x=AT, **given))
    assert_summarises(fit.conditional_effect("s(x)", AT, given=given), draws)


def test_a_conditional_effect_has_a_curve_for_each_level():
    fit, twin = fit_and_twin("by factor")
    result = fit.conditional_effect("s(x, by=g)", AT)
    for level in "abc":
        assert_summarises(result.sel(g=level), twin.mean(typical_rows(x=AT, g=level)))


# Centile curves of successes are refused, since they depend on the trials.
EVENTS = ("binomial", "bernoulli")


@pytest.mark.parametrize(
    "name", [name for name in WITH_ONE_CURVE if CASES[name].options.get("family") not in EVENTS]
)
def test_centile_curves_are_for_the_median_weight_and_no_group(name):
    fit, twin = fit_and_twin(name)
    transform = twin.case.transform
    q = np.array([0.1, 0.5, 0.97])
    centiles = transform.apply(fit.conditional_quantiles("s(x)", AT, q=q).to_numpy())
    expected = twin.observation(typical_rows(x=AT), groups=[])
    assert_centiles(centiles, q if transform.rising else 1 - q, expected)
