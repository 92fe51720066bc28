"""A hurdle is its separate models side by side, and says which is which. All tables are simulated."""

import numpy as np
import pandas as pd
import pytest
import twin
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import special, stats

import pcgam


def simulated(n=400):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, n)
    # The ends are amounts, so that a fit to the amounts alone has the same knots.
    x[:2] = [0, 6]
    is_amount = rng.random(n) < special.expit(1.5 * np.cos(x))
    is_amount[:2] = True
    hours = rng.uniform(1, 3, n)
    mean = hours * np.exp(np.sin(x))
    columns = {
        "x": x,
        "g": rng.choice(["a", "b", "c"], n),
        "hours": hours,
        "copies": rng.integers(1, 4, n),
        "catch": is_amount * rng.gamma(3, mean / 3),
        "count": is_amount * (1 + rng.poisson(mean)),
        "cover": is_amount * np.minimum(rng.beta(3, 2, n) * 1.2, 1),
    }
    return pd.DataFrame(columns)


DATA = simulated()
NEW = pd.DataFrame({"x": [0.5, 3, 5.5], "g": "a", "hours": 2.0})


def assert_same_posterior(first, second):
    """Each has an ESS above 1000, so their means and sds differ by under 0.045 sds, as a rule."""
    assert np.all(
        np.abs(first.mean(["chain", "draw"]) - second.mean(["chain", "draw"]))
        < 0.2 * second.std(["chain", "draw"])
    )
    assert_allclose(first.std(["chain", "draw"]), second.std(["chain", "draw"]), rtol=0.15)


def test_the_default_priors_are_those_of_two_separate_fits():
    def fit(formula, table, family):
        return pcgam.gam(formula, table, family=family, weights="copies", seed=1)

    terms = "g + s(x, k=10)"
    whole = fit(f"count ~ {terms} + offset(log(hours))", DATA, "hurdle_poisson")
    zeros = fit(f"count == 0 ~ {terms}", DATA, "binomial")
    assert_same_posterior(whole.predict_draws(NEW, parameter="zero"), zeros.predict_draws(NEW))
    assert whole.summary().smooths["U"].iloc[1] == zeros.summary().smooths["U"].iloc[0]

    whole = pcgam.gam(f"catch ~ {terms} + offset(log(hours))", DATA, family="hurdle_gamma", seed=1)
    amounts = pcgam.gam(
        f"catch ~ {terms} + offset(log(hours))", DATA[DATA.catch > 0], family="gamma", seed=1
    )
    assert_same_posterior(
        whole.predict_draws(NEW, kind="link"), amounts.predict_draws(NEW, kind="link")
    )
    assert_same_posterior(whole.posterior["shape"], amounts.posterior["shape"])
    assert_same_posterior(whole.posterior["edf"][..., 0], amounts.posterior["edf"][..., 0])
    assert whole.summary().smooths["U"].iloc[0] == amounts.summary().smooths["U"].iloc[0]


def test_a_constant_chance_has_a_beta_posterior():
    table = DATA.head(90)
    fit = pcgam.gam(["cover ~ x", "zero ~ 1", "one ~ 1"], table, family="zero_one_beta", seed=1)
    n_zeros, n_ones = (table.cover == 0).sum(), (table.cover == 1).sum()
    for name, events, trials in [("zero", n_zeros, 90), ("one", n_ones, 90 - n_zeros)]:
        exact = stats.beta(1 + events, 1 + trials - events)
        twin.assert_agrees(fit.posterior[name].values, exact.mean(), exact.std())


def test_an_end_that_no_row_has_is_left_out(tmp_path):
    table = DATA[DATA.cover > 0]
    short_fit("cover ~ x", table, family="zero_one_beta").save(tmp_path / "fit.nc")
    fit = pcgam.load(tmp_path / "fit.nc")
    assert list(fit.summary().fixed.index) == ["Intercept", "x", "one: Intercept", "one: x"]
    one = fit.predict_draws(NEW, parameter="one")
    beta_mean = special.expit(fit.predict_draws(NEW, kind="link"))
    assert_allclose(fit.predict_draws(NEW), one + (1 - one) * beta_mean)
    assert_allclose(fit.predict_quantiles(NEW, q=[0.99]), 1, rtol=0)
    with pytest.raises(pcgam.FormulaError, match="zero ~ x.*never exactly zero"):
        pcgam.Model(["cover ~ x", "zero ~ x"], table, family="zero_one_beta")


@pytest.mark.slow
def test_a_monotone_curve_makes_the_whole_mean_monotone():
    fit = short_fit("catch ~ s(x, k=8, shape='decreasing')", DATA, family="hurdle_gamma")
    grid = {"x": np.linspace(-1, 7, 40)}
    assert np.diff(fit.predict_draws(grid)).max() < 1e-12
    zero = fit.predict_draws(grid, parameter="zero").values
    assert np.diff(zero).min() > -1e-12
    assert np.mean(zero[..., -1] - zero[..., 0]) > 0.2


def test_the_summary_and_the_plots_say_which_part_is_which():
    fit = short_fit("catch ~ s(x, k=8)", DATA, family="hurdle_gamma")
    n_zeros = (DATA.catch == 0).sum()
    text = " ".join(str(fit).split())
    assert f"'zero:' give the log-odds that catch is zero ({n_zeros} rows)" in text
    assert f"log mean of catch above zero ({400 - n_zeros} rows)" in text

    def labels(figure):
        return [" ".join(ax.get_ylabel().split()) for ax in figure.axes]

    figure = fit.plot(residuals=True)
    assert labels(figure) == [
        "effect on log mean of catch above zero",
        "effect on log-odds that catch is zero",
    ]
    assert np.array_equal(np.isnan(fit.partial_residuals("s(x)")), DATA.catch == 0)

    figure = fit.plot(scale="response")
    assert labels(figure) == ["whole mean of catch", "chance that catch is zero"]
    x, height = figure.axes[0].lines[0].get_data()
    amounts = np.exp(fit.predict_draws({"x": x}, kind="link"))
    whole = amounts * (1 - fit.predict_draws({"x": x}, parameter="zero"))
    assert_allclose(height, whole.median(["chain", "draw"]))


def test_a_level_with_no_zeros_is_noted_as_separation_of_the_zeros():
    table = DATA[(DATA.catch > 0) | (DATA.g != "b")]
    notes = short_fit("catch ~ g", table, family="hurdle_gamma").summary().notes
    assert any("log-odds that catch is zero. There is separation" in note for note in notes)


def test_the_dispersion_of_counts_is_that_of_the_amounts():
    rng = np.random.default_rng(1)
    spread = rng.poisson(rng.gamma(10, 20 / 10, 400))
    table = DATA.assign(y=np.where(DATA["count"] > 0, spread, 0))
    amounts = table.y[table.y > 0]
    note = " ".join(short_fit("y ~ 1", table, family="hurdle_poisson").summary().notes)
    assert f"vary {amounts.var() / amounts.mean():.1f} times" in note
    assert "hurdle_negative_binomial" in note


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_compare_ranks_a_hurdle_against_a_tweedie_and_skew_against_a_gaussian():
    def ranking(formula, table, families):
        fits = {name: short_fit(formula, table, draws=200, family=name) for name in families}
        ranked = pcgam.compare(fits)
        for name, fit in fits.items():
            assert ranked.loc[name, "elpd_loo"] == pytest.approx(fit.loo().elpd_loo)
        return list(ranked.index)

    assert ranking("catch ~ s(x, k=8)", DATA, ["tweedie", "hurdle_gamma"])[0] == "hurdle_gamma"
    amounts = DATA[DATA.catch > 0]
    assert ranking("catch ~ 1", amounts, ["gaussian", "sinh_arcsinh"])[0] == "sinh_arcsinh"


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("catch - 1 ~ x", "hurdle_gamma", r"negative in \d+ rows.*'gaussian'"),
        ("count - 1 ~ x", "hurdle_poisson", r"negative in \d+ rows.*'gaussian'"),
        ("catch ~ x", "hurdle_negative_binomial", r"not a whole number in \d+ rows.*hurdle_gamma"),
        ("catch + 1 ~ x", "hurdle_lognormal", r"none of its 400 rows.*family='lognormal'"),
        ("count + 1 ~ x", "hurdle_poisson", r"none of its 400 rows.*family='poisson'"),
        ("catch * 0 ~ x", "hurdle_gamma", r"zero in all 400 rows"),
        ("pmin(count, 1) ~ x", "hurdle_poisson", r"is 1 in all \d+ rows above zero.*binomial"),
        (
            "catch * (g != 'b') ~ g",
            "hurdle_gamma",
            r"g = 'b' has no .* above zero in its \d+ rows.*tweedie",
        ),
        ("count * (g != 'c') ~ s(x, by=g)", "hurdle_poisson", r"g = 'c' has no.*negative_binomial"),
        ("catch * (x < 3) ~ I(pmax(x, 3))", "hurdle_gamma", r"too few or too alike.*pmax"),
        ("cover * 2 ~ x", "zero_one_beta", r"outside 0 to 1 in \d+ rows.*hurdle_gamma"),
        ("round(cover) ~ x", "zero_one_beta", r"0 or 1 in all 400 rows.*binomial"),
        ("catch ~ x", "gamma", r"zero in \d+ rows.*hurdle_gamma"),
        ("catch ~ x", "lognormal", r"zero in \d+ rows.*hurdle_lognormal"),
        ("catch - 1 ~ x", "lognormal", r"negative in \d+ rows.*sinh_arcsinh"),
        ("cover ~ x", "beta", r"exactly 0 or 1 in \d+ rows.*zero_one_beta"),
    ],
)
def test_bad_input_is_refused_with_a_family_that_suits(formula, family, message):
    with pytest.raises(pcgam.DataError, match=message):
        pcgam.Model(formula, DATA, family=family)


def test_a_group_with_only_zeros_can_be_a_random_effect():
    table = DATA.assign(site=np.arange(400) % 10)
    table.loc[table.site == 3, "catch"] = 0
    fit = short_fit("catch ~ (s(x, k=5) | site)", table, family="hurdle_gamma")
    zero = fit.predict(table, by="site", parameter="zero")["estimate"]
    assert zero.idxmax() == 3


def test_counts_that_cannot_be_zero_get_advice_that_fits_their_mean():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    data = {"x": x, "y": 1 + rng.poisson(np.exp(-1 + 1.5 * x))}
    advice = "put y - 1 left of the ~"
    with pytest.raises(pcgam.DataError, match=advice):
        pcgam.Model("y ~ x", data, family="hurdle_poisson")
    notes = short_fit("y ~ x", data, family="poisson").summary().notes
    assert any("no zeros" in note and advice in note for note in notes)
    slope = short_fit("y - 1 ~ x", data, family="negative_binomial").summary().fixed.loc["x"]
    assert abs(slope["estimate"] - 1.5) < 3 * slope["sd"]


def test_a_transformed_hurdle_says_why_it_has_no_original_scale():
    rng = np.random.default_rng(0)
    data = {"x": rng.uniform(size=100), "y": rng.gamma(2, size=100) * (rng.random(100) < 0.6)}
    fit = short_fit("sqrt(y) ~ x", data, family="hurdle_gamma")
    with pytest.raises(pcgam.FormulaError, match="would not give a mean or a median"):
        fit.predict(original_scale=True)
