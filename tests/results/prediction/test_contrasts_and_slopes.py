"""Contrasts and slopes against the same quantities from `predict_draws`, or in closed form."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_allclose

import pcgam

ROWS = DATA.head(12)
DAY = pd.Timedelta(days=1)


def assert_summarises(result, draws, neutral=0, atol=1e-9):
    draws = draws.values.reshape(-1, *draws.shape[2:])
    expected = {
        "estimate": draws.mean(axis=0),
        "sd": draws.std(axis=0, ddof=1),
        "lower": np.quantile(draws, 0.025, axis=0),
        "upper": np.quantile(draws, 0.975, axis=0),
        "p_positive": (draws > neutral).mean(axis=0),
        "p_negative": (draws < neutral).mean(axis=0),
    }
    assert list(result) == list(expected)
    for name, values in expected.items():
        assert result[name].shape == values.shape
        assert_allclose(result[name], values, rtol=1e3 * atol, atol=0.011 if "p_" in name else atol)


def central_difference(fit, rows, column, step=1e-5, **options):
    shift = step * DAY if column == "when" else step
    high, low = (
        fit.predict_draws(rows.assign(**{column: rows[column] + s}), **options)
        for s in (shift, -shift)
    )
    return (high - low) / (2 * step)


def questions(name):
    """Yield a numeric column that a case uses, and options, for each scale and each predictor."""
    column = {"dates": "when", "correlated": "z"}.get(name, "x")
    yield column, {"kind": "link"}
    yield column, {"kind": "mean"}
    if name == "log":
        yield column, {"original_scale": True}
    if name in (
        "poisson",
        "cyclic",
        "by number",
        "surface",
        "groups",
        "zero inflated",
        "parametric",
    ):
        yield {"poisson": "exposure", "cyclic": "hour"}.get(name, "z"), {}
    if parameter := {"smooth sigma": "sigma", "beta": "shape", "zero inflated": "zero"}.get(name):
        yield "z", {"parameter": parameter}


@pytest.mark.parametrize("name", CASES)
def test_every_term_and_family(name):
    fit = case(name)
    for column, options in questions(name):
        slopes = central_difference(fit, ROWS, column, **options)
        assert_summarises(fit.slope(column, ROWS, **options), slopes, atol=1e-6)
        assert_summarises(
            fit.slope(column, ROWS, average=True, **options), slopes.mean("obs"), atol=1e-6
        )
        a, b = ({column: ROWS[column].iloc[i]} for i in (0, 1))
        gaps = fit.predict_draws(ROWS.assign(**a), **options) - fit.predict_draws(
            ROWS.assign(**b), **options
        )
        assert_summarises(fit.contrast(a, b, ROWS, **options), gaps)
        assert_summarises(fit.contrast(a, b, ROWS, average=True, **options), gaps.mean("obs"))


@pytest.mark.parametrize(
    ("response", "options"),
    [
        *(
            (left, {})
            for left in ["sqrt(positive)", "log10(positive + 1)", "scale(y)", "logit(share)"]
        ),
        *(("flag", {"family": "bernoulli", "link": link}) for link in ["probit", "cloglog"]),
    ],
)
def test_every_transform_and_link(response, options):
    fit = short_fit(
        f"{response} ~ g + s(x, by=g, k=6)", DATA.assign(share=1 / (1 + DATA.positive)), **options
    )
    scale = {"original_scale": not options}
    assert_summarises(
        fit.slope("x", ROWS, **scale), central_difference(fit, ROWS, "x", **scale), atol=1e-6
    )
    one, other = (fit.predict_draws(DATA.assign(g=level), **scale) for level in "ca")
    assert_summarises(fit.contrast({"g": "c"}, {"g": "a"}, **scale), one - other)


def test_a_ratio_is_averaged_row_by_row_and_its_signs_are_about_one():
    fit, a, b = case("log"), {"g": "b", "x": 2}, {"g": "a"}
    one, other = (fit.predict_draws(DATA.assign(**each), original_scale=True) for each in (a, b))
    assert_summarises(fit.contrast(a, b, ratio=True, original_scale=True), one / other, 1)
    with pytest.warns(pcgam.DataWarning, match="not the ratio of the means.*average='first'"):
        averaged = fit.contrast(a, b, ratio=True, original_scale=True, average=True)
    assert_summarises(averaged, (one / other).mean("obs"), 1)
    of_means = fit.contrast(a, b, ratio=True, original_scale=True, average="first")
    assert_summarises(of_means, one.mean("obs") / other.mean("obs"), 1)
    assert averaged.attrs["response"] == "positive" and averaged.attrs["a"] == "g = b, x = 2"
    with pytest.warns(pcgam.DataWarning, match="ratio is of log.positive.*original_scale=True"):
        fit.contrast(a, b, ratio=True, point="median")
    with pytest.warns(pcgam.DataWarning, match="ratio is of log.positive"):
        fit.contrast(a, b, ratio=True, point="median", parameter="mean")
    with pytest.warns(pcgam.DataWarning, match="zero or below in"):
        case("by factor").contrast({"g": "b"}, {"g": "a"}, ratio=True, point="median")


def test_a_value_for_each_row_and_newdata_without_the_columns_that_are_set():
    fit = case("by factor")
    gaps = fit.predict_draws(DATA.assign(x=DATA.x + 0.5)) - fit.predict_draws()
    assert_summarises(fit.contrast({"x": DATA.x + 0.5}, {}), gaps)
    curve = fit.contrast({"g": "c"}, {"g": "a"}, {"x": [2.0, 3.0]})
    assert_allclose(curve["lower"], fit.difference("x", "c", "a", at=[2.0, 3.0])["lower"])


@pytest.mark.parametrize(
    "write", [str, pd.Timestamp, np.datetime64, lambda s: pd.Timestamp(s, tz="Europe/Rome")]
)
def test_dates_are_read_on_the_columns_own_clock(write):
    fit, days = case("dates"), ["2021-04-20", "2021-03-20"]
    one, other = (
        fit.predict_draws(ROWS.assign(when=pd.Timestamp(day, tz="Europe/Rome"))) for day in days
    )
    assert_summarises(fit.contrast(*({"when": write(day)} for day in days), ROWS), one - other)


def test_a_slope_by_a_date_is_per_day_at_dates_written_as_text():
    data = DATA.assign(when=DATA.when.dt.tz_localize(None))
    fit = short_fit("y ~ when", data)
    found = fit.slope("when", {"when": ["2021-04-01"]})
    assert_summarises(found.isel(obs=0), fit.posterior["coef"][:, :, 1], atol=1e-8)
    assert found.attrs["per"] == "day"


@pytest.mark.parametrize(
    ("term", "derivative"),
    [
        ("log(w)", lambda w: 1 / w),
        ("I(w^2)", lambda w: 2 * w),
        ("sin(w)", np.cos),
        ("floor(w)", lambda w: 0 * w),
        ("I(w %% 10)", lambda w: w / w),
        ("pmax(w, 10)", lambda w: (np.sign(w - 10) + 1) / 2),
    ],
)
def test_slopes_over_many_orders_of_magnitude_and_at_kinks_and_jumps(term, derivative):
    data = DATA.assign(w=np.geomspace(1e-6, 1e4, len(DATA)))
    fit, points = short_fit(f"y ~ {term}", data), np.array([1e-6, 0.5, 10, 20, 9000.5])
    expected = float(fit.posterior["coef"][:, :, 1].mean()) * derivative(points)
    assert_allclose(fit.slope("w", {"w": points})["estimate"], expected, rtol=1e-4, atol=1e-12)


def test_a_slope_does_not_depend_on_origin_and_follows_the_units():
    near, far = (short_fit("y ~ s(x, k=8)", DATA.assign(x=x)) for x in (DATA.x, 1e9 + 100 * DATA.x))
    assert_allclose(100 * far.slope("x")["estimate"], near.slope("x")["estimate"], atol=1e-4)


def test_a_factor_made_from_the_column_is_held():
    fit = short_fit("y ~ year + (1 | year)", DATA.assign(year=2000 + DATA.x.round()))
    assert_summarises(fit.slope("year", average=True), fit.posterior["coef"][:, :, 1], atol=1e-7)


def test_an_infinite_slope_is_named():
    fit = short_fit("y ~ sqrt(count)")
    with pytest.warns(pcgam.DataWarning, match=r"infinite or undefined in 1 row \(index 0\)"):
        found = fit.slope("count", {"count": [0, 4]})
    assert found.isel(obs=0).to_dataarray().isnull().all()
    assert found["estimate"][1] == pytest.approx(float(fit.posterior["coef"][:, :, 1].mean()) / 4)


@pytest.mark.parametrize("seed", [None, 3, np.random.default_rng(3)])
def test_a_new_group_is_the_same_on_both_sides(seed):
    options = {"newdata": {"x": [2], "site": ["new"]}, "new_groups": "draw", "seed": seed}
    assert case("random curves").contrast({"x": 2}, {}, **options)["sd"] == 0
    slope, average = (
        case("random curves").slope("x", **options, group_effects=each) for each in (True, False)
    )
    assert average["sd"] < slope["sd"] < 1


def test_what_the_data_cannot_identify_gets_no_number():
    data = DATA.assign(dose=DATA.site.str[1].astype(float))
    with pytest.warns(pcgam.DataWarning, match="confounded"):
        fit = short_fit("y ~ dose + s(x, by=site, k=5)", data)
    for ask in (
        lambda: fit.slope("dose", average=True),
        lambda: fit.contrast({"dose": 1}, {"dose": 0}),
    ):
        with pytest.warns(pcgam.DataWarning, match="is NaN in 240 rows"):
            assert ask().to_dataarray().isnull().all()
    assert fit.slope("x")["estimate"].notnull().all()


def test_a_row_that_misses_a_value_gets_nan_and_is_named_if_averaged():
    fit, rows = case("by factor"), {"x": [2, np.nan, 3], "g": "a"}
    each = fit.slope("x", rows)["estimate"]
    assert each.isnull().values.tolist() == [False, True, False]
    with pytest.warns(pcgam.DataWarning, match="leaves out 1 row"):
        assert fit.slope("x", rows, average=True)["estimate"] == pytest.approx(float(each.mean()))


def test_an_average_over_many_rows_never_holds_all_their_draws():
    fit, rows = case("poisson"), pd.concat([DATA[["x", "exposure"]]] * 1000)
    tracemalloc.start()
    many = fit.contrast({"x": 2}, {}, rows, average=True), fit.slope("x", rows, average=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * len(rows) / 2
    few = fit.contrast({"x": 2}, {}, average=True), fit.slope("x", average=True)
    for one, other in zip(many, few, strict=True):
        assert_allclose(one.to_dataarray(), other.to_dataarray(), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "ask", "message"),
    [
        ("log", lambda f: f.contrast("a", "b"), "must be dicts"),
        ("log", lambda f: f.contrast({"gg": "a"}, {"gg": "b"}), "'gg' is not a column.*'g'"),
        ("log", lambda f: f.contrast({"g": "d"}, {"g": "a"}), "'g' has 'd'.*levels"),
        ("log", lambda f: f.contrast({"x": [1, 2]}, {"x": 3}), "give them as newdata"),
        ("log", lambda f: f.contrast({"x": None}, {"x": 3}), "missing value"),
        ("log", lambda f: f.contrast({"x": 2}, {}, kind="observation"), "Use 'mean'"),
        ("log", lambda f: f.slope("log(x)"), "Name the column itself: 'x'"),
        ("log", lambda f: f.slope("g"), "no slope.*contrast"),
        ("log", lambda f: f.slope("x", average="g"), "True or False"),
        ("log", lambda f: f.slope("x", {"x": [1]}), "lacks a column"),
        (
            "dates",
            lambda f: f.contrast({"when": 2021}, {}),
            "holds numbers, but was fitted with dates",
        ),
        ("dates", lambda f: f.contrast({"when": "01/04/2021"}, {}), "which number is the day"),
        ("groups", lambda f: f.slope("z", group_effects=False), "group_effects="),
        ("smooth sigma", lambda f: f.slope("z"), "parameter="),
    ],
)
def test_a_bad_question_is_refused_by_name(name, ask, message):
    with pytest.raises((pcgam.FormulaError, pcgam.DataError), match=message):
        ask(case(name))
