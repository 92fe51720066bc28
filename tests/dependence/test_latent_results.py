"""What follows from a fit with latent processes, worked out densely from its draws. Simulated data."""

import functools

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import integrate, signal, special, stats

import pcgam

pytestmark = pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")

RNG = np.random.default_rng(7)
TIMES = np.r_[np.arange(50.0), np.arange(55.0, 80), 10, 20, 20]
DATA = pd.DataFrame({"t": TIMES, "x": RNG.normal(size=78), "w": RNG.uniform(0.5, 2, 78)})
DATA["path"] = np.sin(DATA.t / 4) + np.cos(DATA.t / 1.5) / 2
DATA["y"] = DATA.x + DATA.path + RNG.normal(0, 0.4, 78) / np.sqrt(DATA.w)
DATA["count"] = RNG.poisson(DATA.w * np.exp(1.5 + DATA.x / 3 + DATA.path / 2))
DATA["events"] = RNG.binomial(8, special.expit(DATA.x + DATA.path))
DATA = DATA.drop(columns="path").sample(frac=1, random_state=0)
NEW = pd.DataFrame({"t": [82, 20, 52.5, 80.5, 82], "x": [0, 1, 0, -1, 0], "w": [1, 2, 1, 4, 1]})
MODELS = {
    "gaussian": ("y ~ x + ar1(t, latent=TRUE)", {"weights": "w"}),
    "poisson": ("count ~ x + offset(log(w)) + ar1(t)", {}),
    "binomial": ("cbind(events, 8 - events) ~ x + ar1(t)", {}),
}


@functools.cache
def fitted(family):
    formula, options = MODELS[family]
    return pcgam.gam(formula, DATA, family=family, seed=1, **options)


def draws(fit, name):
    return fit.posterior[name].values.reshape(4000, -1)


def link(fit, table):
    return draws(fit, "coef") @ np.array([np.ones(len(table)), table.x])


def covariance(fit, draw, first, second):
    steps = np.abs(np.asarray(first)[:, None] - np.asarray(second))
    return draws(fit, "latent_sd")[draw] ** 2 * draws(fit, "latent_rho")[draw] ** steps


def gaussian_forecasts():
    """Return each draw's mean and covariance of NEW, with the path integrated out."""
    fit = fitted("gaussian")
    fitted_links, new_links = link(fit, DATA), link(fit, NEW)
    means, covariances = [], []
    for draw in range(0, 4000, 4):
        variance = draws(fit, "sigma")[draw] ** 2
        cross = covariance(fit, draw, NEW.t, DATA.t)
        own = covariance(fit, draw, DATA.t, DATA.t) + np.diag(variance / DATA.w.values)
        gain = np.linalg.solve(own, cross.T).T
        means.append(new_links[draw] + gain @ (DATA.y.values - fitted_links[draw]))
        noise = np.diag(variance / NEW.w.values)
        covariances.append(covariance(fit, draw, NEW.t, NEW.t) + noise - gain @ cross.T)
    return np.array(means), np.array(covariances)


@pytest.mark.parametrize("family", MODELS)
def test_the_link_leaves_the_process_out_and_the_mean_averages_over_it(family):
    fit = fitted(family)
    eta = link(fit, NEW) + (np.log(NEW.w.values) if family == "poisson" else 0)
    inverse = {"gaussian": np.asarray, "poisson": np.exp, "binomial": special.expit}[family]
    z = np.linspace(-9, 9, 181)
    values = inverse(eta[:, :, None] + draws(fit, "latent_sd")[:, :, None] * z)
    expected = values @ special.softmax(-(z**2) / 2)
    without_time = NEW.drop(columns="t")
    assert_allclose(fit.predict_draws(without_time, kind="link").values.reshape(eta.shape), eta)
    assert_allclose(fit.predict_draws(without_time).values.reshape(eta.shape), expected, rtol=1e-5)


def test_new_observations_are_drawn_jointly_given_the_fitted_rows():
    means, covariances = gaussian_forecasts()
    total = covariances.mean(axis=0) + np.cov(means.T)
    found = fitted("gaussian").predict_draws(NEW, kind="observation").values.reshape(4000, 5)
    sds = np.sqrt(np.diag(total))
    assert np.all(np.abs(found.mean(axis=0) - means.mean(axis=0)) < 0.08 * sds)
    assert np.all(np.abs(np.cov(found.T) - total) < 0.1 * np.outer(sds, sds))


def test_centiles_are_those_of_the_forecast():
    means, covariances = gaussian_forecasts()
    sds = np.sqrt(np.einsum("dii->di", covariances))
    centiles = fitted("gaussian").predict_quantiles(NEW, q=[0.05, 0.8]).values
    shares = stats.norm.cdf(centiles.T[:, None], means, sds).mean(axis=1)
    assert_allclose(shares, np.repeat([[0.05], [0.8]], 5, axis=1), atol=0.03)


def test_centile_curves_hold_all_the_noise():
    fit = fitted("gaussian")
    centile = fit.conditional_quantiles("x", at=[0.0], q=0.9, given={"w": 2}).item()
    sd = np.sqrt(draws(fit, "sigma") ** 2 / 2 + draws(fit, "latent_sd") ** 2)
    assert_allclose(stats.norm.cdf(centile, draws(fit, "coef")[:, :1], sd).mean(), 0.9, atol=0.01)


def test_the_path_is_given_at_its_times_and_between_them():
    fit = fitted("gaussian")
    at_nodes = fit.partial_effect("ar1(t, latent=TRUE)")
    assert_allclose(at_nodes["t"], np.unique(TIMES))
    assert_allclose(at_nodes["estimate"], draws(fit, "latent_path").mean(axis=0), atol=1e-12)
    means, _ = gaussian_forecasts()
    in_gap = (means[:, 2] - link(fit, NEW)[::4, 2]).mean()
    assert_allclose(fit.partial_effect("ar1(t)", at=[52.5])["estimate"], in_gap, atol=0.05)
    assert_allclose(fit.plot("ar1(t)").axes[0].lines[0].get_ydata(), at_nodes["estimate"])


def test_loo_agrees_with_the_path_integrated_out_altogether():
    fit = fitted("gaussian")
    links = link(fit, DATA)
    scores = []
    for draw in range(0, 4000, 2):
        noise = np.diag(draws(fit, "sigma")[draw] ** 2 / DATA.w.values)
        precision = np.linalg.inv(covariance(fit, draw, DATA.t, DATA.t) + noise)
        own = np.diag(precision)
        scores.append(
            stats.norm.logpdf(precision @ (DATA.y.values - links[draw]) / own, 0, own**-0.5)
        )
    exact = np.log(len(scores)) - special.logsumexp(-np.array(scores), axis=0)
    assert_allclose(fit.loo().pointwise, exact, atol=0.15)
    assert_allclose(fit.loo().elpd_loo, exact.sum(), atol=0.6)


@pytest.mark.parametrize("time", [0, 20, 30, 55])
def test_a_count_is_scored_with_its_own_node_integrated_out(time):
    fit = fitted("poisson")
    found = fit.to_datatree(log_likelihood=True)["log_likelihood"]["count"].values.reshape(4000, -1)
    nodes = np.unique(TIMES)
    node = np.searchsorted(nodes, time)
    rows = np.flatnonzero(DATA.t == time)
    for draw in (0, 1234):
        precision = np.linalg.inv(covariance(fit, draw, nodes, nodes))[node]
        path = draws(fit, "latent_path")[draw]
        prior = stats.norm(path[node] - precision @ path / precision[node], precision[node] ** -0.5)
        rates = DATA.w.values * np.exp(link(fit, DATA)[draw])

        def integral(chosen, prior=prior, rates=rates):
            def density(u):
                chances = stats.poisson.pmf(DATA["count"].values[chosen], rates[chosen] * np.exp(u))
                return prior.pdf(u) * chances.prod()

            return integrate.quad(density, *prior.interval(1 - 1e-12))[0]

        assert_allclose(
            found[draw, rows[0]], np.log(integral(rows) / integral(rows[1:])), atol=2e-3
        )


def test_gaussian_residuals_are_the_innovations():
    data = DATA.drop_duplicates("t").sort_values("t")
    fit = pcgam.gam("y ~ x + ar1(t, latent=TRUE)", data, weights="w", seed=1)
    sigma, sd, rho = (np.median(draws(fit, name)) for name in ("sigma", "latent_sd", "latent_rho"))
    total = sd**2 * rho ** np.abs(data.t.values[:, None] - data.t.values) + np.diag(
        sigma**2 / data.w
    )
    rest = data.y.values - link(fit, data).mean(axis=0)
    innovations = np.linalg.solve(np.linalg.cholesky(total), rest)
    assert_allclose(fit.residuals()["quantile"], innovations, atol=0.25)
    assert_allclose(fit.residuals()["response"], rest)


@pytest.mark.parametrize(("family", "rows_a_time"), [("poisson", 1), ("poisson", 6), ("gamma", 1)])
@pytest.mark.slow
def test_residuals_are_independent_and_standard_and_raise_no_note(family, rows_a_time):
    rng = np.random.default_rng(3)
    t = np.repeat(np.arange(600 // rows_a_time), rows_a_time)
    mean = 8 * np.exp(signal.lfilter([0.4], [1, -0.7], rng.normal(size=600))[t])
    y = rng.poisson(mean) if family == "poisson" else rng.gamma(9, mean / 9)
    fit = pcgam.gam("y ~ 1 + ar1(t)", {"t": t, "y": y}, family=family, draws=250, seed=1)
    residuals = fit.residuals()["quantile"].values
    # Each bound is four standard errors.
    assert abs(residuals.mean()) < 4 / 600**0.5 and abs(residuals.std() - 1) < 4 / 1200**0.5
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 4 / 600**0.5
    allowed = ["latent_rho", "draws"]
    if rows_a_time > 1:
        # By chance these counts do vary 1.21 times too much within a time, whatever the model.
        by_time = y.reshape(-1, rows_a_time)
        dispersion = np.mean(by_time.var(axis=1, ddof=1) / by_time.mean(axis=1))
        allowed.append(f"vary {dispersion:.1f} times")
    for note in fit.summary().notes:
        assert any(words in note for words in allowed)
    check = fit.predictive_check()
    assert (
        (check["lower"] <= check["observed"]) & (check["observed"] <= check["upper"])
    ).mean() > 0.8


def test_a_saved_fit_gives_the_same_results(tmp_path):
    panel = pd.concat([DATA.drop_duplicates("t").assign(g=g) for g in "ab"], ignore_index=True)
    panel["y"] += np.random.default_rng(0).normal(0, 0.5, len(panel))
    formula = "censored(y, left=y < -1.5) ~ s(x, k=5) + ar1(t, latent=TRUE) + ar1(t, by=g)"
    fit = short_fit(formula, panel)
    fit.save(tmp_path / "fit.nc")
    again = pcgam.load(tmp_path / "fit.nc")
    new = NEW.assign(g=list("abacb"))
    assert again.posterior.identical(fit.posterior) and str(again) == str(fit)
    assert again.predict(new, kind="observation").identical(fit.predict(new, kind="observation"))
    assert again.loo().elpd_loo == fit.loo().elpd_loo


@pytest.mark.parametrize(
    ("formula", "family", "phrase"),
    [
        ("y ~ ar1(t // 30, latent=TRUE)", "gaussian", "3 distinct values, which is too few"),
        ("y ~ ar1(t, by=t, latent=TRUE)", "gaussian", "one value in each series"),
        ("count ~ ar1(t) + ar1(-2 * t)", "poisson", "cannot tell them apart"),
        ("y ~ ar1(x) + ar1(x, latent=TRUE)", "gaussian", "cannot tell them apart"),
        ("y ~ factor(t // 5) + ar1(t // 5, latent=TRUE)", "gaussian", "a fixed effect"),
        ("y ~ ar1(t)", "gaussian", r"write ar1\(t, latent=TRUE\)"),
        ("count ~ ar1(t, latent=FALSE)", "poisson", "Remove latent="),
        ("y ~ ar1(t, latent=2)", "gaussian", "TRUE or FALSE"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(formula, family, phrase):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=phrase) as error:
        pcgam.Model(formula, DATA, family=family)
    assert "ar1(" in str(error.value)


def test_times_that_differ_only_by_rounding_share_a_node():
    tenths = DATA.assign(t=DATA.t / 10)
    repeated = tenths.t.duplicated()
    tenths.loc[repeated, "t"] = np.nextafter(tenths.t[repeated], np.inf)
    fit = short_fit("y ~ x + ar1(t, latent=TRUE)", tenths)
    assert repeated.sum() == 3
    assert fit.posterior.sizes["latent_node"] == 75


def test_the_forecasts_of_two_processes_add_their_variances():
    rng = np.random.default_rng(0)
    t, g = np.divmod(np.arange(240), 4)
    paths = signal.lfilter([0.8], [1, -0.6], rng.normal(size=(5, 60)))
    y = paths[4, t] + paths[g, t] + rng.normal(0, 0.3, 240)
    formula = "y ~ 1 + ar1(t, latent=TRUE) + ar1(t, by=g, latent=TRUE)"
    fit = short_fit(formula, {"t": t, "g": g, "y": y}, draws=200)
    # So far ahead, each process has forgotten the data.
    centile = fit.predict_quantiles({"t": [10_000], "g": [0]}, q=0.9).item()
    posterior = fit.posterior
    variance = posterior["sigma"].values ** 2 + (posterior["latent_sd"].values ** 2).sum(axis=2)
    share = stats.norm.cdf(centile, posterior["coef"].values[:, :, 0], np.sqrt(variance)).mean()
    assert_allclose(share, 0.9, atol=0.005)


def test_one_copy_of_a_repeated_count_is_held_out_while_the_others_inform_its_node():
    table = DATA.assign(copies=1 + np.arange(len(DATA)) % 3)
    written_out = table.loc[table.index.repeat(table.copies)].reset_index(drop=True)
    options = {"family": "poisson", "draws": 500}
    weighted = short_fit("count ~ x + ar1(t)", table, weights="copies", **options).loo()
    repeated = short_fit("count ~ x + ar1(t)", written_out, **options).loo()
    assert_allclose(weighted.elpd_loo, repeated.elpd_loo, atol=2)
