"""Writing the same simulated data another way changes no result by more than Monte Carlo error."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from fit_cases import short_fit
from results_twin import Case, Twin
from results_twin_cases import line_in_z
from results_twin_data import DATA, NEW, bounds_of, limited
from results_twin_families import PRECISION_WEIGHTED

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k:pcgam.ConvergenceWarning")

DRAWS = 1000
CENTILE_DRAWS = 400
STANDARD_ERRORS = 5  # thousands of numbers are compared
ROWS = NEW.iloc[3:7].assign(time=[10.1, 30.1, 50.1, 70.1])
Q = [0.1, 0.9]
GROUPED = "g + s(x, k=8) + (1 | site)"


def model(response, right_side=GROUPED, formula_for=None, **options):
    formulas = [f"{response} ~ {right_side}"]
    own_terms = {}
    if formula_for:
        formulas.append(f"{formula_for} ~ z")
        own_terms[formula_for] = line_in_z(formula_for)
    return Case(formulas, response, None, options, own_terms)


def censored(column, **options):
    case = model(limited(column), **options)
    return replace(case, response=f"{column}_shown", bounds=bounds_of(column))


def binomial(**options):
    case = model("cbind(wins, losses)", family="binomial", **options)
    return replace(case, response="wins", trials="trials")


MODELS = {
    "gaussian": model("y", weights="weight"),
    "by factor": model("y", "s(x, by=g, k=6) + (1 | site)", sigma="~ g", weights="weight"),
    "surface": model("y", "te(x, z, k=4) + g"),
    "correlated": model("two_bars", "g + s(x, k=8) + (z | site)", weights="exposure"),
    "sigma formula": model("y", formula_for="sigma", weights="weight"),
    "log link": model("level", link="log", weights="exposure"),
    "serial": model("drifting", "g + s(x, k=8) + ar1(time, by=g)", weights="exposure"),
    "censored": censored("y", weights="weight"),
    "student_t": model("heavy", family="student_t", weights="weight"),
    "gamma": model("amount", family="gamma", weights="weight"),
    "gamma formula": model("amount", formula_for="shape", family="gamma", weights="weight"),
    "censored gamma": censored("amount", family="gamma", weights="weight"),
    "tweedie": model("rain", family="tweedie", weights="weight"),
    "beta": model("share", family="beta"),
    "poisson": model("count", f"{GROUPED} + offset(log(exposure))", family="poisson"),
    "negative_binomial": model("count", family="negative_binomial"),
    "inflated poisson": model("sparse", formula_for="zero", family="zero_inflated_poisson"),
    "inflated negative_binomial": model("sparse", family="zero_inflated_negative_binomial"),
    "bernoulli": model("event", family="bernoulli"),
    "cloglog": binomial(link="cloglog"),
}
QUICK = ("gaussian", "poisson")
WITH_UNITS = [
    name
    for name, case in MODELS.items()
    if case.options.get("family", "gaussian") in PRECISION_WEIGHTED
]
WITH_WEIGHTS = [name for name in WITH_UNITS if "weights" in MODELS[name].options]
WITH_REPEATS = [name for name in MODELS if name not in WITH_UNITS]
WRITTEN_OUT = DATA.loc[DATA.index.repeat(DATA["copies"])].reset_index(drop=True)


def over(names):
    cases = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in names]
    return pytest.mark.parametrize("name", cases)


def fit_to(name, data, **options):
    return short_fit(MODELS[name].formula, data, DRAWS, **MODELS[name].options, **options)


def squared_error_of_mean(draws):
    """Return it for draws over (chain, draw, ...)."""
    return draws.var(axis=(0, 1)) / array_stats.ess(draws, 0, 1, method="mean")


def assert_same_mean(first, second, what):
    error = np.sqrt(squared_error_of_mean(first) + squared_error_of_mean(second))
    assert np.all(error < 0.15 * first.std(axis=(0, 1))), f"too few effective draws of {what}"
    gap = np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1)))
    assert np.all(gap < STANDARD_ERRORS * error), f"{what} moved by {gap / error} standard errors"


def assert_same_mean_and_sd(first, second, what):
    first = np.asarray(first)
    second = np.asarray(second)
    assert_same_mean(first, second, what)
    centre = first.mean(axis=(0, 1))
    assert_same_mean((first - centre) ** 2, (second - centre) ** 2, f"the spread of {what}")


class Reference:
    """A fit to the data as they are, with the Monte Carlo error of its results."""

    def __init__(self, name, data):
        self.fit = fit_to(name, data)
        self.twin = Twin(MODELS[name], self.fit, data)
        self.elpd_loo = self.fit.loo().elpd_loo
        tree = self.fit.to_datatree(log_likelihood=True)
        (log_likelihood,) = tree["log_likelihood"].data_vars.values()
        # To first order, the error of elpd_loo is that of the mean of these sums.
        ratios = np.exp(-log_likelihood.to_numpy())
        sums = (ratios / ratios.mean(axis=(0, 1))).sum(axis=-1)
        self.loo_error = np.sqrt(2 * squared_error_of_mean(sums))
        self.centiles = self.fit.predict_quantiles(ROWS, Q).to_numpy()

    def assert_same_centiles(self, centiles):
        """Compare them as shares of the twin's distribution, whose error over draws is known."""
        observation = self.twin.observation(ROWS)
        for ours, theirs in zip(self.centiles.T, centiles.T, strict=True):
            shares = observation.cdf(ours).reshape(2, DRAWS, -1)
            variance = squared_error_of_mean(shares) + shares.var(axis=(0, 1)) / CENTILE_DRAWS
            # Counts can move to the next whole number, so only what lies strictly between is a gap.
            low = observation.cdf(np.minimum(ours, theirs)).mean(axis=0)
            high = observation.below(np.maximum(ours, theirs)).mean(axis=0)
            assert np.all(high - low < STANDARD_ERRORS * np.sqrt(2 * variance))

    def assert_same_results(self, other, rows=ROWS, factor=1.0, shift=0.0, labels=str, groups=...):
        """Compare with a fit whose response is `factor` times ours plus `shift`."""
        ours = self.fit.posterior
        theirs = other.posterior
        predictions = (other.predict_draws(rows) - shift) / factor
        assert_same_mean_and_sd(self.fit.predict_draws(ROWS), predictions, "a prediction")
        edf = theirs["edf"].sel(smooth=[labels(label) for label in ours["smooth"].to_numpy()])
        assert_same_mean_and_sd(ours["edf"], edf, "edf")
        if "group_sd" in ours:
            has_units = self.twin.family in ("gaussian", "student_t")
            unit = factor if has_units and "link" not in self.twin.case.options else 1.0
            sds = theirs["group_sd"].to_numpy() / unit
            assert_same_mean(ours["group_sd"].to_numpy()[groups], sds[groups], "a group sd")
        for name in ("rho", "nu", "power"):
            if name in ours:
                assert_same_mean(ours[name].to_numpy(), theirs[name].to_numpy(), name)
        self.assert_same_centiles((other.predict_quantiles(rows, Q).to_numpy() - shift) / factor)
        # Only a density has units. A censored row and a Tweedie's zero have probabilities.
        n_densities = np.sum(~self.twin.is_censored & (self.twin.y != 0))
        elpd_loo = other.loo().elpd_loo + n_densities * np.log(factor)
        assert abs(elpd_loo - self.elpd_loo) < STANDARD_ERRORS * self.loo_error


@functools.cache
def reference(name):
    return Reference(name, DATA)


@over(WITH_UNITS)
def test_other_units_of_the_response(name):
    options = MODELS[name].options
    has_log_link = "link" in options or options.get("family") in ("gamma", "tweedie")
    factor = 1e-4 if has_log_link else 1e4
    shift = 0.0 if has_log_link else -3e5
    column = MODELS[name].response
    other = fit_to(name, DATA.assign(**{column: factor * DATA[column] + shift}))
    reference(name).assert_same_results(other, factor=factor, shift=shift)


@over(WITH_WEIGHTS)
def test_other_units_of_precision_weights(name):
    def rescaled(rows):
        column = MODELS[name].options["weights"]
        return rows.assign(**{column: 1000 * rows[column]})

    reference(name).assert_same_results(fit_to(name, rescaled(DATA)), rescaled(ROWS))


@over(MODELS)
def test_another_origin_of_the_covariates(name):
    def shifted(rows):
        return rows.assign(x=rows["x"] + 2000, z=rows["z"] - 50, time=rows["time"] + 1e4)

    # Beside a correlated slope, the intercepts' sd is reported at zero, which has moved.
    groups = np.s_[..., 1:] if name == "correlated" else ...
    reference(name).assert_same_results(fit_to(name, shifted(DATA)), shifted(ROWS), groups=groups)


@over(MODELS)
def test_other_names_of_the_levels(name):
    """The new names sort in another order, so the reference level changes."""
    new_names = {"a": "z", "b": "m", "c": "d"}

    def renamed(rows):
        return rows.assign(g=rows["g"].map(new_names), site=[each[::-1] for each in rows["site"]])

    def relabelled(label):
        for old, new in new_names.items():
            label = label.replace(f"[{old}]", f"[{new}]")
        return label

    other = fit_to(name, renamed(DATA))
    reference(name).assert_same_results(other, renamed(ROWS), labels=relabelled)


@over(MODELS)
def test_another_order_of_the_rows(name):
    other = fit_to(name, DATA.sample(frac=1, random_state=0))
    reference(name).assert_same_results(other)
    fitted = other.predict_draws().sel(obs=DATA.index[:5])
    assert_same_mean(reference(name).fit.predict_draws()[..., :5].values, fitted.values, "a row")


@over(WITH_REPEATS)
def test_whole_weights_in_place_of_repeated_rows(name):
    Reference(name, WRITTEN_OUT).assert_same_results(fit_to(name, DATA, weights="copies"))
