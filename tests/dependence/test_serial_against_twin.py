"""Forecasts, filled gaps and residuals under serial noise, against dense covariance matrices."""

import numpy as np
import pytest
from results_twin_cases import SERIAL_CASES, fit_and_twin
from results_twin_checks import (
    STANDARD_ERRORS,
    assert_centiles,
    assert_jointly_normal,
    assert_same,
    assert_standard_normal,
)
from results_twin_data import DATA, NEW
from results_twin_families import distribution
from results_twin_terms import flat
from scipy import stats

import pcgam

pytestmark = pytest.mark.parametrize("name", SERIAL_CASES)

Q = [0.02, 0.5, 0.8]


def unfitted_times():
    """Rows before, between and after the fitted ones, out of order, some of them sharing a gap."""
    series = DATA[DATA["g"] == "a"].sort_values("time")
    first = series["time"].iloc[0]
    last = series["time"].iloc[-1]
    beside_censored = series.loc[series["drifting_low"], "time"].iloc[1]
    end = DATA["time"].max()
    times = [last + 0.6, 40.1, first - 0.3, last + 0.1, 40.2, beside_censored + 0.05, end + 9]
    times += [40.15, end + 0.4, 20.1]
    return NEW.iloc[5:15].assign(time=times, g=list("aaaaaaabbc"))


def test_the_step_is_the_median_gap_within_series(name):
    fit, twin = fit_and_twin(name)
    assert_same(fit.posterior["rho"].attrs["step"], twin.step)


def test_new_observations_are_drawn_jointly_given_the_fitted_rows(name):
    fit, twin = fit_and_twin(name)
    rows = unfitted_times()
    means, covariances = twin.given_the_fitted_rows(rows)
    repeats = [flat(fit.predict_draws(rows, kind="observation", seed=seed)) for seed in range(15)]
    assert_jointly_normal(np.stack(repeats, axis=1) - means[:, None], covariances)


def test_a_fitted_time_gives_back_what_was_seen(name):
    fit, twin = fit_and_twin(name)
    with pytest.warns(pcgam.DataWarning, match="time that was fitted"):
        draws = fit.predict_draws(DATA, kind="observation")
    assert_same(flat(draws), twin.completed())


def test_without_newdata_every_series_starts_afresh(name):
    fit, twin = fit_and_twin(name)
    marginal = twin.observation(DATA)
    noise = (flat(fit.predict_draws(kind="observation")) - marginal.mean()) / marginal.var() ** 0.5
    innovations = [
        np.linalg.solve(np.linalg.cholesky(twin.correlation(DATA, DATA, rho)), values)
        for rho, values in zip(flat(fit.posterior["rho"]), noise, strict=True)
    ]
    assert_standard_normal(innovations)
    assert_centiles(fit.predict_quantiles(q=Q), Q, marginal)


def test_centiles_are_given_the_fitted_rows(name):
    fit, twin = fit_and_twin(name)
    rows = unfitted_times()
    means, covariances = twin.given_the_fitted_rows(rows)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    expected = distribution("gaussian", means, {"sigma": sds})
    assert_centiles(fit.predict_quantiles(rows, Q), Q, expected)


def test_quantile_residuals_are_the_innovations(name):
    fit, twin = fit_and_twin(name)
    time, series = twin.times_and_series(DATA)
    order = np.lexsort((time, series))
    rows = DATA.iloc[order]
    standardised = stats.norm.ppf(twin.typical_observation().cdf(twin.y))[order]
    correlation = twin.correlation(rows, rows, np.median(fit.posterior["rho"]))
    innovations = np.linalg.solve(np.linalg.cholesky(correlation), standardised)
    # A censored row's value is random, and so is the innovation of the row after it.
    is_known = ~twin.is_censored[order] & ~np.roll(twin.is_censored[order], 1)
    residuals = fit.residuals()["quantile"].to_numpy()[order]
    assert is_known.sum() > 30
    assert_same(residuals[is_known], innovations[is_known], 1e-6)


def test_r_squared_is_of_the_curves_without_the_noise(name):
    fit, twin = fit_and_twin(name)
    weights = twin.weights(DATA)
    fitted = twin.mean(DATA).mean(axis=0)
    by_draw = [
        1 - np.average((y - fitted) ** 2, weights=weights) / np.cov(y, aweights=weights, ddof=0)
        for y in twin.completed()
    ]
    # The average over censored rows' values may rest on a few dozen draws.
    error = np.std(by_draw) / np.sqrt(25)
    assert abs(fit.summary().r_squared - np.mean(by_draw)) < 1e-8 + STANDARD_ERRORS * error
