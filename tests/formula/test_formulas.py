"""Formulas mean what they mean in R: each is held against least squares built by hand."""

import numpy as np
import pandas as pd
import pytest
from input_cases import (
    N,
    assert_close,
    assert_least_squares,
    assert_same_fit,
    coefficients,
    columns_of,
    estimate,
    exact,
    least_squares,
    quick,
    table,
)

import pcgam

DATA = table()
y, x, z, count = (DATA[name].to_numpy() for name in ("y", "x", "z", "count"))
a, b, c = (1.0 * (DATA["g"] == level).to_numpy() for level in "abc")
u, v = (1.0 * (DATA["h"] == level).to_numpy() for level in "uv")
MAIN = {"Intercept": np.ones(N), "g[T.b]": b, "g[T.c]": c}
SLOPES = {"g[a]:x": a * x, "g[b]:x": b * x, "g[c]:x": c * x}

TERMS = {
    "1": {"Intercept": np.ones(N)},
    "x + z": {"Intercept": 1, "x": x, "z": z},
    "x - 1": {"x": x},
    "-1 + x": {"x": x},
    "x + x": {"Intercept": 1, "x": x},
    "x*z": {"Intercept": 1, "x": x, "z": z, "x:z": x * z},
    "x:z": {"Intercept": 1, "x:z": x * z},
    "x*z - x": {"Intercept": 1, "z": z, "x:z": x * z},
    "(x + z)^2": {"Intercept": 1, "x": x, "z": z, "x:z": x * z},
    "g": MAIN,
    "0 + g": {"g[a]": a, "g[b]": b, "g[c]": c},
    "0 + g + h": {"g[a]": a, "g[b]": b, "g[c]": c, "h[T.v]": v},
    "g*h": MAIN | {"h[T.v]": v, "g[T.b]:h[T.v]": b * v, "g[T.c]:h[T.v]": c * v},
    "g*x": MAIN | {"x": x, "g[T.b]:x": b * x, "g[T.c]:x": c * x},
    "g:x": {"Intercept": 1} | SLOPES,
    "g/x": MAIN | SLOPES,
    "g/h": MAIN | {"g[a]:h[T.v]": a * v, "g[b]:h[T.v]": b * v, "g[c]:h[T.v]": c * v},
    "x %in% h": {"Intercept": 1, "x:h[u]": x * u, "x:h[v]": x * v},
    ". - count - h": MAIN | {"x": x, "z": z},
    "I(x > 3)": {"Intercept": 1, "I(x > 3)[T.True]": x > 3},
}


@pytest.mark.parametrize("right", TERMS)
def test_terms_have_r_columns_and_coefficients(right):
    expected = TERMS[right]
    found = coefficients(exact(f"y ~ {right}", DATA))
    assert set(found) == set(expected)
    assert_close([found[name] for name in expected], least_squares(y, *expected.values()))


EXPRESSIONS = {
    "I(x^2)": [x**2],
    "I(x**2)": [x**2],
    "I(-x^2)": [-(x**2)],
    "I(count^2L)": [count**2],
    "I(2^-x)": [2**-x],
    "I(x %% 2)": [x % 2],
    "I((3 * x) %% 2)": [3 * x % 2],
    "I(x %/% 2 * 2)": [x // 2 * 2],
    "I(x > 3 & z < 0 | x > 8)": [(x > 3) & (z < 0) | (x > 8)],
    "I(!x > 3)": [x <= 3],
    "I((x > 3) + (z > 0))": [1.0 * (x > 3) + (z > 0)],
    "I(x * (g == 'b'))": [x * b],
    "I(g != 'b')": [1 - b],
    "I(g %in% c('a', 'c'))": [a + c],
    "I(count %in% c(1, 4))": [(count == 1) | (count == 4)],
    "ifelse(x > 3, z, 0)": [np.where(x > 3, z, 0)],
    "exp10(z)": [10**z],
    "sqrt(x)": [x**0.5],
    "log(x, 2)": [np.log2(x)],
    "np.log(x)": [np.log(x)],
    "pmax(x - 5, 0)": [np.maximum(x - 5, 0)],
    "sin(2 * pi * x / 6)": [np.sin(2 * np.pi * x / 6)],
    "scale(x)": [(x - x.mean()) / x.std(ddof=1)],
    "scale(x, scale=FALSE)": [x - x.mean()],
    "I(x - x.mean())": [x - x.mean()],
    "I(x / sd(x, na.rm=TRUE))": [x / x.std(ddof=1)],
    "poly(x, 2, raw=TRUE)": [x, x**2],
    "factor(count)": [count == level for level in range(1, 6)],
    "as.factor(count)": [count == level for level in range(1, 6)],
    "as.numeric(factor(count + 10))": [count + 10],
    "relevel(g, ref='b')": [a, c],
    "C(g, Treatment('c'))": [a, b],
    "factor(g, levels=c('c', 'b', 'a'))": [b, a],
    "C(g, contr.sum)": [a - c, b - c],
    "interaction(h, z > 0)": [u * (z > 0), v * (z <= 0), v * (z > 0)],
}


@pytest.mark.parametrize("term", EXPRESSIONS)
def test_expression_has_the_right_value_in_fitting_and_on_a_few_new_rows(term):
    columns = [1, *EXPRESSIONS[term]]
    fit = exact(f"y ~ {term}", DATA)
    assert_least_squares(fit, y, *columns)
    fitted = columns_of(*columns) @ least_squares(y, *columns)
    assert_close(estimate(fit, DATA.iloc[[7, 4]]), fitted[[7, 4]])
    assert estimate(fit, DATA.iloc[:0]).shape == (0,)


@pytest.mark.filterwarnings("ignore:.* lies far outside")
def test_poly_is_orthonormal_and_remembers_the_fitted_rows():
    q, r = np.linalg.qr(np.vander(x, 4, increasing=True))
    fit = exact("y ~ poly(x, 3)", DATA)
    assert_least_squares(fit, y, 1, *(q * np.sign(np.diag(r))).T[1:])
    assert_close(estimate(fit, {"x": [0.0, 12.0]}), np.polyval(np.polyfit(x, y, 3), [0, 12]))


@pytest.mark.parametrize(
    ("left", "response"),
    [("y/x", y / x), ("y - z", y - z), ("y + z", y + z), ("y^2", y**2), ("log(y)", np.log(y))],
)
def test_left_side_is_arithmetic(left, response):
    assert_least_squares(exact(f"{left} ~ count", DATA), response, 1, count)


def test_offsets_add_up_in_fitting_and_prediction():
    fit = exact("y ~ x + offset(z) + offset(log(x))", DATA)
    intercept, slope = least_squares(y - z - np.log(x), 1, x)
    assert_close(estimate(fit, {"x": 2, "z": 10}), intercept + 2 * slope + 10 + np.log(2))


def test_dot_leaves_out_the_response_the_weights_and_smoothed_columns():
    data = DATA[["y", "x", "z"]].assign(w=2.0)
    reference = quick("log(y) ~ z + s(x)", data, weights="w")
    for right in (". + s(x)", ". - x - w + s(x)"):
        assert_same_fit(quick(f"log(y) ~ {right}", data, weights="w"), reference)


NAMES = [
    "Solar.R", "flow rate", "NO3 (mg/L)", "température", "水温", "गहराई", "2020", "a:b", "x~y",
    "C", "I", "log", "scale", "Intercept", "s", "te", "T", "pi", "TRUE", "lambda", "None", "v0",
    "_0", "x.mean", "obs", "draw", "chain", "estimate", "sigma", "it's", ".",
]  # fmt: skip


@pytest.mark.parametrize("name", NAMES)
def test_any_name_serves_as_a_term_and_inside_calls(name):
    data = DATA.rename(columns={"x": name})
    fit = exact(f"y ~ `{name}` + log(`{name}`) + I(z) + C(g)", data)
    assert_least_squares(fit, y, 1, x, np.log(x), z, b, c)
    curve, reference = quick(f"y ~ s(`{name}`, k=6)", data), quick("y ~ s(x, k=6)", DATA)
    assert_close(estimate(curve, data), estimate(reference))


@pytest.mark.parametrize("name", ["Solar.R", "température", "水温", "log", "lambda", "s", "T"])
def test_names_without_spaces_or_symbols_need_no_backquotes(name):
    fit = exact(f"y ~ {name} + log({name})", DATA.rename(columns={"x": name}))
    assert list(coefficients(fit)) == ["Intercept", name, f"log({name})"]
    assert_least_squares(fit, y, 1, x, np.log(x))


def test_columns_with_numbers_for_names():
    assert_least_squares(exact("`0` ~ `1`", pd.DataFrame(np.c_[y, x])), y, 1, x)


def test_context_gives_constants_functions_and_levels():
    context = {"knee": np.float64(5), "hinge": lambda x, at: np.maximum(x - at, 0)}
    context["order"] = np.array(["c", "a", "b"])
    fit = exact("y ~ hinge(x, at=knee) + factor(g, levels=order)", DATA, context=context)
    assert_least_squares(fit, y, 1, np.maximum(x - 5, 0), a, b)


def test_a_column_comes_before_the_context():
    assert_least_squares(exact("y ~ x", DATA, context={"x": z}), y, 1, x)


@pytest.mark.parametrize("container", [np.array, pd.Series, pd.Index])
def test_an_array_in_the_context_is_a_column_that_new_data_must_bring(container):
    data = DATA.assign(y=np.r_[np.nan, y[1:]])
    with pytest.warns(pcgam.DataWarning, match="Dropped 1 of 60"):
        fit = exact("y ~ I(x * extra)", data, context={"extra": container(z)})
    assert_least_squares(fit, y[1:], 1, (x * z)[1:])
    with pytest.raises(pcgam.DataError, match="no column 'extra'"):
        fit.predict(DATA)


@pytest.mark.parametrize(
    ("habit", "ours"),
    [
        ("s(x, bs='ps', k=8)", "s(x, k=8)"),
        ('s(x, bs="cc", period=6, k=8)', "s(x, period=6, k=8)"),
        ("s(g, bs='re')", "re(g)"),
        ("(1 | g)", "re(g)"),
        ("(1 | g/h)", "re(g) + re(g:h)"),
        ("(z || g)", "re(g) + re(g, by=z)"),
        ("te(x, z, k=c(4, 5))", "te(x, z, k=[4, 5])"),
        ("s(x,\n  k = 8L,\n)", "s(x, k=8)"),
        ("x + s(x, k=8)", "s(x, k=8)"),
    ],
)
def test_two_spellings_give_one_fit(habit, ours):
    assert_same_fit(quick(f"y ~ {habit}", DATA), quick(f"y ~ {ours}", DATA))


def test_labels_leave_out_tuning_arguments():
    model = pcgam.Model("y ~ s( log(x),k=8,by = h,U=4) + (1|g) + s(z) + s(z, period=2)", DATA)
    labels = ["s(log(x), by=h)[u]", "s(log(x), by=h)[v]", "re(g)", "s(z)", "s(z, period=2)"]
    assert model.smooths == labels


@pytest.mark.parametrize("right", ["s(x, by=g, U=2)", "g + s(x, by=g, U=2)"])
def test_a_factor_in_by_keeps_every_level_with_or_without_its_own_term(right):
    lines = [a, b, c, a * x, b * x, c * x]
    fit = exact(f"y ~ {right}", DATA)
    assert_close(estimate(fit), columns_of(*lines) @ least_squares(y, *lines))


def test_a_curve_goes_on_in_a_straight_line():
    fit = quick("y ~ s(x)", DATA)
    assert_close(np.diff(estimate(fit, {"x": x.max() + np.arange(4.0)}), 2), 0)


@pytest.mark.parametrize(
    ("right", "names"),
    [  # as R's terms() has them
        ("(x + z - 1)^2", "x z x:z"),
        ("(0 + x + z)^2", "x z x:z"),
        ("z * (x - 1)", "z x z:x"),
        ("(x - 1):z", "x:z"),
        ("(1 + x):z", "Intercept x:z"),
        ("(1 + x) / z", "Intercept x x:z"),
        ("x + z - (z - 1)", "Intercept x"),
        ("0 + (1 + x)", "Intercept x"),
        ("-1 + x", "x"),
        ("x - 0", "Intercept x"),
    ],
)
def test_the_intercept_is_set_from_inside_any_bracket(right, names):
    assert list(coefficients(exact(f"y ~ {right}", table()))) == names.split()


def test_a_numeric_reference_is_a_position_or_a_label_and_warns_if_it_could_be_both():
    def first(term, data=table()):  # noqa: B008
        return exact(f"y ~ 0 + {term}", data).summary().fixed.index[0].rpartition("[")[2][:-1]

    assert first("relevel(g, ref=2)") == first("C(g, contr.treatment(2))") == "b"
    assert first("relevel(factor(count), ref='2')") == first("C(count, Treatment(2))") == "2"
    assert first("relevel(factor(count + 2000), ref=2003)") == "2003"
    with pytest.warns(pcgam.DataWarning, match="level '2', where R would count to the level '1'"):
        assert first("relevel(factor(count), ref=2)") == "2"


def test_a_period_is_never_given_a_unit_in_silence():
    def model(period, step):
        data = table().assign(t=pd.date_range("2020-01-01", periods=60, freq=step))
        return pcgam.Model(f"y ~ s(t, k=5, period={period})", data)

    for period, message in (("'24'", "has no unit"), ("'12m'", "minutes or months")):
        with pytest.raises(pcgam.FormulaError, match=message):
            model(period, "11D")
    for period, message in (("'12m'", "read as minutes"), ("24", "period='24h'")):
        with pytest.warns(pcgam.DataWarning, match=message):
            model(period, "61s")
    assert model("'12min'", "61s").smooths == model("365.25", "11D").smooths == ["s(t)"]


def test_a_random_curve_may_state_its_intercept():
    data = {"x": np.linspace(0, 1, 60), "g": np.arange(60) % 3, "y": np.sin(np.arange(60))}
    stated, plain = (pcgam.Model(f"y ~ ({one}s(x, k=5) | g)", data) for one in ("1 + ", ""))
    assert stated.smooths == plain.smooths
