"""Residuals, the predictive check, concurvity, PSIS-LOO, and ArviZ on our DataTree."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from fit_cases import DATA, case, short_fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import pcgam
from pcgam.results.checks.loo import comparison

SMALL = DATA.iloc[:40]
FAMILIES = ["noise by level", "student_t", "poisson", "negative_binomial", "bernoulli", "binomial"]


def law(name, mean, parameters):
    """Return the response, and its distribution according to SciPy."""
    if name == "noise by level":
        return DATA["y"], stats.norm(mean, parameters["sigma"][:, DATA["g"].map("abc".index)])
    if name == "student_t":
        return DATA["y"], stats.t(parameters["nu"], mean, parameters["sigma"])
    if name == "poisson":
        return DATA["count"], stats.poisson(mean)
    if name == "negative_binomial":
        return DATA["count"], stats.nbinom(
            parameters["shape"], 1 / (1 + mean / parameters["shape"])
        )
    if name == "bernoulli":
        return 1 * (DATA["answer"] == "yes"), stats.bernoulli(mean)
    return DATA["wins"], stats.binom((DATA["wins"] + DATA["losses"]).to_numpy(), mean)


def flat(fit):
    return {name: values.to_numpy().reshape(200, -1) for name, values in fit.posterior.items()}


@pytest.mark.parametrize("name", FAMILIES)
def test_quantile_residuals_lie_on_the_cdf(name):
    fit = case(name)
    table = fit.residuals()
    typical = {key: np.median(values, axis=0)[None] for key, values in flat(fit).items()}
    y, expected = law(name, table["fitted"].to_numpy(), typical)
    found, top = special.ndtr(table["quantile"].to_numpy()), expected.cdf(y.to_numpy()).ravel()
    assert_allclose(table["link"], fit.predict(kind="link")["estimate"])
    if hasattr(expected.dist, "pmf"):
        along_step = (top - found) / expected.pmf(y.to_numpy()).ravel()
        assert along_step.min() >= 0 and along_step.max() <= 1
        assert stats.kstest(along_step, "uniform").pvalue > 1e-4
    else:
        assert_allclose(found, top)


def test_a_far_outlier_keeps_its_size():
    fit = short_fit("y ~ x", DATA.assign(y=DATA["y"] + 30 * (DATA.index == 100)), sigma=1.0)
    table = fit.residuals().sel(obs=100)
    assert table["quantile"] == table["response"] > 25


@pytest.mark.parametrize("name", FAMILIES)
def test_the_predictive_check_counts_what_the_family_expects(name):
    fit = case(name)
    check = fit.predictive_check()
    y, expected = law(name, fit.predict_draws().to_numpy().reshape(200, -1), flat(fit))
    edges = np.append(check["start"], check["stop"][-1])
    assert_array_equal(check["observed"], np.histogram(y, edges)[0])
    assert check["observed"].sum() == len(DATA)
    counts = np.diff([expected.cdf(edge).mean(axis=0).sum() for edge in edges])
    assert (abs(check["estimate"] - counts) < 4.5 * np.sqrt((counts + 0.02) / 200)).all()


def test_the_predictive_check_shows_excess_zeros():
    data = DATA.assign(count=np.where(DATA["flag"], 0, DATA["count"] + 3))
    zeros = short_fit("count ~ x", data, family="poisson").predictive_check().sel(bin=0)
    assert zeros["observed"] > 3 * zeros["upper"]


def test_concurvity_is_the_r_squared_of_a_curve_on_its_rivals():
    data = DATA.assign(near=np.sin(DATA["x"]) + 0.1 * DATA["z"])
    fit = short_fit("y ~ x + near + g + s(x)", data)
    curve = fit.partial_effect("s(x)", data["x"])["estimate"].to_numpy()
    rivals = {"near": [data["near"]], "g": [data["g"] == "b", data["g"] == "c"]}
    table = fit.concurvity().loc["s(x)"]
    for name, columns in (rivals | {"all others": rivals["near"] + rivals["g"]}).items():
        squares = np.linalg.lstsq(np.column_stack([np.ones(240), *columns]), curve)[1].item()
        assert table[name] == pytest.approx(1 - squares / 240 / curve.var(), abs=1e-6)
    assert np.isnan(table["x"])


@pytest.mark.parametrize("name", FAMILIES)
def test_the_log_likelihood_is_scipys(name):
    fit = case(name)
    y, expected = law(name, fit.predict_draws().to_numpy().reshape(200, -1), flat(fit))
    (found,) = fit.to_datatree(log_likelihood=True)["log_likelihood"].data_vars.values()
    density = expected.logpmf if hasattr(expected.dist, "pmf") else expected.logpdf
    assert_allclose(found.to_numpy().reshape(200, -1), density(y.to_numpy()))


@pytest.fixture(scope="module")
def line():
    return pcgam.gam("y ~ x", SMALL, seed=1)


@pytest.fixture(scope="module")
def curve():
    return pcgam.gam("y ~ s(x, k=8, prior=pc_sd(3))", SMALL, seed=1)


def importance_error(fit):
    """The Monte Carlo error of each row's score, from the spread of its raw weights."""
    weights = np.exp(-fit.to_datatree(log_likelihood=True)["log_likelihood"]["y"].to_numpy())
    ess = fit.summary().noise["ess_bulk"].item()
    return weights.std(axis=(0, 1)) / weights.mean(axis=(0, 1)) / np.sqrt(ess)


def test_loo_is_the_closed_form_without_each_row(line):
    X, y, exact = np.column_stack([np.ones(40), SMALL["x"]]), SMALL["y"].to_numpy(), []
    for i in range(40):
        rest = np.arange(40) != i
        beta, (squares,), *_ = np.linalg.lstsq(X[rest], y[rest])
        spread = squares / 37 * (1 + X[i] @ np.linalg.solve(X[rest].T @ X[rest], X[i]))
        exact.append(stats.t.logpdf(y[i], 37, X[i] @ beta, np.sqrt(spread)))
    loo = line.loo()
    assert (abs(loo.pointwise - exact) < 4.5 * importance_error(line)).all()
    assert loo.elpd_loo == pytest.approx(loo.pointwise.sum())
    assert loo.se == pytest.approx(np.sqrt(40 * loo.pointwise.var()))


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_loo_of_a_curve_agrees_with_refitting(curve):
    loo, errors = curve.loo(), importance_error(curve)
    # Without either end row the knots would move, and the model would be another.
    for i in np.argsort(SMALL["x"].to_numpy())[1:-1]:
        row, refit = SMALL.iloc[[i]], short_fit(curve.formula, SMALL.drop(SMALL.index[i]), 1000)
        mean, sd = refit.predict_draws(row).to_numpy()[..., 0], refit.posterior["sigma"].to_numpy()
        density = stats.norm.pdf(row["y"].item(), mean, sd)
        error = density.std() / density.mean() / np.sqrt(refit.summary().noise["ess_bulk"].item())
        assert abs(loo.pointwise[i] - np.log(density.mean())) < 4.5 * np.hypot(error, errors[i])


def test_loo_names_a_row_that_the_fit_leans_on():
    fit = pcgam.gam("y ~ x", SMALL.assign(y=SMALL["y"] + 40 * (SMALL.index == 330)), seed=1)
    with pytest.warns(pcgam.ConvergenceWarning, match=r"Pareto k.*1 row \(index 330\)"):
        assert fit.loo().n_unreliable == 1


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_compare_ranks_and_pairs_the_rows(line, curve):
    table = pcgam.compare({"line": line, "curve": curve})
    gaps = (line.loo().pointwise - curve.loo().pointwise).to_numpy()
    assert list(table.index) == ["curve", "line"]
    assert_allclose(table["elpd_diff"], [0, gaps.sum()])
    assert_allclose(table["se_diff"], [0, np.sqrt(40) * gaps.std()])


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("count ~ x", DATA.iloc[1:], {"family": "poisson"}, "different rows"),
        ("count ~ x", DATA.iloc[::-1], {"family": "poisson"}, "different rows"),
        ("wins ~ x", DATA, {"family": "poisson"}, "different responses"),
        ("log1p(count) ~ x", DATA, {}, "one by a density"),
        ("count ~ x", DATA, {}, "one by a density"),
        ("count ~ x", DATA, {"family": "poisson", "weights": "exposure"}, "same weights"),
    ],
)
def test_compare_refuses_scores_of_different_things(formula, data, options, message):
    with pytest.raises(pcgam.DataError, match=message):
        pcgam.compare({"a": case("poisson"), "b": short_fit(formula, data, **options)})


def test_compare_needs_named_fits(line):
    with pytest.raises(pcgam.FormulaError, match="dict of two or more"):
        pcgam.compare([line, line])


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_scores_and_plots_the_tree(curve):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    tree = curve.to_datatree(log_likelihood=True, posterior_predictive=True)
    old = arviz.__version__.startswith("0.")
    data = arviz.from_datatree(tree) if old else tree
    theirs = arviz.summary(data, var_names=["coef"], round_to="none")
    assert_allclose(theirs["mean"].astype(float), curve.summary().fixed["estimate"])
    loo, ours = arviz.loo(data, pointwise=True), curve.loo()
    # The two differ only in the efficiency that sets the length of the smoothed tail.
    gaps = (loo.loo_i if old else loo.elpd_i) - ours.pointwise
    assert (abs(gaps) < importance_error(curve)).all()
    trace = arviz.plot_trace(data, var_names=["sigma"])
    panel = trace[0, 1] if old else trace.viz["figure"].item().axes[0]
    assert_allclose(panel.lines[0].get_ydata(), curve.posterior["sigma"][0])
    if old:
        assert len(arviz.plot_ppc(data, num_pp_samples=5).lines) > 5
    else:
        assert len(arviz.plot_ppc_dist(data, num_samples=5).viz["figure"].item().axes[0].lines) > 5


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_loo_survives_draws_that_repeat(line):
    # Each draw 20 times over, as a sampler that rejects most proposals leaves them.
    draws = {name: np.repeat(v[:, :50], 20, axis=1) for name, v in line._fitted.draws.items()}
    draws = {
        name: np.concatenate([v, np.repeat(v[:, :1], 200, axis=1)], axis=1)
        for name, v in draws.items()
    }
    sticky = pcgam.Fit(replace(line._fitted, draws=draws)).loo()
    assert abs(sticky.elpd_loo - line.loo().elpd_loo) < 1
    assert sticky.pareto_k.notnull().all()


def test_a_score_that_is_not_a_number_ranks_last(line):
    good = line.loo()
    assert list(comparison({"bad": replace(good, elpd_loo=np.nan), "good": good}).index) == [
        "good",
        "bad",
    ]


@pytest.mark.parametrize("name", FAMILIES)
def test_counts_go_to_arviz_as_integers(name):
    tree = case(name).to_datatree(posterior_predictive=True)
    for group in ("observed_data", "posterior_predictive"):
        (values,) = tree[group].data_vars.values()
        assert values.dtype.kind == ("f" if name in FAMILIES[:2] else "i")
