"""Curves, slopes, differences and bands, against what predictions say."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_allclose
from scipy import interpolate, special

import pcgam

AT = np.array([0.5, 1.7, 3.3, 6.1, 8.0])


def link(fit, **columns):
    """Draws of the link at the first row of the data, with some of its columns varied."""
    new = pd.DataFrame(DATA.iloc[0].to_dict() | columns)
    return fit.predict_draws(new, kind="link").to_numpy().reshape(-1, len(new))


def assert_summarises(table, draws, atol=1e-8):
    expected = [draws.mean(0), draws.std(0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    for name, values in zip(["estimate", "sd", "lower", "upper"], expected, strict=True):
        assert_allclose(table[name].to_numpy().ravel(), values, atol=atol)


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


def test_a_varying_coefficient_is_the_change_per_unit():
    fit = case("by number")
    change = link(fit, x=AT, z=1.0) - link(fit, x=AT, z=0.0)
    assert_summarises(fit.partial_effect("s(x, by=z)", AT), change)


def test_a_curve_is_centred_over_its_own_rows():
    fit = case("by factor")
    mean = link(fit, x=DATA["x"][DATA["g"] == "b"], g="b").mean(axis=1, keepdims=True)
    assert_summarises(fit.partial_effect("x", AT).sel(g="b"), link(fit, x=AT, g="b") - mean)


def test_a_surface_is_laid_out_by_its_covariates():
    fit, at = case("surface by"), {"z": [1.0, 2.0, 3.0], "x": [2.0, 5.0]}
    own = DATA[DATA["flag"]]
    mean = link(fit, x=own["x"], z=own["z"], flag=True).mean(axis=1, keepdims=True)
    grid = {"x": np.repeat(at["x"], 3), "z": at["z"] * 2}
    surfaces = [link(fit, **grid, flag=flag) for flag in (True, False)]
    assert_summarises(fit.partial_effect("te(x, z)", at).sel(flag=True), surfaces[0] - mean)
    assert_summarises(fit.difference("te(x, z)", True, False, at), surfaces[0] - surfaces[1])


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


def effect_on_row(fit, term, row):
    known = row.to_dict() | {"site:g": f"{row['site']}:{row['g']}"}
    by = term.partition("by=")[2].rstrip(")")
    dims = [dim for dim in fit.partial_effect(term, prob=None)["estimate"].dims if dim != by]
    table = fit.partial_effect(term, {dim: [known[dim]] for dim in dims}, prob=None)["estimate"]
    return table.sel({by: row[by]}).item() if by in table.dims else table.item() * known.get(by, 1)


@pytest.mark.parametrize(
    "name",
    ["by number", "cyclic", "dates", "groups", "surface", "map", "parametric", "shared line"],
)
def test_effects_add_up_to_the_prediction(name):
    fit = case(name)
    # The curves hold the line that they share with x, and by= leaves each level its own constant.
    shared = name == "shared line"
    terms, new = fit.terms[shared:], (DATA[DATA["g"] == "b"] if shared else DATA).iloc[:5]
    total = [sum(effect_on_row(fit, term, row) for term in terms) for _, row in new.iterrows()]
    assert np.ptp(fit.predict(new)["estimate"].to_numpy() - total) < 1e-9


@pytest.mark.parametrize("name", ["student_t", "poisson", "negative_binomial", "binomial"])
def test_partial_residuals_are_the_curve_plus_working_residuals(name):
    fit = case(name)
    eta = fit.predict(kind="link")["estimate"].to_numpy()
    p, rate = special.expit(eta), DATA["wins"] / (DATA["wins"] + DATA["losses"])
    by_family = {"student_t": DATA["y"] - eta, "binomial": (rate - p) / (p * (1 - p))}
    working = by_family.get(name, DATA["count"] / np.exp(eta) - 1)
    curve = fit.partial_effect("x", DATA["x"])["estimate"].to_numpy()
    assert_allclose(fit.partial_residuals("x"), curve + working, atol=1e-9)


def test_one_levels_partial_residuals_are_its_rows():
    residuals = case("by factor").partial_residuals("x[c]")
    y = DATA["y"][DATA["g"] == "c"]
    assert list(residuals["obs"].values) == list(y.index)
    assert np.ptp(y.to_numpy() - residuals.to_numpy()) < 1e-9


def test_a_simultaneous_band_holds_its_share_of_whole_curves():
    fit, at = short_fit("y ~ s(x, by=g)", draws=500), np.linspace(1.1, 6.9, 60)
    a, own = link(fit, x=at, g="a"), link(fit, x=DATA["x"][DATA["g"] == "a"], g="a")
    slopes = (link(fit, x=at + 1e-6, g="a") - link(fit, x=at - 1e-6, g="a")) / 2e-6
    for band, curves in (
        (fit.partial_effect("x[a]", at, simultaneous=True), a - own.mean(axis=1, keepdims=True)),
        (fit.derivative("x[a]", at, simultaneous=True), slopes),
        (fit.difference("x", "a", "b", at, simultaneous=True), a - link(fit, x=at, g="b")),
    ):
        inside = (band["lower"].values <= curves) & (curves <= band["upper"].values)
        assert inside.all(axis=1).mean() == pytest.approx(0.95, abs=1 / len(curves))


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_a_simultaneous_band_holds_curves_drawn_from_the_prior():
    # tau ** -0.5 is exponential, and second differences of the coefficients are N(0, 1 / tau).
    rng, k, levels, rate = np.random.default_rng(3), 10, 300, -np.log(0.01) / 2
    x = np.linspace(0, 1, 30)
    basis = interpolate.BSpline(np.arange(-3, k + 1) / (k - 3), np.eye(k), 3)(x)
    steps = rng.exponential(1 / rate, levels) * rng.standard_normal((k, levels))
    truth = (basis @ steps.cumsum(axis=0).cumsum(axis=0)).T
    data = {
        "x": np.tile(x, levels),
        "g": np.repeat(np.arange(levels), len(x)),
        "y": (truth + rng.normal(0, 0.3, truth.shape)).ravel(),
    }
    formula = f"y ~ s(x, by=factor(g), k={k}, prior=pc_sd(2))"
    fit = pcgam.gam(formula, data, sigma=0.3, draws=500, chains=2, seed=1)
    truth -= truth.mean(axis=1, keepdims=True)

    def held(simultaneous):
        band = fit.partial_effect("x", x, simultaneous=simultaneous)
        return ((band["lower"].values <= truth) & (truth <= band["upper"].values)).all(1).mean()

    error = np.sqrt(0.95 * 0.05 / levels)
    assert held(True) == pytest.approx(0.95, abs=3.5 * error)
    assert held(False) < 0.95 - 10 * error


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


@pytest.mark.parametrize("name", CASES)
def test_every_term_has_finite_effects(name):
    fit = case(name)
    for term in fit.terms:
        for table in (fit.partial_effect(term, simultaneous=True), fit.conditional_effect(term)):
            assert (table["lower"] <= table["upper"]).all()
        assert np.isfinite(fit.partial_residuals(term)).all()


@pytest.mark.parametrize("name", ["estimate", "distance", "draw", "obs", "a/b $"])
def test_a_column_may_have_one_of_our_names(name):
    fit = short_fit(f"y ~ g + s(`{name}`, by=g, k=10)", DATA.rename(columns={"x": name}))
    table = fit.derivative(name, AT)
    assert_allclose(table["estimate"], case("by factor").derivative("x", AT)["estimate"])
    assert table[table["estimate"].dims[1]].attrs["long_name"] == name


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("by factor", lambda fit: fit.derivative("g"), "no smooth term 'g'"),
        ("by factor", lambda fit: fit.difference("x", "a", "d"), "no level 'd'"),
        ("by factor", lambda fit: fit.partial_effect("x", DATA), "use predict"),
        ("by factor", lambda fit: fit.conditional_effect("x", given={"z": 1}), "does not use"),
        ("by number", lambda fit: fit.partial_effect("x"), "could be any of"),
        ("cyclic", lambda fit: fit.difference("x", "a", "b"), "no levels"),
        ("dates", lambda fit: fit.partial_effect("when", [1.0]), "must be dates"),
        ("surface", lambda fit: fit.derivative("te(x, z)"), "no slope"),
    ],
)
def test_mistakes_are_explained(name, call, message):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        call(case(name))


def averaged_link(fit, data=DATA, **columns):
    """Draws of the link with some columns set, averaged over the rows."""
    return fit.predict_draws(data.assign(**columns), kind="link").mean("obs").to_numpy().ravel()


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


@pytest.mark.parametrize(
    "formula",
    [
        "s(x, k=6) + te(x, z, k=4)",
        "te(z, x, k=4) + s(z, k=6) + s(x, k=6)",
        "s(x, k=6) + s(z, k=6) + ti(x, z, k=4)",
        "ti(x, k=6) + ti(z, k=6) + ti(x, z, k=4, bs='ps')",
        "s(x, k=6) + te(x, z, k=4) + te(x, hour, k=4, period=c(NA, 24))",
    ],
)
def test_a_main_effect_beside_a_surface_is_averaged_over_the_rows(formula):
    data = DATA.assign(z=np.exp(DATA["z"] / 2) + DATA["x"] / 3)
    fit = short_fit(f"y ~ {formula}", data)
    averages = np.transpose([averaged_link(fit, data, x=x) for x in AT])
    table = fit.partial_effect(f"{'ti' if formula.startswith('ti') else 's'}(x)", AT)
    assert np.ptp(table["estimate"].values - averages.mean(axis=0)) < 1e-9


def test_an_interaction_has_no_main_effects_and_with_them_is_the_surface():
    alone = pcgam.Model("y ~ ti(x, z, k=5)", DATA)
    assert alone.smooths == [f"ti(x, z)[{part}]" for part in ("s(x):z", "x:s(z)", "s(x):s(z)")]
    assert list(short_fit("y ~ ti(x, z, k=5)").summary().fixed.index) == ["Intercept", "x:z"]
    ti, te = (short_fit(f"y ~ s(x) + s(z) + {name}(x, z, k=5)") for name in ("ti", "te"))
    assert_allclose(ti.predict_draws(), te.predict_draws())


def test_a_dict_gives_values_of_the_raw_column():
    fit, x = case("log"), AT[1:]
    for method, axis in ((fit.partial_effect, x), (fit.derivative, np.log(x))):
        raw = method("x", {"x": x})
        assert_allclose(raw["estimate"], method("x", np.log(x))["estimate"])
        assert_allclose(raw["x" if axis is x else "log(x)"], axis)
    with pytest.warns(pcgam.DataWarning, match=r"log\(x\) = 6, far outside.*at=\{'x'"):
        fit.partial_effect("x", [6])
    with pytest.warns(pcgam.DataWarning, match="x = 60, far outside"):
        fit.conditional_effect("x", [60], point="median")
    assert_allclose(*(case("cyclic").partial_effect("hour", [h])["estimate"] for h in (3, 243)))


def test_a_date_is_never_read_with_a_guess_at_its_day():
    fit = case("dates")
    expected = fit.partial_effect("when", ["2021-04-03", "2021-04-25"])["estimate"]
    for given in (
        ["03/04/2021", "25/04/2021"],
        ["4/3/2021", "4/25/2021"],
        ["3 April 2021", "20210425"],
    ):
        assert_allclose(fit.partial_effect("when", given)["estimate"], expected)
    for given in (
        ["03/04/2021"],
        ["03.04.21"],
        ["Sat 03/04/2021"],
        ["10:00 3/4/2021"],
        ["030421"],
        ["13/04/2021", "04/25/2021"],
    ):
        with pytest.raises(pcgam.DataError, match="which number is the day"):
            fit.partial_effect("when", given)
    with pytest.raises(pcgam.DataError, match="clocks change"):
        fit.partial_effect("when", ["2021-03-28 02:30"])


@pytest.mark.parametrize("levels", [(0, 1), (0.0, 1.0), (1, 2)])
def test_a_factor_of_two_numbers_is_held_and_varied_as_a_factor(levels):
    fit = short_fit("y ~ s(x, k=5) + factor(arm)", DATA.assign(arm=np.resize(levels, len(DATA))))
    expected = link(fit, x=DATA["x"].median(), arm=list(levels))
    assert_summarises(fit.conditional_effect("factor(arm)"), expected)
    assert fit.conditional_effect("x").attrs["given"] == f"arm = {levels[0]:g}"


def test_a_line_beside_a_surface_is_not_the_slope_at_the_middle_of_the_range():
    z = np.exp(DATA["z"])
    data = DATA.assign(z=z, y=DATA["x"] * (z - z.mean()) + DATA["hour"] / 24)
    assert abs(short_fit("y ~ x + te(x, z, k=4)", data).summary().fixed.loc["x", "estimate"]) < 0.05
