"""Ordered categories: how they are read, and every result, against the definition written out."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import twin
from fit_cases import short_fit
from numpy.testing import assert_allclose, assert_array_equal
from results_twin_checks import assert_summarises
from results_twin_terms import flat
from scipy import special, stats
from xarray.testing import assert_identical

import pcgam
from pcgam.families.observations import Observations
from pcgam.families.ordinal import Ordinal

GRADES = ["none", "mild", "bad", "dead"]
NOISE = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def simulated(n=300):
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, n)
    plot = rng.integers(10, size=n)
    g = rng.choice(["a", "b"], n)
    eta = 0.1 * (year - 2005) + (g == "b") + rng.normal(0, 0.5, 10)[plot]
    code = np.searchsorted([-0.5, 0.7, 2.2], eta + rng.logistic(size=n))
    columns = {
        "year": year,
        "g": g,
        "plot": plot,
        "t": rng.permutation(n) // 3,
        "copies": rng.integers(1, 4, n),
        "shift": rng.normal(0, 0.3, n),
        "code": code,
        "grade": pd.Categorical.from_codes(code, GRADES, ordered=True),
        "points": np.array([0.5, 1, 2.5, 10])[code],
    }
    return pd.DataFrame(columns)


DATA = simulated()
# There are as many of these rows as thresholds, so that neither can be taken for the other.
NEW = DATA.iloc[[5, 17, 40]]


@functools.cache
def fitted(link="logit", response="grade"):
    formula = f"{response} ~ g + year + offset(shift)"
    return short_fit(formula, DATA, draws=400, family="ordinal", link=link, weights="copies")


def eta_of(fit, rows):
    coef = flat(fit.posterior["coef"].sel(coefficient=["g[T.b]", "year"]))
    return coef @ np.array([rows.g == "b", rows.year], dtype=float) + rows["shift"].to_numpy()


def at_most(fit, rows, link="logit"):
    """Return each category's cdf, over (draw, row, category)."""
    cuts = flat(fit.posterior["threshold"])[:, None, :] - eta_of(fit, rows)[:, :, None]
    return np.pad(NOISE[link].cdf(cuts), [(0, 0), (0, 0), (0, 1)], constant_values=1)


def chances(fit, rows, link="logit"):
    return np.diff(at_most(fit, rows, link), prepend=0)


@pytest.mark.parametrize("link", NOISE)
def test_the_density_its_derivatives_and_the_simulator(link):
    family = Ordinal("ordinal", link=link, categories=[1, 2, 3, 4], totals=[5, 9, 2, 4])
    obs = Observations(y=np.array([1.0, 2, 3, 4, 2, 4]), weights=np.array([1.0, 2, 3, 1, 1, 2]))
    eta = np.array([[0.3, -1.0, 2.0, 0.5, 6.0, -2.0]])
    free = np.array([[0.2, -0.6]])
    own = family.parameters(free)
    assert_allclose(np.diff(own["threshold"]), np.exp(free))

    def log_chances(codes, eta, free):
        cuts = np.r_[-np.inf, family.parameters(free)["threshold"][0], np.inf]
        lower, upper = cuts[codes] - eta, cuts[codes + 1] - eta
        noise = NOISE[link]
        from_above = noise.sf(lower) - noise.sf(upper)
        return np.log(np.where(lower > 0, from_above, noise.cdf(upper) - noise.cdf(lower)))

    def exact(eta, free):
        return obs.weights * log_chances(obs.y.astype(int) - 1, eta, free)

    h = 1e-4
    assert_allclose(family.log_density(obs, eta, own), exact(eta, free), 1e-8)
    by_eta, by_own = family.score(obs, eta, own)
    assert_allclose(by_eta, (exact(eta + h, free) - exact(eta - h, free)) / (2 * h), 1e-6)
    by_free = [np.sum(exact(eta, free + s) - exact(eta, free - s)) / (2 * h) for s in h * np.eye(2)]
    assert_allclose(by_own["threshold"][0], by_free, 1e-6)
    second = (exact(eta + h, free) - 2 * exact(eta, free) + exact(eta - h, free)) / h**2
    assert_allclose(family.curvature(obs, eta, own), -second, 1e-3, 1e-5)

    each = np.arange(4)[:, None]
    scores = (log_chances(each, eta + h, free) - log_chances(each, eta - h, free)) / (2 * h)
    exact_chances = np.exp(log_chances(each, eta, free))
    information = obs.weights * (exact_chances * scores**2).sum(axis=0)
    assert_allclose(family.working_weights(obs, eta, own)[0], information, 1e-6)
    assert_allclose(family.expected(eta, own)[0], [1, 2, 3, 4] @ exact_chances)
    for y, expected in [(0.5, 0), (2, exact_chances[:2].sum(axis=0)), (4, 1), (9, 1)]:
        assert_allclose(family.cdf(Observations(np.full(6, y)), eta, own)[0], expected)

    count = 40_000
    drawn = family.simulate(obs, np.repeat(eta, count, axis=0), own, np.random.default_rng(0))
    shares = (drawn[:, None, :] == each + 1).mean(axis=0)
    assert np.all(np.abs(shares - exact_chances) < 4.5 * np.sqrt(exact_chances / count) + 1e-9)


def test_flat_thresholds_alone_have_their_closed_form():
    """The shares are Dirichlet, times the Jacobian of a flat prior on their cumulative logits."""
    counts = np.array([3, 2, 6])
    table = pd.DataFrame({"y": [1, 2, 3], "n": counts})
    fit = pcgam.gam(
        "y ~ 1", table, family="ordinal", weights="n", coef_prior="flat", seed=1, draws=5000
    )
    grid = np.linspace(-9, 7, 801)
    first, second = special.expit(np.meshgrid(grid, grid, indexing="ij"))
    mass = first**3 * np.maximum(second - first, 0) ** 2 * (1 - second) ** 6
    for number, margin in enumerate([mass.sum(axis=1), mass.sum(axis=0)]):
        mean = np.average(grid, weights=margin)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=margin))
        twin.assert_agrees(fit.posterior["threshold"].values[:, :, number], mean, sd)


@pytest.mark.parametrize("link", NOISE)
def test_the_mean_is_each_categorys_chance(link):
    fit = fitted(link)
    assert fit.posterior["coefficient"].values.tolist() == ["g[T.b]", "year"]
    assert fit.posterior["boundary"].values.tolist() == ["none|mild", "mild|bad", "bad|dead"]
    result = fit.predict(NEW)
    assert result["estimate"].dims == ("obs", "category")
    assert result["category"].values.tolist() == GRADES
    assert_summarises(result, chances(fit, NEW, link))
    assert_allclose(flat(fit.predict_draws(NEW)), chances(fit, NEW, link), atol=1e-12)
    assert_summarises(fit.predict(NEW, kind="link"), eta_of(fit, NEW))
    # The thresholds are right only if the chances match the data, however uncentred the year is.
    observed = np.bincount(DATA.code, DATA.copies) / DATA.copies.sum()
    expected = np.average(fit.predict()["estimate"], axis=0, weights=DATA.copies)
    assert_allclose(expected, observed, atol=0.02)


def test_changes_and_averages_are_of_the_chances():
    fit = fitted()
    with_b, with_a = (chances(fit, DATA.assign(g=level)) for level in "ba")
    contrast = fit.contrast({"g": "b"}, {"g": "a"}, average=True)
    assert_summarises(contrast, (with_b - with_a).mean(axis=1))
    assert_allclose(contrast["p_positive"], ((with_b - with_a).mean(axis=1) > 0).mean(axis=0))
    assert_summarises(fit.marginal_means("g").sel(g="b"), with_b.mean(axis=1))

    later, earlier = (chances(fit, NEW.assign(year=NEW.year + step)) for step in (1e-3, -1e-3))
    assert_summarises(fit.slope("year", NEW), (later - earlier) / 2e-3, tolerance=1e-6)

    by_group = fit.predict(DATA.assign(category=DATA.g), by="category").sel(category_="a")
    assert_summarises(by_group, chances(fit, DATA[DATA.g == "a"]).mean(axis=1))
    effect = fit.conditional_effect("year", at=NEW.year.to_numpy(), given={"g": "b", "shift": 0})
    assert_summarises(effect, chances(fit, NEW.assign(g="b", shift=0)))


@pytest.mark.parametrize(
    ("response", "scores"), [("grade", range(4)), ("points", [0.5, 1, 2.5, 10])]
)
def test_a_new_observation_is_a_categorys_number(response, scores):
    fit = fitted(response=response)
    scores = np.array(scores)
    cdf = at_most(fit, NEW).mean(axis=0)
    assert_allclose(fit.exceedance(scores[1], NEW), 1 - cdf[:, 1])
    assert_allclose(fit.exceedance((scores[1] + scores[2]) / 2, NEW), 1 - cdf[:, 1])
    if response == "grade":
        assert_allclose(fit.exceedance("bad", NEW), 1 - cdf[:, 2])
    for share in (0.1, 0.5, 0.9):
        centiles = fit.predict_quantiles(NEW, q=[share]).values[:, 0]
        assert_array_equal(centiles, scores[(cdf < share).sum(axis=1)])
    drawn = flat(fit.predict_draws(kind="observation"))
    shares = (drawn[..., None] == scores).mean(axis=(0, 1))
    assert_allclose(
        shares, chances(fit, DATA).mean(axis=(0, 1)), atol=4.5 / 2 / np.sqrt(drawn.size)
    )


def test_the_checks_score_each_rows_own_category():
    fit = fitted()
    own = np.take_along_axis(chances(fit, DATA), DATA.code.to_numpy()[None, :, None], axis=2)[
        ..., 0
    ]
    by_harmonic_mean = -DATA.copies * np.log(np.mean(1 / own, axis=0))
    assert_allclose(fit.loo().pointwise, by_harmonic_mean, atol=5e-3)

    check = fit.predictive_check()
    assert check["category"].values.tolist() == GRADES
    assert_allclose(check["observed"], np.bincount(DATA.code, DATA.copies) / DATA.copies.sum())
    expected = np.average(chances(fit, DATA).mean(axis=0), axis=0, weights=DATA.copies)
    assert np.all(np.abs(check["estimate"] - expected) < 4.5 * check["sd"] / np.sqrt(200))

    cuts = flat(fit.posterior["threshold"]).mean(axis=0) - eta_of(fit, DATA).mean(axis=0)[:, None]
    edges = np.pad(special.expit(cuts), [(0, 0), (1, 1)], constant_values=(0, 1))
    shares = special.ndtr(fit.residuals()["quantile"].values)
    rows = np.arange(len(DATA))
    assert np.all((edges[rows, DATA.code] <= shares) & (shares <= edges[rows, DATA.code + 1]))
    assert_allclose(fit.residuals()["fitted"], np.diff(edges) @ np.arange(4))


def test_cross_validation_agrees_with_loo():
    fit = short_fit("grade ~ g + year", DATA, draws=200, family="ordinal")
    held_out = fit.cross_validate(folds=5, seed=1, draws=1000)
    assert np.corrcoef(held_out.pointwise, fit.loo().pointwise)[0, 1] > 0.97
    assert held_out.elpd == pytest.approx(fit.loo().elpd_loo, abs=6)


def test_new_groups_and_hidden_noise_leave_chances_that_sum_to_one():
    fit = short_fit("grade ~ year + (1 | plot) + ar1(t)", DATA, family="ordinal")
    drawn = fit.predict_draws(NEW.assign(plot=99), new_groups="draw", seed=np.random.default_rng(1))
    assert_allclose(drawn.sum("category"), 1)

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    eta = flat(fit.predict_draws(NEW, kind="link"))
    sd = flat(fit.posterior["latent_sd"])
    lowest = flat(fit.posterior["threshold"])[:, :1]
    expected = special.expit((lowest - eta)[..., None] - sd[..., None] * nodes) @ weights
    found = flat(fit.predict_draws(NEW))[:, :, 0]
    assert_allclose(found, expected / weights.sum(), atol=1e-5)


def test_the_plots_show_the_chances_and_the_shares():
    fit = fitted()
    (ax,) = fit.plot("year", scale="response").axes
    table = fit.conditional_effect("year", point="median")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == GRADES[::-1]
    assert_allclose([line.get_ydata() for line in ax.lines], table["estimate"].T)
    shares = fit.plot_diagnostics().axes[2]
    assert [label.get_text() for label in shares.get_xticklabels()] == GRADES
    assert_allclose(shares.lines[0].get_ydata(), fit.predictive_check()["observed"])


def test_it_is_saved_whole(tmp_path):
    fit = fitted("probit")
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    assert_identical(loaded.posterior, fit.posterior)
    assert_identical(loaded.predict(NEW), fit.predict(NEW))
    assert str(loaded) == str(fit)


def test_every_way_to_give_an_order_gives_one_fit():
    def chances_of(formula, table):
        return short_fit(formula, table, family="ordinal").predict(NEW)["estimate"].values

    expected = chances_of("grade ~ year", DATA)
    as_text = DATA.assign(grade=DATA.grade.astype(str))
    as_enum = pl.DataFrame(
        {"year": DATA.year.to_numpy(), "grade": pl.Series(list(DATA.grade), dtype=pl.Enum(GRADES))}
    )
    others = [
        ("points ~ year", DATA),
        ("factor(code) ~ 0 + year", DATA),
        ("factor(grade, levels=c('none', 'mild', 'bad', 'dead')) ~ year", as_text),
        ("grade ~ year", as_enum),
    ]
    for formula, table in others:
        assert_allclose(chances_of(formula, table), expected, 1e-6)


def test_a_stated_prior_is_on_the_coefficients_and_not_the_thresholds():
    fit = pcgam.gam("grade ~ year", DATA, family="ordinal", coef_prior=pcgam.normal(0, 1), seed=1)
    slope = fit.summary().fixed.loc["year"]
    assert abs(slope["estimate"] - 0.1) < 3 * slope["sd"] < 0.05


def test_two_categories_are_a_binomial_model():
    table = DATA.assign(worse=DATA.code > 1)
    graded = pcgam.gam("worse ~ s(year, k=6)", table, family="ordinal", seed=1)
    events = pcgam.gam("worse ~ s(year, k=6)", table, family="binomial", seed=2).predict(NEW)
    found = graded.predict(NEW).sel(category=True)
    assert np.all(np.abs(found["estimate"] - events["estimate"]) < 0.15 * events["sd"])


def test_a_category_with_no_rows_is_named():
    with pytest.warns(pcgam.DataWarning, match="No row is in the category 'bad'"):
        fit = short_fit("grade ~ year", DATA[DATA.code != 2], family="ordinal")
    assert fit.predict(NEW)["category"].values.tolist() == ["none", "mild", "dead"]
    assert "category 'bad'" in str(fit)
    assert "category 2," in str(short_fit("code ~ year", DATA[DATA.code != 2], family="ordinal"))


def test_categories_that_the_terms_sort_perfectly_are_noted_or_refused():
    # No row is beyond doubt, as each level has two categories. But the gap has no bound.
    table = DATA.assign(y=(DATA.g == "b") + (DATA.code % 2))
    assert "tell the rows of y below 1 from those above" in " ".join(
        short_fit("y ~ g", table, family="ordinal").summary().notes
    )
    with pytest.raises(pcgam.DataError, match="separation.*Remove coef_prior"):
        pcgam.Model("y ~ g", table, family="ordinal", coef_prior="flat")
    assert "separation" not in str(fitted())


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("text", "ordinal", r"no order in its 300 rows.*ordered=True.*binomial"),
        ("unordered", "ordinal", r"no order in its 300 rows.*ordered=True"),
        ("year", "ordinal", r"300 distinct values.*sinh_arcsinh"),
        ("code * 0", "ordinal", r"one value only"),
        ("grade", "gaussian", r"ordered categories.*300 rows.*family='ordinal'"),
        ("grade", "poisson", r"ordered categories.*family='ordinal'"),
        ("grade", "binomial", r"family='ordinal'"),
        ("text", "gaussian", r"family='ordinal'"),
    ],
)
def test_a_response_that_does_not_suit_is_refused(response, family, message):
    table = DATA.assign(text=DATA.grade.astype(str), unordered=DATA.grade.cat.as_unordered())
    with pytest.raises(pcgam.DataError, match=message):
        pcgam.Model(f"{response} ~ g", table, family=family)


def test_the_fitted_value_weighs_the_categories_own_numbers():
    fit = short_fit("points ~ year", DATA, family="ordinal", draws=300)
    expected = fit.predict()["estimate"].transpose("obs", ...).values @ [0.5, 1, 2.5, 10]
    # One is at the posterior mean of the link, and the other is a posterior mean.
    assert_allclose(fit.residuals()["fitted"], expected, rtol=0.03)
