"""Each family's distribution, written from the manual with SciPy. It shares no code with pcgam.

Parameters are arrays that broadcast against each other, usually over (draw, row).
"""

import numpy as np
from extra_distributions import SkewedNormal
from scipy import special, stats

INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}
DEFAULT_LINKS = {
    "gaussian": "identity",
    "student_t": "identity",
    "gamma": "log",
    "lognormal": "log",
    "sinh_arcsinh": "identity",
    "hurdle_gamma": "log",
    "hurdle_lognormal": "log",
    "hurdle_poisson": "log",
    "hurdle_negative_binomial": "log",
    "zero_one_beta": "logit",
    "tweedie": "log",
    "beta": "logit",
    "poisson": "log",
    "negative_binomial": "log",
    "zero_inflated_poisson": "log",
    "zero_inflated_negative_binomial": "log",
    "binomial": "logit",
    "bernoulli": "logit",
}
PARAMETER_LINKS = {
    "sigma": "log",
    "shape": "log",
    "dispersion": "log",
    "zero": "logit",
    "one": "logit",
    "skew": "identity",
    "tail": "log",
}
# In these a weight divides the row's variance. In the others it multiplies its log likelihood.
PRECISION_WEIGHTED = ("gaussian", "student_t", "gamma", "tweedie", "lognormal", "sinh_arcsinh")


class Continuous:
    def __init__(self, frozen):
        self.mean = frozen.mean
        self.var = frozen.var
        self.log_density = frozen.logpdf
        self.cdf = frozen.cdf
        self.sf = frozen.sf
        self.ppf = frozen.ppf
        self.below = frozen.cdf


class Counts:
    """Counts, of which the share `zero` are replaced by zeros."""

    def __init__(self, frozen, zero=0.0):
        self.frozen = frozen
        self.zero = zero

    def mean(self):
        return (1 - self.zero) * self.frozen.mean()

    def var(self):
        mean_square = (1 - self.zero) * (self.frozen.var() + self.frozen.mean() ** 2)
        return mean_square - self.mean() ** 2

    def log_density(self, y):
        return np.log(self.zero * (y == 0) + (1 - self.zero) * self.frozen.pmf(y))

    def cdf(self, y):
        return self.zero * (y >= 0) + (1 - self.zero) * self.frozen.cdf(y)

    def below(self, y):
        return self.cdf(y - 1)


class Tweedie:
    """The sum of a Poisson number of Gamma jumps."""

    def __init__(self, mean, dispersion, power):
        self.rate = mean ** (2 - power) / (dispersion * (2 - power))
        self.jump_shape = (2 - power) / (power - 1)
        self.jump_scale = dispersion * (power - 1) * mean ** (power - 1)

    def mean(self):
        return self.rate * self.jump_shape * self.jump_scale

    def var(self):
        return self.rate * self.jump_shape * (self.jump_shape + 1) * self.jump_scale**2

    def over_jumps(self, function, y):
        total = 0.0
        for jumps in range(1, int(stats.poisson.isf(1e-14, self.rate.max())) + 1):
            given_jumps = function(y, jumps * self.jump_shape, scale=self.jump_scale)
            total = total + stats.poisson.pmf(jumps, self.rate) * given_jumps
        return total

    def log_density(self, y):
        density = self.over_jumps(stats.gamma.pdf, np.where(y > 0, y, 1.0))
        return np.log(np.where(y > 0, density, np.exp(-self.rate)))

    def cdf(self, y):
        return (y >= 0) * np.exp(-self.rate) + self.over_jumps(stats.gamma.cdf, y)

    def below(self, y):
        return np.where(y > 0, self.cdf(y), 0.0)


class Hurdle:
    """Zeros, then ones, then the part of `amounts` that is above zero."""

    def __init__(self, amounts, zero, one):
        self.amounts = amounts
        self.zero = zero
        self.one = (1 - zero) * one
        self.scale = (1 - zero) * (1 - one) / (1 - amounts.cdf(0))

    def mean(self):
        return self.one + self.scale * self.amounts.mean()

    def var(self):
        mean_square = self.one + self.scale * (self.amounts.var() + self.amounts.mean() ** 2)
        return mean_square - self.mean() ** 2

    def log_density(self, y):
        is_one = (y == 1) & (self.one > 0)
        with np.errstate(divide="ignore"):
            of_amount = np.log(self.scale) + self.amounts.log_density(y)
            return np.select([y == 0, is_one], [np.log(self.zero), np.log(self.one)], of_amount)

    def cdf(self, y):
        of_amounts = self.scale * np.maximum(self.amounts.cdf(y) - self.amounts.cdf(0), 0)
        return self.zero * (y >= 0) + self.one * (y >= 1) + of_amounts

    def below(self, y):
        of_amounts = self.scale * np.maximum(self.amounts.below(y) - self.amounts.cdf(0), 0)
        return self.zero * (y > 0) + self.one * (y > 1) + of_amounts


def distribution(family, mean, own, weights=1.0, trials=1):
    """Return the distribution of one observation. `mean` is the inverse link of the predictor.

    `cdf(y)` is the chance of at most y, and `below(y)` that of less than y.
    """
    if family == "gaussian":
        return Continuous(stats.norm(mean, own["sigma"] / np.sqrt(weights)))
    if family == "student_t":
        return Continuous(stats.t(own["nu"], mean, own["sigma"] / np.sqrt(weights)))
    if family == "lognormal":
        return Continuous(stats.lognorm(own["sigma"] / np.sqrt(weights), scale=mean))
    if family == "sinh_arcsinh":
        scale = own["sigma"] / np.sqrt(weights)
        return Continuous(SkewedNormal(mean, scale, own["skew"], own["tail"]))
    if family.startswith("hurdle_") or family == "zero_one_beta":
        of_amounts = {name: values for name, values in own.items() if name != "zero"}
        amounts = distribution(
            family.removeprefix("hurdle_").removeprefix("zero_one_"), mean, of_amounts
        )
        return Hurdle(amounts, own["zero"], own.get("one", 0.0))
    if family == "gamma":
        shape = own["shape"] * weights
        return Continuous(stats.gamma(shape, scale=mean / shape))
    if family == "tweedie":
        return Tweedie(mean, own["dispersion"] / weights, own["power"])
    if family == "beta":
        return Continuous(stats.beta(mean * own["shape"], (1 - mean) * own["shape"]))
    if family in ("binomial", "bernoulli"):
        return Counts(stats.binom(trials, mean))
    if family in ("poisson", "zero_inflated_poisson"):
        return Counts(stats.poisson(mean), own.get("zero", 0.0))
    assert family in ("negative_binomial", "zero_inflated_negative_binomial")
    success = own["shape"] / (own["shape"] + mean)
    return Counts(stats.nbinom(own["shape"], success), own.get("zero", 0.0))
