"""Partial effects and residuals, against what predictions say."""

import numpy as np
import pytest
from effect_checks import AT, assert_summarises, averaged_link, link
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_allclose
from scipy import special

import pcgam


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


@pytest.mark.parametrize("name", CASES)
def test_every_term_has_finite_effects(name):
    fit = case(name)
    for term in fit.terms:
        for table in (fit.partial_effect(term, simultaneous=True), fit.conditional_effect(term)):
            assert (table["lower"] <= table["upper"]).all()
        assert np.isfinite(fit.partial_residuals(term)).all()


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


def test_a_line_beside_a_surface_is_not_the_slope_at_the_middle_of_the_range():
    z = np.exp(DATA["z"])
    data = DATA.assign(z=z, y=DATA["x"] * (z - z.mean()) + DATA["hour"] / 24)
    assert abs(short_fit("y ~ x + te(x, z, k=4)", data).summary().fixed.loc["x", "estimate"]) < 0.05
