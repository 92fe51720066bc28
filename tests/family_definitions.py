"""Each family as docs/families.md defines it, in SciPy's terms. It shares no code with pcgam.

Arrays have shape (points, rows), and `own` holds a family's own parameters by name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from extra_distributions import (
    AboveZero,
    PoissonSumOfGammas,
    SkewedNormal,
    ThreeGrades,
    WithEnds,
    WithExtraZeros,
)
from scipy import special, stats


class Link(NamedTuple):
    apply: Callable
    invert: Callable
    slope: Callable  # of the mean, by the linear predictor


LINKS = {
    "identity": Link(np.asarray, np.asarray, np.ones_like),
    "log": Link(np.log, np.exp, np.exp),
    "logit": Link(special.logit, special.expit, stats.logistic.pdf),
    "probit": Link(stats.norm.ppf, stats.norm.cdf, stats.norm.pdf),
    "cloglog": Link(stats.gumbel_l.ppf, stats.gumbel_l.cdf, stats.gumbel_l.pdf),
}


class Parameter(NamedTuple):
    """Maps to and from an unbounded scale, and the log prior density on that scale."""

    to_free: Callable
    from_free: Callable
    log_prior: Callable


def log_shape_prior(log_shape):
    spread = np.exp(log_shape) ** -0.5
    return stats.expon.logpdf(spread) + np.log(spread)


def log_nu_prior(free):
    return stats.gamma.logpdf(1 + np.exp(free), 2, scale=1 / 0.1) + free


# A density of 1 / value is flat in the log, and the logit of a uniform variable is logistic.
PARAMETERS = {
    "sigma": Parameter(np.log, np.exp, np.zeros_like),
    "dispersion": Parameter(np.log, np.exp, np.zeros_like),
    "shape": Parameter(np.log, np.exp, log_shape_prior),
    "nu": Parameter(lambda nu: np.log(nu - 1), lambda free: 1 + np.exp(free), log_nu_prior),
    "zero": Parameter(special.logit, special.expit, stats.logistic.logpdf),
    "one": Parameter(special.logit, special.expit, stats.logistic.logpdf),
    "skew": Parameter(np.asarray, np.asarray, stats.norm(0, 1).logpdf),
    "tail": Parameter(np.log, np.exp, stats.norm(0, 0.5).logpdf),
    # An ordinal model of three categories is written with an intercept, and thresholds 0 and gap.
    "gap": Parameter(
        np.log, np.exp, lambda free: stats.halfnorm.logpdf(np.exp(free), 0, 10) + free
    ),
    "power": Parameter(
        lambda power: special.logit((power - 1.05) / 0.9),
        lambda free: 1.05 + 0.9 * special.expit(free),
        stats.logistic.logpdf,
    ),
}


class Family:
    counts = False
    weights_repeat_rows = False
    # The parameters that are the chances of a hurdle's ends.
    ends = ()

    def distribution(self, mean, own, rows):
        raise NotImplementedError

    def information(self, mean, own, rows):
        """The Fisher information about the mean, in a row of weight one."""
        raise NotImplementedError

    def log_likelihood(self, mean, own, rows):
        distribution = self.distribution(mean, own, rows)
        log_density = distribution.logpmf if self.counts else distribution.logpdf
        repeats = rows["w"] if self.weights_repeat_rows else 1
        return np.sum(repeats * log_density(rows["y"]), axis=1)

    def log_prior(self, name, free, rows):
        return PARAMETERS[name].log_prior(free)


class Gaussian(Family):
    def distribution(self, mean, own, rows):
        return stats.norm(mean, own["sigma"] / np.sqrt(rows["w"]))

    def information(self, mean, own, rows):
        return own["sigma"] ** -2


class StudentT(Family):
    def distribution(self, mean, own, rows):
        return stats.t(own["nu"], mean, own["sigma"] / np.sqrt(rows["w"]))

    def information(self, mean, own, rows):
        return (own["nu"] + 1) / (own["nu"] + 3) / own["sigma"] ** 2


class Gamma(Family):
    def distribution(self, mean, own, rows):
        shape = own["shape"] * rows["w"]
        return stats.gamma(shape, scale=mean / shape)

    def information(self, mean, own, rows):
        return own["shape"] / mean**2

    def log_prior(self, name, free, rows):
        # The prior is on the shape of a row of median weight.
        return log_shape_prior(free + np.log(np.median(rows["w"])))


class Tweedie(Family):
    def distribution(self, mean, own, rows):
        power = own["power"]
        variance = own["dispersion"] * mean**power / rows["w"]
        # The sum's mean is pieces * shape * scale, and its variance is mean * (1 + shape) * scale.
        shape = (2 - power) / (power - 1)
        scale = variance / mean / (1 + shape)
        return PoissonSumOfGammas(mean / shape / scale, shape, scale)

    def information(self, mean, own, rows):
        return 1 / (own["dispersion"] * mean ** own["power"])


class Beta(Family):
    weights_repeat_rows = True

    def distribution(self, mean, own, rows):
        return stats.beta(mean * own["shape"], (1 - mean) * own["shape"])

    def information(self, mean, own, rows):
        shape = own["shape"]
        # Hurwitz's zeta(2, .) is the trigamma function.
        return shape**2 * (special.zeta(2, mean * shape) + special.zeta(2, (1 - mean) * shape))


class Counts(Family):
    counts = True
    weights_repeat_rows = True


class Binomial(Counts):
    def distribution(self, mean, own, rows):
        return stats.binom(rows["trials"], mean)

    def information(self, mean, own, rows):
        return rows["trials"] / (mean * (1 - mean))


class Poisson(Counts):
    def distribution(self, mean, own, rows):
        return stats.poisson(mean)

    def information(self, mean, own, rows):
        return 1 / mean


class NegativeBinomial(Counts):
    def distribution(self, mean, own, rows):
        # Past this it is the Poisson, and SciPy's density loses its digits.
        shape = np.minimum(own["shape"], 1e8)
        return stats.nbinom(shape, shape / (shape + mean))

    def information(self, mean, own, rows):
        return 1 / (mean + mean**2 / own["shape"])


@dataclass
class ZeroInflated(Counts):
    plain: Counts

    def distribution(self, mean, own, rows):
        return WithExtraZeros(self.plain.distribution(mean, own, rows), own["zero"])

    def information(self, mean, own, rows):
        """The expected squared score, over the positive counts and then over the zeros."""
        plain_information = self.plain.information(mean, own, rows)
        plain_zero = np.exp(self.plain.distribution(mean, own, rows).logpmf(0))
        # The plain score is (y - mean) / variance.
        score_at_zero = -mean * plain_information
        counted = 1 - own["zero"]
        from_positives = counted * (plain_information - plain_zero * score_at_zero**2)
        any_zero = own["zero"] + counted * plain_zero
        return from_positives + (counted * plain_zero * score_at_zero) ** 2 / any_zero


class Lognormal(Family):
    def distribution(self, mean, own, rows):
        return stats.lognorm(own["sigma"] / np.sqrt(rows["w"]), scale=mean)

    def information(self, mean, own, rows):
        return (own["sigma"] * mean) ** -2


class SinhArcsinh(Family):
    def distribution(self, mean, own, rows):
        return SkewedNormal(mean, own["sigma"] / np.sqrt(rows["w"]), own["skew"], own["tail"])

    def information(self, mean, own, rows):
        unit = SkewedNormal(0, 1, own["skew"], own["tail"])

        def squared_score(y):
            return ((unit.logpdf(y + 1e-5) - unit.logpdf(y - 1e-5)) / 2e-5) ** 2

        return unit.expect(squared_score, n_nodes=41) / own["sigma"] ** 2


@dataclass
class CutCounts(Family):
    plain: Counts

    def distribution(self, mean, own, rows):
        return AboveZero(self.plain.distribution(mean, own, rows))

    def information(self, mean, own, rows):
        """The variance of the counts above zero, over the square of that of all counts."""
        plain = self.plain.distribution(mean, own, rows)
        variance = 1 / self.plain.information(mean, own, rows)
        above = plain.sf(0)
        return ((variance + mean**2) / above - (mean / above) ** 2) / variance**2


@dataclass
class Hurdle(Family):
    amounts: Family
    ends: tuple = ("zero",)
    weights_repeat_rows = True

    def distribution(self, mean, own, rows):
        amounts = self.amounts.distribution(mean, own, rows | {"w": 1.0})
        return WithEnds(amounts, own["zero"], own.get("one"))

    def information(self, mean, own, rows):
        is_amount = ~np.isin(rows["y"], range(len(self.ends)))
        return is_amount * self.amounts.information(mean, own, rows)


@dataclass
class Ordinal(Counts):
    """Its `mean` is the linear predictor itself."""

    link: Link

    def distribution(self, mean, own, rows):
        return ThreeGrades([self.link.invert(-mean), self.link.invert(own["gap"] - mean)])

    def information(self, mean, own, rows):
        first, second = self.distribution(mean, own, rows).at_most
        slopes = self.link.slope(-mean), self.link.slope(own["gap"] - mean)
        middle = (slopes[1] - slopes[0]) ** 2 / (second - first)
        return slopes[0] ** 2 / first + middle + slopes[1] ** 2 / (1 - second)


def definition(family, link):
    """Return a family, and the link that gives the `mean` that it takes."""
    if family == "ordinal":
        return Ordinal(LINKS[link]), LINKS["identity"]
    return DEFINITIONS[family], LINKS[link]


DEFINITIONS = {
    "lognormal": Lognormal(),
    "sinh_arcsinh": SinhArcsinh(),
    "hurdle_gamma": Hurdle(Gamma()),
    "hurdle_lognormal": Hurdle(Lognormal()),
    "hurdle_poisson": Hurdle(CutCounts(Poisson())),
    "hurdle_negative_binomial": Hurdle(CutCounts(NegativeBinomial())),
    "zero_one_beta": Hurdle(Beta(), ends=("zero", "one")),
    "gaussian": Gaussian(),
    "student_t": StudentT(),
    "gamma": Gamma(),
    "tweedie": Tweedie(),
    "beta": Beta(),
    "binomial": Binomial(),
    "bernoulli": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "zero_inflated_poisson": ZeroInflated(Poisson()),
    "zero_inflated_negative_binomial": ZeroInflated(NegativeBinomial()),
}
