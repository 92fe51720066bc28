"""Predictions, new observations and centiles, against a twin that has only the posterior draws."""

import numpy as np
import pandas as pd
import pytest
from results_twin_cases import (
    CASES,
    FAMILY_CASES,
    INDEPENDENT_CASES,
    TRANSFORMED_CASES,
    fit_and_twin,
)
from results_twin_checks import (
    STANDARD_ERRORS,
    assert_centiles,
    assert_same,
    assert_standard_normal,
    assert_summarises,
)
from results_twin_data import DATA, NEW
from results_twin_families import INVERSE_LINKS, PARAMETER_LINKS, Counts, distribution
from results_twin_terms import flat
from scipy import stats

Q = [0.001, 0.1, 0.5, 0.8, 0.999]


@pytest.mark.parametrize(
    ("family", "own", "variance"),
    [
        ("gaussian", {"sigma": 2.0}, 4 / 5),
        ("student_t", {"sigma": 2.0, "nu": 4.0}, 8 / 5),
        ("gamma", {"shape": 2.0}, 0.4**2 / 2 / 5),
        ("tweedie", {"dispersion": 2.0, "power": 1.3}, 2 * 0.4**1.3 / 5),
        ("beta", {"shape": 2.0}, 0.4 * 0.6 / 3),
        ("poisson", {}, 0.4),
        ("negative_binomial", {"shape": 2.0}, 0.4 + 0.4**2 / 2),
        ("bernoulli", {}, 0.4 * 0.6),
    ],
)
def test_the_twin_has_the_moments_that_the_manual_states(family, own, variance):
    observation = distribution(family, 0.4, own, weights=5.0)
    assert_same(observation.mean(), 0.4)
    assert_same(observation.var(), variance)


@pytest.mark.parametrize("name", CASES)
def test_the_link_and_the_mean(name):
    fit, twin = fit_and_twin(name)
    for newdata, rows in [(None, DATA), (NEW, NEW)]:
        assert_same(flat(fit.predict_draws(newdata, kind="link")), twin.link(rows))
        assert_same(flat(fit.predict_draws(newdata)), twin.mean(rows))
        assert_summarises(fit.predict(newdata, kind="link"), twin.link(rows))
        assert_summarises(fit.predict(newdata), twin.mean(rows))
        assert list(fit.predict(newdata, prob=None)["obs"]) == list(rows.index)


@pytest.mark.parametrize("name", CASES)
def test_the_options_of_a_summary(name):
    fit, twin = fit_and_twin(name)
    assert_summarises(fit.predict(NEW, point="median", prob=0.6), twin.mean(NEW), "median", 0.6)
    # Without intervals a linear prediction can take a short cut.
    for kind, draws in [("link", twin.link(NEW)), ("mean", twin.mean(NEW))]:
        quick = fit.predict(NEW, kind=kind, prob=None)
        assert_same(quick["estimate"], draws.mean(axis=0))
        assert_same(quick["sd"], draws.std(axis=0, ddof=1))
        median = fit.predict(NEW, kind=kind, prob=None, point="median")
        assert_same(median["estimate"], np.median(draws, axis=0))


WITHOUT_PARAMETERS = ("poisson", "binomial", "bernoulli")


@pytest.mark.parametrize(
    "name", [name for name in CASES if CASES[name].options.get("family") not in WITHOUT_PARAMETERS]
)
def test_the_parameters_of_the_family(name):
    fit, twin = fit_and_twin(name)
    for newdata, rows in [(None, DATA), (NEW, NEW)]:
        parameters = twin.parameters(rows)
        assert parameters
        for parameter, draws in parameters.items():
            assert_same(flat(fit.predict_draws(newdata, parameter=parameter)), draws)
            # The mean of a parameter with a long tail can leave its interval, which is warned of.
            result = fit.predict(newdata, parameter=parameter, point="median")
            assert_summarises(result, draws, "median")
            if parameter in twin.case.own_terms:
                linear = flat(fit.predict_draws(newdata, parameter=parameter, kind="link"))
                assert_same(INVERSE_LINKS[PARAMETER_LINKS[parameter]](linear), draws)


@pytest.mark.parametrize("name", TRANSFORMED_CASES)
def test_the_original_scale(name):
    fit, twin = fit_and_twin(name)
    undo = twin.case.transform.undo
    assert_summarises(fit.predict(NEW, original_scale=True), undo(twin.mean(NEW)))
    observations = flat(fit.predict_draws(NEW, kind="observation", seed=2))
    original = flat(fit.predict_draws(NEW, kind="observation", seed=2, original_scale=True))
    assert_same(original, undo(observations))


@pytest.mark.parametrize("name", INDEPENDENT_CASES)
@pytest.mark.parametrize("is_fitted", [True, False], ids=["fitted rows", "newdata"])
def test_new_observations_follow_each_draws_distribution(name, is_fitted):
    fit, twin = fit_and_twin(name)
    rows = DATA if is_fitted else pd.concat([NEW, NEW], ignore_index=True)
    values = flat(fit.predict_draws(None if is_fitted else rows, kind="observation"))
    expected = twin.observation(rows)
    below = expected.below(values)
    uniform = below + np.random.default_rng(0).random(values.shape) * (expected.cdf(values) - below)
    scores = stats.norm.ppf(uniform)
    # Errors in the use of weights could cancel between light and heavy rows.
    is_heavy = (rows["weight"] > rows["weight"].median()).to_numpy()
    assert_standard_normal(scores[:, is_heavy])
    assert_standard_normal(scores[:, ~is_heavy])
    neighbours = scores[:, 1:] * scores[:, :-1]
    assert abs(neighbours.mean()) < STANDARD_ERRORS / np.sqrt(neighbours.size)


@pytest.mark.parametrize("name", ["gaussian", "gamma", "tweedie", "inflated poisson", "logit"])
def test_a_summary_of_new_observations_has_their_mean_and_variance(name):
    fit, twin = fit_and_twin(name)
    draws = flat(fit.predict_draws(NEW, kind="observation", seed=3))
    result = fit.predict(NEW, kind="observation", seed=3)
    assert_same(result["estimate"], draws.mean(axis=0))
    assert_same(result["sd"], draws.std(axis=0, ddof=1))
    expected = twin.observation(NEW)
    error = np.sqrt(expected.var().mean(axis=0) / len(draws))
    assert np.all(abs(result["estimate"] - expected.mean().mean(axis=0)) < STANDARD_ERRORS * error)


@pytest.mark.parametrize("name", INDEPENDENT_CASES)
def test_centiles_are_roots_of_the_averaged_cdf(name):
    fit, twin = fit_and_twin(name)
    expected = twin.observation(NEW)
    centiles = fit.predict_quantiles(NEW, Q).to_numpy()
    assert_centiles(centiles, Q, expected)
    if isinstance(expected, Counts):
        assert np.all(centiles == np.round(centiles))
    if twin.family not in ("gaussian", "student_t", "sinh_arcsinh"):
        assert centiles.min() >= 0


@pytest.mark.parametrize(
    "name", [name for name in FAMILY_CASES if "weights" in CASES[name].options]
)
def test_centiles_of_the_fitted_rows_use_their_weights(name):
    fit, twin = fit_and_twin(name)
    assert_centiles(fit.predict_quantiles(q=[0.9]), [0.9], twin.observation(DATA))


@pytest.mark.parametrize("name", TRANSFORMED_CASES)
def test_centiles_on_the_original_scale(name):
    fit, twin = fit_and_twin(name)
    transform = twin.case.transform
    centiles = fit.predict_quantiles(NEW, Q, original_scale=True).to_numpy()
    shares = Q if transform.rising else 1 - np.array(Q)
    assert_centiles(transform.apply(centiles), shares, twin.observation(NEW))


def test_stated_trials_replace_those_of_the_response():
    fit, twin = fit_and_twin("probit")
    centiles = fit.predict_quantiles(NEW[["x", "g"]], Q, trials=40)
    assert_centiles(centiles, Q, twin.observation(NEW.assign(trials=40)))
