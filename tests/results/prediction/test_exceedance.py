"""Chances of exceeding a threshold, against the twin's distributions."""

import numpy as np
import pytest
from fit_cases import short_fit
from results_twin_cases import CASES, INDEPENDENT_CASES, SERIAL_CASES, fit_and_twin
from results_twin_checks import assert_same
from results_twin_data import DATA, NEW
from scipy import stats

import pcgam


@pytest.mark.parametrize("name", INDEPENDENT_CASES)
def test_new_observations(name):
    fit, twin = fit_and_twin(name)
    # These are observed values, so for counts the chance of a tie matters.
    thresholds = twin.y[: len(NEW)]
    expected = 1 - twin.observation(NEW).cdf(thresholds).mean(axis=0)
    assert_same(fit.exceedance(thresholds, NEW), expected, tolerance=1e-6)
    assert_same(fit.exceedance(-1e9, NEW), np.ones(len(NEW)), tolerance=1e-6)
    assert_same(fit.exceedance(np.inf, NEW), np.zeros(len(NEW)))


@pytest.mark.parametrize("name", SERIAL_CASES)
def test_serial_noise_is_given_the_fitted_rows(name):
    fit, twin = fit_and_twin(name)
    rows = NEW.assign(time=NEW["time"] + 0.1, limit=np.linspace(-1, 1, len(NEW)))
    means, covariances = twin.given_the_fitted_rows(rows)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    expected = stats.norm.sf(rows["limit"].to_numpy(), means, sds).mean(axis=0)
    assert_same(fit.exceedance("limit", rows), expected, tolerance=1e-6)


@pytest.mark.parametrize(
    "name", ["log", "falling", "inverse root", "rescaled gamma", "censored log"]
)
def test_thresholds_in_the_units_of_the_response(name):
    fit, twin = fit_and_twin(name)
    transform = CASES[name].transform
    threshold = transform.undo(np.median(twin.y))
    below = twin.observation(NEW).cdf(transform.apply(threshold)).mean(axis=0)
    expected = 1 - below if transform.rising else below
    assert_same(fit.exceedance(threshold, NEW, original_scale=True), expected)
    assert_same(fit.exceedance(-2, NEW, original_scale=True), np.ones(len(NEW)))


def test_a_transform_keeps_its_fitted_constants():
    fit = short_fit("scale(log(positive + min(positive))) ~ x", DATA)
    logs = np.log(DATA["positive"] + DATA["positive"].min())
    transformed = (np.log(2 + DATA["positive"].min()) - logs.mean()) / logs.std()
    assert_same(fit.exceedance(2, NEW, original_scale=True), fit.exceedance(transformed, NEW))


def test_a_threshold_between_counts():
    fit, twin = fit_and_twin("inflated poisson")
    assert_same(fit.exceedance(2.7, NEW), 1 - twin.observation(NEW).cdf(2).mean(axis=0))


def test_new_groups_are_integrated_out():
    fit = short_fit("y ~ x + (1 | site)", DATA)
    rows = NEW.assign(site="elsewhere")
    centre = fit.predict_draws(rows, group_effects=False)
    sd = np.hypot(fit.posterior["sigma"], fit.posterior["group_sd"].squeeze("group"))
    expected = stats.norm.cdf((centre - 0.4) / sd).mean(axis=(0, 1))
    assert_same(fit.exceedance(0.4, rows, new_groups="draw"), expected)


def test_means_and_groups_of_rows():
    fit, twin = fit_and_twin("gamma")
    means = twin.mean(NEW)
    assert_same(fit.exceedance(1.5, NEW, kind="mean"), np.mean(means > 1.5, axis=0))
    is_b = (NEW["g"] == "b").to_numpy()
    threshold = means[:, is_b].mean()
    of_average = fit.exceedance(threshold, NEW, kind="mean", by="g").sel(g="b")
    assert_same(of_average, np.mean(means[:, is_b].mean(axis=1) > threshold))
    share = fit.exceedance(1.5, NEW, by="g").sel(g="b")
    assert_same(share, twin.observation(NEW[is_b]).sf(1.5).mean())


def test_a_threshold_in_the_wrong_units_is_pointed_out():
    with pytest.warns(pcgam.DataWarning, match="original_scale=True"):
        fit_and_twin("log")[0].exceedance(0.9 * DATA["positive"].max())


@pytest.mark.parametrize(
    ("threshold", "message"),
    [(np.nan, "missing"), ("g", "text"), ([1, 2], "a call for each"), (NEW, "comes first")],
)
def test_bad_thresholds(threshold, message):
    with pytest.raises(ValueError, match=message):
        fit_and_twin("gaussian")[0].exceedance(threshold, NEW)


def test_a_proportion_is_not_taken_for_a_count_in_silence():
    with pytest.warns(pcgam.DataWarning, match="number of successes"):
        fit_and_twin("proportion")[0].exceedance(0.7)
