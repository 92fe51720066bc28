"""A degenerate design gives a sound fit, or an error that names the term."""

import numpy as np
import pytest
from input_cases import (
    N,
    assert_close,
    assert_least_squares,
    assert_refused,
    estimate,
    exact,
    quick,
    table,
)

import pcgam
from pcgam import DataError, DataWarning, FormulaError

DATA = table()
y, x, z = (DATA[name].to_numpy() for name in "yxz")
EMPTY_CELL = DATA[(DATA["g"] != "a") | (DATA["h"] != "v")]
BY_GROUP = DATA["g"].map({"a": 1.0, "b": 2.0, "c": 4.0})


def wild(value):
    return DATA.assign(x=np.r_[x[:-1], value])


REFUSED = {
    "constant": ("x + z", DATA.assign(z=0.1), ["'z' is constant"]),
    "constant far from zero": ("x + z", DATA.assign(z=1e9 + 0.1), ["'z' is constant"]),
    "zeros": ("0 + x + z", DATA.assign(z=0), ["'z' is constant"]),
    "constant curve": ("s(z)", DATA.assign(z=3), ["s(z)", "1 distinct value"]),
    "constant scaled": ("scale(z)", DATA.assign(z=0.1), ["scale(z)", "constant"]),
    "constant by": ("s(x, by=z)", DATA.assign(z=2), ["s(x, by=z)", "'z' is constant"]),
    "zero by": ("s(x, by=z)", DATA.assign(z=0), ["s(x, by=z)", "zero in every row"]),
    "one level": ("x + g", DATA.assign(g="a"), ["'g' has one level"]),
    "one group": ("(1 | g)", DATA.assign(g="a"), ["'g' has one level"]),
    "repeated": ("x + z", DATA.assign(z=1.8 * x + 32), ["'z' repeats", "'x'"]),
    "sum of others": ("x + z + I(x + z)", DATA, ["'I(x + z)' repeats", "'x', 'z'"]),
    "repeated curve": ("s(x) + s(z)", DATA.assign(z=x), ["s(z)", "'s(x)'"]),
    "repeated factor": ("g + h", DATA.assign(h=DATA["g"]), ["h:", "repeats what is in 'g'"]),
    "constant within levels": ("g + z", DATA.assign(z=BY_GROUP), ["'z' repeats", "'g'"]),
    "empty cell": ("g*h", EMPTY_CELL, ["g:h", "'a:v'", "interaction(g, h)"]),
    "far interaction": ("g*x", DATA.assign(x=x + 1e9), ["g:x", "center(x)"]),
    "two values": ("s(z)", DATA.assign(z=z > 0), ["2 distinct values", "at least 3"]),
    "level of two rows": (
        "s(x, by=g)",
        DATA.assign(g=["rare"] * 2 + ["usual"] * 58),
        ["s(x, by=g)[rare]", "2 distinct values", "Merge"],
    ),
    "one point of a cycle": ("s(count, period=1)", DATA, ["1 distinct value", "period="]),
    "poly": ("poly(count, 6)", DATA, ["poly(count, 6)", "needs 7 distinct values"]),
    "very wild": ("s(x)", wild(1e12), ["s(x)", "1e+12", "wild value"]),
    "perfect": ("s(x)", DATA.assign(y=3 * x + 1), ["perfect fit", "noise_prior="]),
    "perfect groups": (
        "(1 | g)",
        DATA.assign(y=BY_GROUP),
        ["re(g)", "constant within each level of 'g'", "improper"],
    ),
    "group for each row": ("(1 | x)", DATA, ["re(x)", "a level for every row"]),
    "interpolating": ("s(x, prior=gamma(1, 0.01))", DATA[:12], ["improper", "noise_prior="]),
    "too few rows": ("x + z + g", DATA[:4], ["more fixed effects than rows"]),
    "no rows to spare": ("x + z", DATA[:3], ["3 fixed effects for 3 rows"]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_term_at_fault_is_named(case):
    right, data, phrases = REFUSED[case]
    assert_refused(DataError, phrases, f"y ~ {right}", data)


def test_a_factor_that_is_both_fixed_and_random():
    assert_refused(FormulaError, ["re(g)", "already has a fixed effect"], "y ~ g + (1 | g)", DATA)


def test_a_noise_level_that_is_fitted_exactly():
    data = DATA.assign(g=["rare"] + ["usual"] * 59)
    assert_refused(DataError, ["'rare'", "noise cannot be estimated"], "y ~ g", data, sigma="~ g")


def test_the_advice_for_an_empty_cell_gives_the_cell_means():
    means = EMPTY_CELL.groupby(["g", "h"])["y"].transform("mean")
    assert_close(estimate(exact("y ~ interaction(g, h)", EMPTY_CELL)), means)


def test_the_advice_for_a_covariate_far_from_zero_gives_the_slopes():
    centred, v = x - x.mean(), DATA["h"] == "v"
    fit = exact("y ~ h * center(x)", DATA.assign(x=x + 1e9))
    assert_least_squares(fit, y, 1, v, centred, v * centred)


@pytest.mark.parametrize("term", ["s(x)", "s(x, by=g)", "te(x, z)"])
def test_one_wild_value_is_pointed_out_and_the_draws_stay_finite(term):
    with pytest.warns(DataWarning, match=r"'x' \(from -999 to .*wild value"):
        fit = quick(f"y ~ {term}", wild(-999))
    assert np.isfinite(fit.predict_draws()).all()
    assert abs(estimate(fit)[:-1].mean() - y[:-1].mean()) < 0.1


def test_one_wild_count_leaves_negative_binomial_draws_finite():
    data = DATA.assign(count=np.r_[2, 10**7, DATA["count"][2:]])
    fit = quick("count ~ poly(x, 2)", data, family="negative_binomial")
    assert np.isfinite(fit.predict_draws(kind="link")).all()


def test_levels_that_each_cover_a_small_part_of_the_range_are_not_taken_for_wild():
    data = DATA.assign(x=DATA["count"] * 10 + x)
    assert len(pcgam.Model("y ~ s(x, by=factor(count), k=20)", data).smooths) == 6


def test_few_distinct_values_bound_the_degrees_of_freedom():
    edf = quick("y ~ s(count)", DATA).posterior["edf"]
    assert 2 <= edf.min() <= edf.max() <= 6


def test_a_curve_with_no_noise_is_recovered():
    fit = quick("y ~ s(x)", DATA.assign(y=np.sin(x)))
    assert np.abs(estimate(fit) - np.sin(x)).max() < 0.01


def test_a_perfect_fit_works_once_the_noise_has_a_proper_prior():
    fit = quick("y ~ x", DATA.assign(y=3 * x + 1), noise_prior=pcgam.gamma(1, 0.01), draws=500)
    assert np.abs(estimate(fit) - (3 * x + 1)).max() < 0.002
    # With no residuals the precision is Gamma(1 + (N - 2) / 2, 0.01).
    assert float((fit.posterior["sigma"] ** -2).mean()) == pytest.approx(N / 2 / 0.01, rel=0.03)


def test_more_coefficients_than_rows():
    few = DATA[:15]
    fit = quick("y ~ s(x, k=40) + s(z, k=40)", few, draws=300)
    assert fit.posterior["edf"].max() <= 15
    assert np.std(estimate(fit) - few["y"]) < 0.6 * np.std(few["y"])


def test_groups_with_one_row_in_each_noise_level_are_refused():
    rng = np.random.default_rng(1)
    data = {
        "subject": np.tile(np.arange(40), 2),
        "method": np.repeat(["a", "b"], 40),
        "y": rng.normal(size=80),
    }
    with pytest.raises(pcgam.DataError, match=r"re\(subject\).* 40 rows of 'a'.*noise_prior="):
        pcgam.Model("y ~ method + (1 | subject)", data, sigma="~ method")
    assert pcgam.Model("y ~ method + (1 | subject)", data).n_obs == 80


@pytest.mark.parametrize("right", ["g * z", "g + g:z", "poly(h, 3, raw=TRUE)"])
def test_a_term_is_never_said_to_repeat_itself(right):
    data = DATA.assign(z=np.where(DATA["g"] == "c", 5, z), h=DATA["count"] % 3)
    with pytest.raises(DataError) as error:
        pcgam.Model(f"y ~ {right}", data)
    label, _, problem = str(error.value).partition(": ")
    assert repr(label) not in problem.partition("repeats what is in")[2]
    assert "repeats" in problem or "too few different values" in problem
