"""Residuals, R-squared, log likelihoods and leave-one-out scores, against the twin."""

import numpy as np
import pytest
from results_twin import leave_one_out
from results_twin_cases import (
    CASES,
    CENSORED_CASES,
    INDEPENDENT_CASES,
    REPEATED_CASES,
    fit_and_twin,
)
from results_twin_checks import FALSE_ALARM, assert_same
from results_twin_data import DATA
from results_twin_terms import flat
from scipy import stats

import pcgam

# So few draws leave some Pareto k high, which the twin must then find too.
pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k:pcgam.ConvergenceWarning")

CENSORED = [*CENSORED_CASES, "censored log"]
UNCENSORED = [name for name in INDEPENDENT_CASES if name not in CENSORED]
UNREPEATED = [name for name in CASES if name not in REPEATED_CASES]


def pointwise_log_likelihood(fit):
    (draws,) = fit.to_datatree(log_likelihood=True)["log_likelihood"].data_vars.values()
    return flat(draws)


def standard_error_of_sum(values):
    return np.sqrt(len(values)) * values.std()


def r_squared(twin, responses):
    """Return it for responses over (completion, row). Binomial rows count once for each trial."""
    trials = twin.trials(DATA)
    weights = np.broadcast_to(twin.weights(DATA) * trials, responses.shape)
    y = responses / trials
    fitted = twin.typical_observation().mean() / trials
    total = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    return 1 - np.average((y - fitted) ** 2, weights=weights) / total


def evenly_completed(twin, count):
    """Return responses with each censored row at evenly spaced quantiles within its bounds."""
    typical = twin.typical_observation()
    shares = (np.arange(count)[:, None] + 0.5) / count
    start = typical.cdf(twin.lower)
    values = typical.ppf(start + shares * (typical.cdf(twin.upper) - start))
    return np.where(twin.is_censored, values, twin.y)


@pytest.mark.parametrize("name", CASES)
def test_fitted_values_and_response_residuals(name):
    fit, twin = fit_and_twin(name)
    residuals = fit.residuals()
    fitted = twin.typical_observation().mean() / twin.trials(DATA)
    assert_same(residuals["link"], twin.link(DATA).mean(axis=0))
    assert_same(residuals["fitted"], fitted)
    # A row between two limits has no one limit for its residual.
    has_one_value = ~twin.is_censored | (name != "interval")
    expected = twin.y / twin.trials(DATA) - fitted
    assert_same(residuals["response"][has_one_value], expected[has_one_value])


@pytest.mark.parametrize("name", INDEPENDENT_CASES)
def test_quantile_residuals_are_spread_evenly_over_each_rows_share_of_the_cdf(name):
    fit, twin = fit_and_twin(name)
    typical = twin.typical_observation()
    start = typical.below(twin.lower)
    stop = typical.cdf(twin.upper)
    shares = stats.norm.cdf(fit.residuals()["quantile"])
    assert np.all((start - 1e-8 < shares) & (shares < stop + 1e-8))
    is_random = stop - start > 1e-6
    if is_random.any():
        within = (shares - start)[is_random] / (stop - start)[is_random]
        assert stats.kstest(within, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", REPEATED_CASES)
def test_residuals_can_be_written_out_for_each_copy(name):
    fit, twin = fit_and_twin(name)
    typical = twin.typical_observation()
    residuals = fit.residuals(repeat=True)
    row = np.repeat(np.arange(len(DATA)), DATA["copies"])
    assert list(residuals["obs"]) == list(DATA.index[row])
    shares = stats.norm.cdf(residuals["quantile"])
    assert np.all(shares > typical.below(twin.y)[row] - 1e-8)
    assert np.all(shares < typical.cdf(twin.y)[row] + 1e-8)


@pytest.mark.parametrize("name", CENSORED)
def test_the_predictive_check_counts_a_censored_row_at_the_value_behind_its_residual(name):
    fit, twin = fit_and_twin(name)
    values = twin.typical_observation().ppf(stats.norm.cdf(fit.residuals()["quantile"]))
    check = fit.predictive_check()
    edges = [-np.inf, *check["start"].to_numpy()[1:], np.inf]
    assert_same(check["observed"], np.histogram(values, edges)[0])
    assert_same(check["censored"], np.histogram(values[twin.is_censored], edges)[0])


@pytest.mark.parametrize("name", UNCENSORED)
def test_r_squared(name):
    fit, twin = fit_and_twin(name)
    assert_same(fit.summary().r_squared, r_squared(twin, twin.y[None]))


@pytest.mark.parametrize("name", CENSORED)
def test_r_squared_averages_over_the_values_of_censored_rows(name):
    fit, twin = fit_and_twin(name)
    exact = r_squared(twin, evenly_completed(twin, 2000))
    # The manual leaves the average's accuracy open, so ask only that it beat a rough one.
    rough = r_squared(twin, evenly_completed(twin, 16))
    assert abs(fit.summary().r_squared - exact) < abs(rough - exact)


@pytest.mark.parametrize("name", UNREPEATED)
def test_the_log_likelihood_and_loo(name):
    fit, twin = fit_and_twin(name)
    log_likelihood = twin.repeats() * twin.log_likelihood_of_one_copy()
    assert_same(pointwise_log_likelihood(fit), log_likelihood)
    scores, penalties, shapes = leave_one_out(log_likelihood)
    loo = fit.loo()
    assert_same(loo.pointwise, scores)
    assert_same(loo.elpd_loo, scores.sum())
    assert_same(loo.se, standard_error_of_sum(scores))
    assert_same(loo.p_loo, penalties.sum())
    assert_same(loo.pareto_k, shapes, 1e-6)
    assert loo.n_unreliable == np.sum(shapes > 1 - 1 / np.log10(twin.n_draws))


@pytest.mark.parametrize("name", REPEATED_CASES)
def test_whole_weights_multiply_the_log_likelihood(name):
    fit, twin = fit_and_twin(name)
    with pytest.warns(pcgam.DataWarning):
        log_likelihood = pointwise_log_likelihood(fit)
    assert_same(log_likelihood, twin.repeats() * twin.log_likelihood_of_one_copy())


@pytest.mark.parametrize("name", REPEATED_CASES)
def test_loo_leaves_out_one_copy_of_a_repeated_row(name):
    fit, twin = fit_and_twin(name)
    scores, penalties, shapes = leave_one_out(twin.log_likelihood_of_one_copy())
    copies = DATA["copies"].to_numpy()
    loo = fit.loo()
    assert_same(loo.pointwise, copies * scores)
    assert_same(loo.elpd_loo, np.repeat(scores, copies).sum())
    assert_same(loo.se, standard_error_of_sum(np.repeat(scores, copies)))
    assert_same(loo.p_loo, np.repeat(penalties, copies).sum())
    assert_same(loo.pareto_k, shapes, 1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ["gaussian", "groups", "sigma formula"],
        ["poisson", "negative_binomial"],
        ["serial", "serial by"],
        ["log", "falling", "rescaled gamma"],
        ["inverse root", "gaussian, log link"],
        ["censored log", "left-censored gamma"],
    ],
    ids=" or ".join,
)
def test_a_comparison_scores_every_fit_on_the_original_scale(names):
    scores = {}
    penalties = {}
    for name in names:
        _, twin = fit_and_twin(name)
        own_scale, penalties[name], _ = leave_one_out(twin.log_likelihood_of_one_copy())
        scores[name] = own_scale + twin.log_jacobian()
    ranked = sorted(names, key=lambda name: -scores[name].sum())
    table = pcgam.compare({name: fit_and_twin(name)[0] for name in names})
    assert list(table.index) == ranked
    for name, row in table.iterrows():
        gaps = scores[name] - scores[ranked[0]]
        assert_same(row["elpd_loo"], scores[name].sum(), 1e-6)
        assert_same(row["se"], standard_error_of_sum(scores[name]), 1e-6)
        assert_same(row["p_loo"], penalties[name].sum())
        assert_same(row["elpd_diff"], gaps.sum(), 1e-6)
        assert_same(row["se_diff"], standard_error_of_sum(gaps), 1e-6)
