"""A slow, plain twin of what pcgam computes after sampling, written from the manual.

It takes nothing from a fit but `posterior`, and shares no code with pcgam. Arrays run over
(draw, row), with the chains end to end.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from results_twin_families import (
    DEFAULT_LINKS,
    INVERSE_LINKS,
    PARAMETER_LINKS,
    PRECISION_WEIGHTED,
    distribution,
)
from results_twin_terms import evaluate, flat
from scipy import special, stats


@dataclass
class Transform:
    """How a response on the model's scale goes back to the column, and the slope on the way in."""

    undo: Callable = lambda value: value
    apply: Callable = lambda value: value
    slope: Callable = np.ones_like
    rising: bool = True


@dataclass
class Case:
    """A model said twice: in pcgam's `formula` and `options`, and in the twin's other fields."""

    formula: str | list
    response: str
    terms: list | None  # None takes the draws of the linear predictor as pcgam gives them
    options: dict = field(default_factory=dict)
    own_terms: dict = field(default_factory=dict)
    trials: str = "1"
    bounds: tuple | None = None
    transform: Transform = field(default_factory=Transform)
    series: tuple | None = None  # the columns of time and of the series, or None for just one


class Twin:
    def __init__(self, case, fit, data):
        self.case = case
        self.fit = fit
        self.data = data
        self.posterior = fit.posterior
        self.n_draws = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
        self.family = case.options.get("family", "gaussian")
        self.inverse_link = INVERSE_LINKS[case.options.get("link", DEFAULT_LINKS[self.family])]
        self.y = evaluate(case.response, data)
        lower, upper = case.bounds or (case.response, case.response)
        self.lower = evaluate(lower, data)
        self.upper = evaluate(upper, data)
        self.is_censored = self.lower < self.upper

    def add_up(self, terms, rows, groups):
        total = np.zeros((self.n_draws, len(rows)))
        for term in terms:
            if groups is True or not hasattr(term, "group") or term.group in groups:
                total += term(self.posterior, self.data, rows)
        return total

    def link(self, rows, groups=True):
        if self.case.terms is None:
            return flat(self.fit.predict_draws(rows, kind="link"))
        return self.add_up(self.case.terms, rows, groups)

    def parameters(self, rows, groups=True):
        """Return the family's own parameters, by name."""
        found = {}
        for name in ("nu", "power", *PARAMETER_LINKS):
            if name in self.case.own_terms:
                linear = self.add_up(self.case.own_terms[name], rows, groups)
                found[name] = INVERSE_LINKS[PARAMETER_LINKS[name]](linear)
            elif isinstance(self.case.options.get(name), float):
                found[name] = np.full((self.n_draws, len(rows)), self.case.options[name])
            elif name in self.posterior and self.posterior[name].ndim == 3:
                column = self.posterior[name].dims[-1]
                found[name] = flat(self.posterior[name].sel({column: list(rows[column])}))
            elif name in self.posterior:
                found[name] = flat(self.posterior[name])[:, None] * np.ones(len(rows))
        return found

    def weights(self, rows):
        column = self.case.options.get("weights")
        is_trials = column == self.case.trials
        return np.ones(len(rows)) if column is None or is_trials else evaluate(column, rows)

    def trials(self, rows):
        return evaluate(self.case.trials, rows)

    def repeats(self):
        """Return what multiplies each fitted row's log likelihood."""
        if self.family in PRECISION_WEIGHTED:
            return np.ones(len(self.data))
        return self.weights(self.data)

    def distribution(self, rows, link, parameters):
        mean = self.inverse_link(link)
        return distribution(self.family, mean, parameters, self.weights(rows), self.trials(rows))

    def observation(self, rows, groups=True):
        """Return the distribution of each row's new observation, draw by draw."""
        return self.distribution(rows, self.link(rows, groups), self.parameters(rows, groups))

    def mean(self, rows, groups=True):
        """Return the expected response, which for binomial data is a probability."""
        if self.family in ("gaussian", "student_t", "binomial", "bernoulli"):
            return self.inverse_link(self.link(rows, groups))
        return self.observation(rows, groups).mean()

    def typical_observation(self):
        """Return the fitted rows' distribution at the posterior mean of each linear predictor.

        A parameter that has no formula is at its posterior median.
        """
        typical = {}
        for name, draws in self.parameters(self.data).items():
            if name in self.case.own_terms:
                linear = self.add_up(self.case.own_terms[name], self.data, True).mean(axis=0)
                typical[name] = INVERSE_LINKS[PARAMETER_LINKS[name]](linear)
            else:
                typical[name] = np.median(draws, axis=0)
        return self.distribution(self.data, self.link(self.data).mean(axis=0), typical)

    def log_likelihood_of_one_copy(self):
        row = self.given_the_other_rows() if self.case.series else self.observation(self.data)
        scores = row.log_density(self.y)
        if self.is_censored.any():
            from_below = row.cdf(self.upper) - row.cdf(self.lower)
            from_above = row.sf(self.lower) - row.sf(self.upper)
            chance = np.where(row.cdf(self.lower) < 0.5, from_below, from_above)
            scores[:, self.is_censored] = np.log(chance[:, self.is_censored])
        return scores

    def log_jacobian(self):
        """A censored row has a probability, which is the same on every scale."""
        slope = self.case.transform.slope(self.case.transform.undo(self.y))
        return np.where(self.is_censored, 0.0, np.log(np.abs(slope)))

    @functools.cached_property
    def step(self):
        time, series = self.times_and_series(self.data)
        gaps = [np.diff(np.sort(time[series == each])) for each in set(series)]
        return np.median(np.concatenate(gaps))

    def times_and_series(self, rows):
        time, by = self.case.series
        return evaluate(time, rows), rows[by].to_numpy() if by else np.zeros(len(rows))

    def correlation(self, rows, others, rho):
        time, series = self.times_and_series(rows)
        other_time, other_series = self.times_and_series(others)
        steps = np.abs(time[:, None] - other_time) / self.step
        return rho**steps * (series[:, None] == other_series)

    def completed(self):
        """Return the response under serial noise, with each draw's values for censored rows."""
        y = np.tile(self.y, (self.n_draws, 1))
        if self.is_censored.any():
            y[:, self.posterior["censored_row"].to_numpy()] = flat(self.posterior["imputed"])
        return y

    def given_the_other_rows(self):
        marginal = self.observation(self.data)
        sd = np.sqrt(marginal.var())
        y = self.completed()
        noise = y - marginal.mean()
        means = []
        sds = []
        for draw, rho in enumerate(flat(self.posterior["rho"])):
            covariance = self.correlation(self.data, self.data, rho) * np.outer(sd[draw], sd[draw])
            precision = np.linalg.inv(covariance)
            means.append(y[draw] - precision @ noise[draw] / np.diag(precision))
            sds.append(np.diag(precision) ** -0.5)
        return distribution("gaussian", np.array(means), {"sigma": np.array(sds)})

    def given_the_fitted_rows(self, rows):
        """Return each draw's mean and covariance matrix of new observations under serial noise."""
        old = self.observation(self.data)
        standardised = (self.completed() - old.mean()) / np.sqrt(old.var())
        new = self.observation(rows)
        means = new.mean()
        sd = np.sqrt(new.var())
        covariances = []
        for draw, rho in enumerate(flat(self.posterior["rho"])):
            across = self.correlation(self.data, rows, rho)
            regression = np.linalg.solve(self.correlation(self.data, self.data, rho), across)
            left_over = self.correlation(rows, rows, rho) - across.T @ regression
            means[draw] += sd[draw] * (standardised[draw] @ regression)
            covariances.append(left_over * np.outer(sd[draw], sd[draw]))
        return means, np.array(covariances)

    def group_covariance(self, labels):
        """Return each draw's covariance matrix of one group's effects in the terms named."""
        sd = flat(self.posterior["group_sd"].sel(group=labels))
        correlation = np.tile(np.eye(len(labels)), (self.n_draws, 1, 1))
        for i, first in enumerate(labels):
            for j, second in enumerate(labels):
                pair = f"{first}, {second}"
                if "group_cor" in self.posterior and pair in self.posterior["group_pair"]:
                    correlation[:, i, j] = flat(self.posterior["group_cor"].sel(group_pair=pair))
                    correlation[:, j, i] = correlation[:, i, j]
        return correlation * sd[:, :, None] * sd[:, None, :]


def pareto_fit(excesses):
    """Return a generalised Pareto's shape and scale for sorted values (Zhang and Stephens, 2009)."""
    n = len(excesses)
    count = 30 + int(np.sqrt(n))
    quartile = excesses[int(n / 4 + 0.5) - 1]
    spread = 1 - np.sqrt(count / (np.arange(1, count + 1) - 0.5))
    thetas = 1 / excesses[-1] + spread / (3 * quartile)
    shapes = np.log1p(-np.outer(thetas, excesses)).mean(axis=1)
    theta = thetas @ special.softmax(n * (np.log(-thetas / shapes) - shapes - 1))
    shape = np.log1p(-theta * excesses).mean()
    return (n * shape + 5) / (n + 10), -shape / theta


def leave_one_out(log_likelihood):
    """Return each row's elpd, its part of p_loo, and its Pareto k (Vehtari and others, 2024)."""
    n_draws = len(log_likelihood)
    tail = int(np.ceil(min(n_draws / 5, 3 * np.sqrt(n_draws))))
    scores = []
    shapes = []
    for column in log_likelihood.T:
        falling = np.sort(column)[::-1]
        ratios = np.exp(falling[-1] - falling)
        cutoff = ratios[-tail - 1]
        shape, scale = pareto_fit(ratios[-tail:] - cutoff)
        smooth = stats.genpareto.ppf((np.arange(tail) + 0.5) / tail, shape, cutoff, scale)
        ratios[-tail:] = np.minimum(smooth, 1.0)
        scores.append(special.logsumexp(falling, b=ratios / ratios.sum()))
        shapes.append(shape)
    within_sample = special.logsumexp(log_likelihood, axis=0) - np.log(n_draws)
    return np.array(scores), within_sample - scores, np.array(shapes)
