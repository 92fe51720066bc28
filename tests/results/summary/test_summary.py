"""The summary's numbers, its notes, how it prints, and the convergence check."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_allclose

import pcgam
from pcgam.results.checks.convergence import Convergence, diagnose


def notes(formula, data=DATA, **options):
    return " ".join(short_fit(formula, data, **options).summary().notes)


@pytest.mark.parametrize("name", CASES)
def test_the_tables_summarise_the_posterior(name):
    fit = case(name)
    summary, draws = fit.summary(0.8), fit.posterior
    tables = {"coef": summary.fixed, "edf": summary.smooths, "group_sd": summary.groups}
    for variable in tables.keys() & set(draws):
        table, values = tables[variable], draws[variable].to_numpy().reshape(200, -1)
        assert list(table.index) == list(draws[draws[variable].dims[2]].values)
        assert_allclose(table["edf" if variable == "edf" else "estimate"], values.mean(axis=0))
        assert_allclose(table["upper"], np.quantile(values, 0.9, axis=0))
        assert all(label in repr(fit.summary(parts=True)) for label in table.index)
    noise = [
        draws[key].mean(("chain", "draw"))
        for key in ("sigma", "nu", "shape", "rho", "dispersion", "power")
        if key in draws
    ]
    assert_allclose(sorted(summary.noise["estimate"]), np.sort(np.hstack([[], *noise])))


def test_a_linear_model_agrees_with_least_squares():
    summary = pcgam.gam("y ~ x + z", DATA[["y", "x", "z"]], seed=1).summary()
    X = np.column_stack([np.ones(len(DATA)), DATA["x"], DATA["z"]])
    beta, (squares,), *_ = np.linalg.lstsq(X, DATA["y"])
    fixed = summary.fixed
    assert (abs(fixed["estimate"] - beta) < 4 * fixed["sd"] / np.sqrt(fixed["ess_bulk"])).all()
    assert summary.r_squared == pytest.approx(1 - squares / 240 / DATA["y"].var(ddof=0), abs=1e-4)
    assert summary.notes == []


def test_the_chance_of_passing_u_is_counted_from_the_draws():
    fit = short_fit("y ~ s(x, U=6)")
    assert fit.summary().smooths["p_above_U"].item() == (fit.posterior["edf"] > 6).mean()


def test_notes_say_when_the_data_press_against_u_or_k():
    wavy = DATA.assign(y=np.sin(3 * DATA["x"]) + 0.1 * DATA["z"])
    assert "press against U for 's(x)'" in notes("y ~ s(x, U=4)", wavy)
    assert "press against k" not in notes("y ~ s(x, U=4)", wavy)
    assert "press against k for 's(x)'" in notes("y ~ s(x, k=10)", wavy)
    assert "press against" not in notes("y ~ s(x)")


def test_only_overdispersed_poisson_counts_get_a_note():
    assert "overdispersion" not in " ".join(case("poisson").summary().notes)
    noisy = DATA.assign(count=np.random.default_rng(0).negative_binomial(2, 0.2, len(DATA)))
    fit = short_fit("count ~ 1", noisy, family="poisson")
    factor = re.search(r"overdispersion: they vary (\S+) times", " ".join(fit.summary().notes))[1]
    assert float(factor) == pytest.approx(noisy["count"].var() / noisy["count"].mean(), abs=0.1)
    assert "overdispersion" not in notes("count ~ 1", noisy, family="negative_binomial")


def test_notes_say_how_the_data_were_read():
    assert "when is counted in days" in repr(case("dates"))
    assert "The event is 'yes'" in repr(case("bernoulli"))
    assert "by=factor(z)" in " ".join(case("by number").summary().notes)


def test_html_escapes_names_and_levels():
    data = DATA.assign(**{"<i>$x$": DATA["x"], "g": "<script>" + DATA["g"]})
    page = short_fit("y ~ s(`<i>$x$`, by=g, U=3)", data, sigma="~ g")._repr_html_()
    assert "<i>" not in page and "<script>" not in page
    assert "&lt;i&gt;$x$" in page and "&lt;script&gt;b" in page
    assert "tex2jax_ignore" in page


@pytest.mark.parametrize(
    ("value", "is_bound", "shown"),
    [(1000.0, True, ">1000"), (960.0, True, ">900"), (0.236, False, "0.24")],
)
def test_a_bound_on_a_bayes_factor_is_rounded_down(value, is_bound, shown):
    summary = case("dates").summary()
    smooths = summary.smooths.assign(bayes_factor=value, bayes_factor_is_bound=is_bound)
    assert f" {shown} " in repr(replace(summary, smooths=smooths))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_printed_numbers_keep_the_digits_that_matter(scale):
    summary = short_fit("y ~ x", DATA.assign(y=scale * (DATA["y"] + 1e4))).summary()
    for name, row in pd.concat([summary.fixed, summary.noise]).iterrows():
        printed = re.search(rf"^{name} +(\S+)", repr(summary), re.MULTILINE)[1]
        assert abs(float(printed) - row["estimate"]) <= 0.05 * row["sd"]


@pytest.mark.parametrize("name", ["by factor", "groups", "poisson"])
def test_r_hat_and_ess_are_those_of_arviz(name):
    fit = case(name)
    for table, variable in ((fit.summary().fixed, "coef"), (fit.summary().smooths, "edf")):
        draws = np.moveaxis(fit.posterior[variable].to_numpy(), 2, 0)
        # Repeated draws get neighbouring ranks here, and one rank in ArviZ.
        assert_allclose(table["r_hat"], array_stats.rhat(draws), atol=0.002)
        assert_allclose(table["ess_bulk"], array_stats.ess(draws, method="bulk"), rtol=0.02)


def test_chains_that_stick_are_judged_as_arviz_judges_them():
    rng = np.random.default_rng(0)
    sticky = np.repeat(rng.normal(size=(4, 5)), 200, axis=1)
    floored = np.maximum(rng.normal(size=(4, 1000)), 1)
    found = diagnose({"sticky": sticky, "floored": floored}, 1000)
    assert_allclose(found.ess, array_stats.ess(np.array([sticky, floored])), rtol=0.02)
    assert_allclose(found.rhat, array_stats.rhat(np.array([sticky, floored])), atol=0.002)


def test_too_few_draws_give_a_warning_whose_advice_works():
    with pytest.warns(pcgam.ConvergenceWarning, match="bulk ESS") as caught:
        fit = pcgam.gam("y ~ s(x)", DATA, draws=50, seed=1)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in fit.summary().notes
    more = int(re.search(r"draws=(\d+)", str(caught[0].message))[1])
    assert pcgam.gam("y ~ s(x)", DATA[["y", "x"]], draws=more, seed=1).summary().notes == []


def test_the_warning_names_only_what_failed():
    problem = Convergence(
        ["a", "b"], np.array([1.0, 1.2]), np.array([900, 950]), *np.zeros((2, 2))
    ).problem(pcgam.gam("y ~ x", DATA, seed=1)._fitted)
    assert "R-hat is 1.200 for b" in problem and "ESS" not in problem


def test_a_summary_needs_a_probability():
    with pytest.raises(pcgam.FormulaError, match="prob"):
        case("dates").summary(None)


@pytest.mark.parametrize("spread", [0, 1])
def test_overdispersed_proportions_are_pointed_out(spread):
    rng = np.random.default_rng(1)
    y = rng.binomial(20, 1 / (1 + np.exp(spread * rng.normal(size=80))))
    fit = pcgam.gam("cbind(y, 20 - y) ~ 1", {"y": y}, family="binomial", seed=1)
    assert ("overdispersion" in " ".join(fit.summary().notes)) == bool(spread)


def test_nested_groups_do_not_pass_for_overdispersion():
    rng = np.random.default_rng(1)
    row = np.arange(120)
    link = 2 + rng.normal(size=40)[row // 3] / 2 + rng.normal(size=120) / 2
    data = {"a": row // 3, "row": row, "y": rng.poisson(np.exp(link))}
    fit = pcgam.gam("y ~ (1 | a) + (1 | row)", data, family="poisson", seed=1, progress=False)
    assert fit.summary().smooths["edf"].sum() > 0.9 * 120
    assert fit.summary().notes == []


def advice(text):
    return re.search(r"Try (.*?)(, or see|, and see|\.$)", text)[1]


@pytest.mark.parametrize(
    "term", ["s(x, {})", "s(x, by=g, {})", "s(round(x), {})", "te(x, hour, k=[14, 4], {})"]
)
def test_the_bound_that_a_note_names_relieves_the_pressure(term):
    wavy = DATA.assign(y=np.sin(2 * DATA["x"]) + 0.1 * DATA["z"])
    pressed = short_fit(
        "y ~ " + term.format("U=3" if "te" not in term else "U=[3, 3, 1, 1, 1]"), wavy
    )
    (note,) = (note for note in pressed.summary().notes if "press against U" in note)
    assert "press against U" not in notes("y ~ " + term.format(advice(note)), wavy)


def test_the_basis_that_a_note_names_relieves_the_pressure():
    wavy = DATA.assign(y=np.sin(3 * DATA["x"]) + 0.1 * DATA["z"])
    (note,) = (n for n in short_fit("y ~ s(x, k=10)", wavy).summary().notes if "against k" in n)
    assert advice(note) == "k=30, U=24"
    assert "press against k" not in notes(f"y ~ s(x, {advice(note)})", wavy)


@pytest.mark.filterwarnings("ignore:.*crowd into")
@pytest.mark.parametrize(
    ("x", "by", "remedy"),
    [
        (np.exp(2 * DATA["z"]), "", "log(x) in place"),
        (np.exp(2 * DATA["z"]).round(), "", "log(x + "),
        (-np.exp(1.5 * DATA["z"]), "", "asinh("),
        (np.where(DATA["flag"], DATA["x"] / 10 + 2, DATA["x"]), ", by=flag", "k="),
    ],
)
def test_coarse_knots_are_pointed_out_with_advice_that_works(x, by, remedy):
    data = DATA.assign(x=x)
    (note,) = (n for n in short_fit(f"y ~ s(x{by})", data).summary().notes if "too coarse" in n)
    assert remedy in note and ("[True]" in note) == bool(by) and "[False]" not in note
    for tip in advice(note).split(" or "):
        term = f"x, {tip}" if tip.startswith("k") else tip.removesuffix(" in place of x")
        assert "too coarse" not in notes(f"y ~ s({term}{by})", data)


@pytest.mark.parametrize("term", ["s(z)", "s(z, k=5)", "te(x, z)", "s(round(x))", "s(x * flag)"])
def test_ordinary_spreads_and_ties_are_not_called_coarse(term):
    assert "too coarse" not in notes(f"y ~ {term}")


@pytest.mark.parametrize("shape", [1e6, 1.5])
def test_frequency_weights_get_the_checks_of_the_rows_that_they_stand_for(shape):
    rng = np.random.default_rng(0)
    x = rng.integers(6, size=2000)
    rows = pd.DataFrame({"x": x, "y": rng.poisson(rng.gamma(shape, np.exp(x / 4) / shape))})
    long = pcgam.gam("y ~ x", rows, family="poisson", draws=250, seed=1)
    short = pcgam.gam(
        "y ~ x", rows.value_counts().reset_index(), family="poisson", weights="count", seed=1
    )
    assert short.summary().notes == long.summary().notes
    assert any("overdispersion" in note for note in short.summary().notes) == (shape < 2)
    ours, theirs = short.predictive_check(), long.predictive_check()
    assert (ours["observed"] == theirs["observed"]).all()
    assert (abs(ours["estimate"] - theirs["estimate"]) <= theirs["sd"] / 2 + 0.1).all()
    assert_allclose(ours["sd"][:4], theirs["sd"][:4], rtol=0.3)
    spreads = [fit.residuals(repeat=True)["quantile"].std() for fit in (short, long)]
    assert_allclose(*spreads, atol=0.04)


@pytest.mark.parametrize("value", [0.01, 2.0, np.nan])
def test_a_bound_that_says_nothing_is_undetermined(value):
    summary = case("dates").summary()
    smooths = summary.smooths.assign(bayes_factor=value, bayes_factor_is_bound=True)
    assert " undetermined " in repr(replace(summary, smooths=smooths))


def test_a_bound_at_the_top_of_its_range_gets_no_advice():
    x = np.arange(120) % 6
    data = {"x": x, "y": 50 * (-1.0) ** x + DATA["z"].values[:120] / 10}
    assert "Try U=5.999" in notes("y ~ s(x)", data)
    assert "press against" not in notes("y ~ s(x, U=5.999)", data)


def test_a_surface_that_no_u_can_free_is_sent_to_a_larger_basis():
    rng = np.random.default_rng(1)
    x, z = rng.random((2, 600))
    data = {"x": x, "z": z, "y": np.sin(7 * x) * np.cos(6 * z) + rng.normal(size=600) / 2}
    fit = short_fit("y ~ s(x, z, k=40)", data)
    assert "Try k=80, U=72, or see how much U matters with fit.sensitivity('s(x, z)')" in "".join(
        fit.summary().notes
    )
    assert "press" not in "".join(short_fit("y ~ s(x, z, k=80, U=72)", data).summary().notes)
