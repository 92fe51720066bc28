"""The size of each term and its test, against classical tests and the twin. Simulated data."""

import fit_cases
import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from results_twin_cases import fit_and_twin
from results_twin_data import DATA
from scipy import stats

import pcgam


def noise_table(seed, n=160, n_groups=8):
    rng = np.random.default_rng(seed)
    groups = [f"g{row % n_groups}" for row in range(n)]
    x, z = rng.uniform(size=(2, n))
    return pd.DataFrame({"x": x, "z": z, "g": groups, "y": rng.normal(size=n)})


def with_f_statistic(table, statistic):
    """Scale the groups' means so that their analysis of variance gives this F."""
    means = table.groupby("g")["y"].transform("mean") - table["y"].mean()
    found = stats.f_oneway(*(rows for _, rows in table.groupby("g")["y"])).statistic
    return table.assign(y=table["y"] + (np.sqrt(statistic / found) - 1) * means)


@pytest.mark.parametrize("name", ["counts in groups", "by number", "repeated counts"])
def test_sizes_are_sds_over_the_rows(name):
    fit, twin = fit_and_twin(name)
    table = fit.importance(prob=0.8)
    copies = twin.repeats()
    terms = [term for term in twin.case.terms[1:] if "offset" not in term.__qualname__]
    for label, term in zip(table.index, terms, strict=True):
        values = twin.add_up([term], DATA, True)
        sds = [np.sqrt(np.cov(draw, aweights=copies, ddof=0)) for draw in values]
        expected = [np.mean(sds), *np.quantile(sds, [0.1, 0.9])]
        assert_allclose(table.loc[label, ["estimate", "lower", "upper"]], expected)


@pytest.mark.parametrize(("n_groups", "p_value"), [(2, 0.05), (8, 0.03), (8, 0.5), (200, 0.05)])
def test_a_factor_has_the_p_value_of_its_f_test(n_groups, p_value):
    n = max(4 * n_groups, 24)
    statistic = stats.f.isf(p_value, n_groups - 1, n - n_groups)
    table = with_f_statistic(noise_table(1, n, n_groups), statistic)
    found = pcgam.gam("y ~ g", table, seed=1).importance().loc["g", "p_flat"]
    # A metric that is estimated for 200 levels adds noise of its own.
    error = np.sqrt(p_value * (1 - p_value) / 3000) + (0.006 if n_groups > 100 else 0)
    assert abs(found - p_value) < 4 * error


@pytest.mark.parametrize("statistic", [1.7, 2.2])
def test_groups_have_the_p_value_of_their_restricted_likelihood_ratio(statistic):
    n, n_groups = 160, 20
    table = with_f_statistic(noise_table(2, n, n_groups), statistic)
    between, within = n_groups - 1, n - n_groups
    pooled = (between * statistic + within) / (n - 1)
    ratio = (n - 1) * np.log(pooled) - between * np.log(statistic)
    found = pcgam.gam("y ~ (1 | g)", table, seed=1).importance().loc["re(g)", "p_flat"]
    # Twice the log of a ratio that is known to about 15%.
    assert abs(stats.chi2.isf(2 * found, 1) - ratio) < 0.5


def test_a_straight_effect_matters_though_it_does_not_bend():
    table = noise_table(3).assign(y=lambda rows: rows.y + 2 * rows.x)
    fit = pcgam.gam("y ~ s(x) + s(z) + g", table, seed=1)
    summary = fit.summary()
    assert summary.smooths.loc["s(x)", "bayes_factor"] < 1
    assert summary.importance.equals(fit.importance())
    lines = {line.split()[0]: line.split() for line in str(summary).splitlines() if line}
    assert lines["s(x)"][-3] == "<0.001"
    assert lines["g"] == ["g", f"{summary.importance.loc['g', 'p_flat']:.3f}"]
    assert summary.importance.loc["s(z)", "p_flat"] > 0.05


@pytest.mark.parametrize("term", ["s(x, period=1)", "s(x, period=1, prior=gamma(1, 0.01))"])
def test_a_wave_matters_though_it_has_no_slope(term):
    table = noise_table(4).assign(y=lambda rows: rows.y + 0.7 * np.cos(2 * np.pi * rows.x))
    assert pcgam.gam(f"y ~ {term}", table, seed=1).importance()["p_flat"].item() < 0.005


def test_nothing_depends_on_origins_or_on_the_names_of_levels():
    table = noise_table(5).assign(y=lambda rows: rows.y + rows.x * rows.z)
    moved = table.assign(x=1990 + 30 * table.x, g=table["g"].replace("g0", "last"))
    first, second = (
        pcgam.gam("y ~ g * x + x * z", rows, seed=1).importance() for rows in (table, moved)
    )
    assert_allclose(first["estimate"], second["estimate"], rtol=0.06)
    assert_allclose(first["p_flat"], second["p_flat"], atol=0.05)


@pytest.mark.parametrize("name", fit_cases.CASES)
def test_every_term_of_every_model_has_the_size_of_its_part(name):
    fit = fit_cases.case(name)
    table = fit.importance().dropna()
    assert len(table) >= len(fit.terms) - (name == "shared line")
    assert table["p_flat"].between(0, 1).all()
    sds = fit.predict_draws(kind="terms").std("obs").mean(["chain", "draw"]).to_series()
    shared = table.index.intersection(sds.index)
    assert_allclose(table.loc[shared, "estimate"], sds[shared])


def test_a_line_beside_its_smooth_has_no_effect_of_its_own():
    table = short_fit("y ~ x + s(x, k=6)", DATA).importance()
    assert table.loc["x"].isna().all() and table.loc["s(x)"].notna().all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
@pytest.mark.parametrize("term", ["s(x)", "s(x, period=1)", "g", "(1 | g)", "te(x, z, k=4)"])
def test_no_effect_is_seldom_taken_for_one(term):
    responses = np.random.default_rng(6).normal(size=(400, 160))
    fits = pcgam.Model(f"y ~ {term}", noise_table(6)).fit_many(responses, draws=250, seed=1)
    p_values = np.array([fit.importance()["p_flat"].item() for fit in fits])
    assert np.mean(p_values < 0.05) <= 0.07
    assert np.mean(p_values < 0.5) > 0.25


@pytest.mark.parametrize(
    ("formula", "real", "absent"),
    [
        ("s(year, k=6) + year * ph", "year:ph", "s(year)"),
        ("s(year, k=6) + ph + year:ph", "year:ph", "s(year)"),
        ("s(year, k=6) + center(year) * center(ph)", "center(year):center(ph)", "s(year)"),
        ("year * ph", "year:ph", "year"),
    ],
)
def test_an_interaction_of_uncentred_columns_lends_nothing_to_its_margins(formula, real, absent):
    table = noise_table(7).assign(
        year=lambda rows: 2000 + 20 * rows.x, ph=lambda rows: 900 + rows.z
    )
    product = (table.year - table.year.mean()) * (table.ph - table.ph.mean())
    found = pcgam.gam(f"y ~ {formula}", table.assign(y=table.y + product), seed=1).importance()
    assert_allclose(found.loc[real, "estimate"], product.std(), rtol=0.15)
    assert found.loc[absent, "estimate"] < 0.3
    assert found["estimate"].max() == found.loc[real, "estimate"]
    assert found.isna().all(axis=1).sum() == ("*" in formula and "s(" in formula)


def test_a_smooth_keeps_the_average_trend_of_an_interaction():
    table = noise_table(8, n_groups=2).assign(y=lambda rows: rows.y + 4 * rows.x * (rows.g == "g1"))
    found = pcgam.gam("y ~ s(x, k=6) + x * g", table, seed=1).importance()
    assert found.loc["s(x)", "p_flat"] < 0.001 and found.loc["x"].isna().all()


def test_a_square_does_not_depend_on_the_origin():
    table = noise_table(9).assign(y=lambda rows: rows.y + 12 * (rows.x - 0.5) ** 2)
    near, far = (
        pcgam.gam("y ~ x + I(x^2)", table.assign(x=20 * table.x + origin), seed=1).importance()
        for origin in (-10, 2000)
    )
    assert_allclose(near["estimate"], far["estimate"], rtol=0.06)
    assert far.loc["I(x^2)", "p_flat"] < 0.001
