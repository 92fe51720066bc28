"""Formulas for a family's own parameters, and the families that go with them."""

import numpy as np
import pandas as pd
import pytest
import twin
from fit_cases import DATA, case, hasty_fit, short_fit
from numpy.testing import assert_allclose
from scipy import stats

import pcgam

RNG = np.random.default_rng(0)
X = np.sort(RNG.random(400))
MEAN, SD = 2 + 1.5 * np.sin(7 * X), np.exp(-1 + 1.2 * np.cos(5 * X))
TABLE = pd.DataFrame({"x": X, "y": RNG.normal(MEAN, SD), "amount": RNG.gamma(3, np.exp(MEAN) / 3)})
TABLE["n"] = RNG.poisson(RNG.gamma(5, np.exp(MEAN) / 5))


def test_a_smooth_sigma_with_censoring_against_the_twin():
    data = TABLE[::8]
    x, y, below = data.x.values, np.maximum(data.y.values, 1), data.y.values < 1
    smooth = twin.pspline(x, 4, weights=2.0)
    columns, prior = np.hstack([smooth.base, smooth.Z]), twin.exponential(smooth.rate(3))

    def unpack(points):
        wiggly = points[:, 4:6] * np.exp(points[:, 6:])
        return points[:, :2] @ smooth.base.T, np.hstack([points[:, 2:4], wiggly]) @ columns.T

    def log_density(points):
        eta, log_sd = unpack(points)
        noise = stats.norm(eta, np.exp(log_sd))
        total = np.where(below, noise.logcdf(y), noise.logpdf(y)).sum(axis=1)
        return total + prior(points[:, 6]) - (points[:, 4:6] ** 2).sum(axis=1) / 2

    points, mass, _ = twin.importance_sample(log_density, np.r_[2, np.zeros(6)])
    formulas = ["censored(pmax(y, 1), left=y < 1) ~ x", "sigma ~ s(x, k=4, U=3)"]
    fit, ess = pcgam.gam(formulas, data, coef_prior="flat", draws=2500, seed=1), 1 / (mass @ mass)
    eta, log_sd = unpack(points)
    exact = {
        "link": twin.moments(eta, mass),
        "edf": twin.moments(smooth.edf(np.exp(points[:, 6])), mass),
    }
    twin.assert_fit_agrees(fit, exact, twin_ess=ess, precision=0.03)
    draws = fit.predict_draws(parameter="sigma", kind="link")
    twin.assert_agrees(draws, *twin.moments(log_sd, mass), twin_ess=ess, precision=0.03)
    assert_allclose(fit.predict_draws(parameter="sigma"), np.exp(draws))


@pytest.mark.parametrize(
    ("formulas", "family"),
    [
        (["y ~ s(x)", "sigma ~ s(x)"], "gaussian"),
        ("amount ~ s(x)", "gamma"),
        ("n ~ s(x)", "negative_binomial"),
    ],
)
def test_degrees_of_freedom_are_near_the_trace_at_the_fitted_weights(formulas, family):
    fit = pcgam.gam(formulas, TABLE, family=family, seed=1)
    mean = fit.predict()["estimate"].values
    own = fit.predict(parameter="sigma" if family == "gaussian" else "shape")["estimate"].values
    weights = {"gaussian": own**-2, "gamma": own, "negative_binomial": 1 / (1 / mean + 1 / own)}[
        family
    ]
    trace = twin.pspline(X, 30, weights=weights).edf(fit.posterior["tau"].values[:, :, 0] ** -0.5)
    assert fit.posterior["edf"][:, :, 0].mean() == pytest.approx(trace.mean(), rel=0.1)


def test_the_prior_of_a_gamma_model_is_conditional_on_its_shape():
    posterior = short_fit("amount ~ s(x, k=8)", TABLE, family="gamma").posterior
    scale = np.sqrt(posterior["shape"] / posterior["tau"][:, :, 0]).values
    assert_allclose(posterior["edf"][:, :, 0], twin.pspline(X, 8).edf(scale), 1e-8)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_the_units_of_a_positive_response_change_only_units(family):
    left = "positive" if family == "gamma" else "positive * (x > 1.5 | z > 2)"
    first, second = (
        short_fit(f"{unit} * {left} ~ g + s(x, k=6) + (1 | site)", family=family, draws=1000)
        for unit in (1, 1e9)
    )
    for name in ("edf", "group_sd", "shape" if family == "gamma" else "power"):
        a, b = (fit.posterior[name].values for fit in (first, second))
        assert np.all(abs(a.mean((0, 1)) - b.mean((0, 1))) < 4.5 * a.std((0, 1)) / np.sqrt(300))
    a, b = first.predict(), second.predict()
    assert np.all(abs(b["estimate"] / 1e9 - a["estimate"]) < 4.5 * a["sd"] / np.sqrt(300))


def test_noise_by_level_is_the_same_however_it_is_written():
    fit, listed = case("noise by level"), hasty_fit(["y ~ s(x, by=g, k=10)", "sigma ~ g"])
    assert listed.posterior["sigma"].equals(fit.posterior["sigma"])
    assert listed.formula == ["y ~ s(x, by=g, k=10)", "sigma ~ g"]
    assert_allclose(
        fit.predict_draws({"g": ["b"]}, parameter="sigma")[..., 0],
        fit.posterior["sigma"].sel(g="b"),
    )


def test_each_predictor_needs_only_its_own_columns_and_has_its_own_effects():
    fit = short_fit("y ~ s(x, k=6)", sigma="~ s(z, k=5) + g")
    assert fit.terms == ["s(x)", "sigma: g", "sigma: s(z)"]
    assert "sigma: g[T.b]" in fit.summary().fixed.index
    assert np.isfinite(fit.predict({"x": [2]})["estimate"]).all()
    sigma = fit.predict({"z": [1, 2], "g": "a"}, parameter="sigma")["estimate"]
    assert_allclose(fit.conditional_effect("z", [1, 2], given={"g": "a"})["estimate"], sigma)
    assert fit.plot("sigma: s(z)", residuals=True).axes[0].get_ylabel() == "effect on log sigma"
    scores = fit.to_datatree(log_likelihood=True)["log_likelihood"]["y"]
    assert_allclose(
        scores, stats.norm.logpdf(DATA.y, fit.predict_draws(), fit.predict_draws(parameter="sigma"))
    )


def test_the_mean_includes_the_extra_zeros():
    fit = case("zero inflated")
    counts, zero = np.exp(fit.predict_draws(kind="link")), fit.predict_draws(parameter="zero")
    assert_allclose(fit.predict_draws(), (1 - zero) * counts)


@pytest.mark.parametrize(
    "name", ["smooth sigma", "log", "gamma", "beta", "tweedie", "zero inflated", "binomial"]
)
def test_centiles_hold_their_share_of_new_observations(name):
    fit, new, shares = case(name), DATA.head(20), np.array([0.02, 0.5, 0.9])
    centiles = fit.predict_quantiles(new, shares, original_scale=name == "log").values.T
    each = [
        fit.predict_draws(new, kind="observation", original_scale=name == "log", seed=s)
        for s in range(15)
    ]
    draws = np.concatenate(each).reshape(-1, 1, 20)
    error = 4.5 * np.sqrt(shares * (1 - shares) / len(draws))[:, None]
    assert np.all((draws <= centiles).mean(axis=0) > shares[:, None] - error)
    assert np.all((draws < centiles).mean(axis=0) < shares[:, None] + error)


def test_centiles_of_a_linear_model_are_students():
    fit = pcgam.gam("-log(positive) ~ 1", DATA.head(12), seed=1)
    y = np.log(DATA.positive.head(12))
    exact = stats.t.ppf([0.05, 0.8], 11, y.mean(), y.std() * np.sqrt(13 / 12))
    found = fit.predict_quantiles(q=[0.05, 0.8], original_scale=True)[0]
    assert_allclose(np.log(found), exact, atol=4.5 * 0.5 * y.std() / np.sqrt(400))


def test_centile_curves_are_drawn_from_their_table():
    fit = case("smooth sigma")
    lines = fit.plot_quantiles("x", q=[0.1, 0.9]).axes[0].lines
    assert_allclose(
        [line.get_ydata() for line in lines],
        fit.conditional_quantiles("x", q=[0.1, 0.9], between_groups=True).T,
    )


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_transformed_responses_are_compared_on_the_original_scale():
    fits = {
        left: short_fit(f"{left} ~ s(x)", TABLE)
        for left in ("amount", "log(amount)", "2 * sqrt(amount)")
    }
    fits["gamma"] = short_fit("amount ~ s(x)", TABLE, family="gamma")
    table, logs = pcgam.compare(fits)["elpd_loo"], np.log(TABLE.amount).sum()
    assert table.index[0] == "gamma"
    for name, power in (("amount", 0), ("log(amount)", 1), ("2 * sqrt(amount)", 0.5)):
        assert table[name] == pytest.approx(fits[name].loo().elpd_loo - power * logs, abs=1e-4)
    with pytest.warns(pcgam.DataWarning, match="scored by the chance"):
        pcgam.compare({left: short_fit(f"{left} ~ x", TABLE) for left in ("n", "sqrt(n)")})


def notes(formula, data=TABLE, **options):
    return " ".join(short_fit(formula, data, **options).summary().notes)


def test_notes_lead_to_these_models_and_then_stop():
    assert '["y ~ s(x)", "sigma ~ s(x, k=10)"]' in notes("y ~ s(x)")
    assert "spread" not in notes(["y ~ s(x)", "sigma ~ s(x, k=10)"])
    assert "try log(amount), or family='gamma'" in notes("amount ~ s(x)")
    assert "spread" not in notes("amount ~ s(x)", family="gamma")
    zeros = TABLE.assign(kept=RNG.random(400) < 0.7)
    assert "zero_inflated_negative_binomial" in notes(
        "n * kept ~ s(x)", zeros, family="negative_binomial"
    )
    assert "zeros" not in notes("n * kept ~ s(x)", zeros, family="zero_inflated_negative_binomial")
    assert "family='tweedie'" in notes("amount * kept ~ s(x)", zeros)


@pytest.mark.slow
def test_the_note_on_spread_is_rarely_false():
    responses = np.sin(DATA.x.values) + np.random.default_rng(1).normal(size=(150, len(DATA)))
    fits = pcgam.Model("y ~ s(x) + g + z", DATA).fit_many(responses, draws=25, seed=1)
    assert sum("spread" in " ".join(fit.summary().notes) for fit in fits) <= 4


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x", {"family": "gamma"}, r"zero in \d+ rows.*tweedie.*censored"),
        ("y ~ x", {"family": "tweedie"}, r"negative in \d+ rows.*gaussian"),
        ("wins / (wins + losses) ~ x", {"family": "beta"}, r"exactly 0 or 1 in \d+ rows.*binomial"),
        ("x ~ z", {"family": "beta"}, "outside 0 to 1 in 240 rows"),
        ("count ~ x", {"family": "poisson", "link": "probit"}, "no link 'probit'.*'binomial'"),
        ("y - 9 ~ x", {"link": "log"}, "Remove link="),
        (["count ~ x", "sigma ~ x"], {"family": "poisson"}, "Only its mean"),
        (["positive ~ x", "sigma ~ x"], {"family": "gamma"}, "shape ~ x"),
        (["y ~ x", "sigma ~ x"], {"sigma": 1}, "given twice"),
        (["y ~ x", "sigma ~ x"], {"noise_prior": pcgam.gamma(1, 1)}, "Remove it"),
        (["y ~ x", "sigma ~ ar1(x)"], {}, "response's formula"),
        (["y ~ x", "sigma ~ (1 | x)"], {}, "single rows"),
        (["y ~ x", "sigma ~ s(x, k=900)"], {}, "single rows"),
        (["y ~ x", "sigma ~ z + I(x == max(x))"], {}, "1 exact row"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        pcgam.Model(formula, DATA, **options)
