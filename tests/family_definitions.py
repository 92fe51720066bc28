"""Each family as docs/families.md defines it, in SciPy's terms. It shares no code with pcgam.

Arrays have shape (points, rows), and `own` holds a family's own parameters by name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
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


@dataclass
class PoissonSumOfGammas:
    expected_pieces: np.ndarray
    piece_shape: np.ndarray
    piece_scale: np.ndarray

    # Tables with many zeros have only a few pieces in a row.
    MOST_PIECES = 30

    def logpdf(self, y):
        positive = y > 0
        expected = self.expected_pieces[:, positive]
        scale = self.piece_scale[:, positive]
        density = 0.0
        for pieces in range(1, self.MOST_PIECES + 1):
            given_pieces = stats.gamma.pdf(y[positive], pieces * self.piece_shape, scale=scale)
            density += stats.poisson.pmf(pieces, expected) * given_pieces
        log_density = stats.poisson.logpmf(0, self.expected_pieces)
        log_density[:, positive] = np.log(density)
        return log_density

    def rvs(self, random_state):
        pieces = random_state.poisson(self.expected_pieces)
        return random_state.gamma(pieces * self.piece_shape, self.piece_scale)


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
class WithExtraZeros:
    counts: object
    zero: np.ndarray

    def logpmf(self, y):
        counted = np.log1p(-self.zero) + self.counts.logpmf(y)
        return np.where(y == 0, np.logaddexp(np.log(self.zero), counted), counted)

    def rvs(self, random_state):
        counts = self.counts.rvs(random_state=random_state)
        return counts * (random_state.random(counts.shape) > self.zero)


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


@dataclass
class SkewedNormal:
    """The distribution whose normal score is sinh(tail asinh((y - centre) / (scale tail)) - skew)."""

    centre: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    tail: np.ndarray

    def angle(self, y):
        return self.tail * np.arcsinh((y - self.centre) / self.scale / self.tail) - self.skew

    def logpdf(self, y):
        slope_of_angle = 1 / np.hypot(self.scale, (y - self.centre) / self.tail)
        angle = self.angle(y)
        return stats.norm.logpdf(np.sinh(angle)) + np.log(np.cosh(angle) * slope_of_angle)

    def cdf(self, y):
        return stats.norm.cdf(np.sinh(self.angle(y)))

    def sf(self, y):
        return stats.norm.sf(np.sinh(self.angle(y)))

    def at_score(self, z):
        stretched = np.sinh((np.arcsinh(z) + self.skew) / self.tail)
        return self.centre + self.scale * self.tail * stretched

    def ppf(self, share):
        return self.at_score(stats.norm.ppf(share))

    def expect(self, function, n_nodes=121):
        angles = np.linspace(-3, 3, n_nodes)
        weights = stats.norm.pdf(np.sinh(angles)) * np.cosh(angles) * (angles[1] - angles[0])
        nodes = zip(np.sinh(angles), weights, strict=True)
        return sum(weight * function(self.at_score(z)) for z, weight in nodes)

    def mean(self):
        return self.expect(np.asarray)

    def var(self):
        return self.expect(np.square) - self.mean() ** 2

    def rvs(self, random_state):
        return self.at_score(random_state.standard_normal(np.shape(self.centre)))


class SinhArcsinh(Family):
    def distribution(self, mean, own, rows):
        return SkewedNormal(mean, own["sigma"] / np.sqrt(rows["w"]), own["skew"], own["tail"])

    def information(self, mean, own, rows):
        unit = SkewedNormal(0, 1, own["skew"], own["tail"])

        def squared_score(y):
            return ((unit.logpdf(y + 1e-5) - unit.logpdf(y - 1e-5)) / 2e-5) ** 2

        return unit.expect(squared_score, n_nodes=41) / own["sigma"] ** 2


@dataclass
class AboveZero:
    counts: object

    def logpdf(self, y):
        log_above = self.counts.logsf(0)
        # Where that underflows, the mean is hundreds of orders of magnitude from any that matters.
        return np.where(np.isfinite(log_above), self.counts.logpmf(y) - log_above, -np.inf)

    def rvs(self, random_state):
        above = self.counts.sf(0)
        return self.counts.isf(above * random_state.random(above.shape))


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
class WithEnds:
    amounts: object
    zero: np.ndarray
    one: np.ndarray | None

    def logpdf(self, y):
        is_one = (y == 1) & (self.one is not None)
        inside = self.amounts.logpdf(np.where((y == 0) | is_one, y[(y > 0) & ~is_one][0], y))
        if self.one is not None:
            inside = np.where(is_one, np.log(self.one), np.log1p(-self.one) + inside)
        return np.where(y == 0, np.log(self.zero), np.log1p(-self.zero) + inside)

    def rvs(self, random_state):
        y = self.amounts.rvs(random_state=random_state)
        if self.one is not None:
            y = np.where(random_state.random(y.shape) < self.one, 1, y)
        return np.where(random_state.random(y.shape) < self.zero, 0, y)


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
class ThreeGrades:
    at_most: list

    def logpmf(self, y):
        first, second = self.at_most
        return np.log(np.choose(y, [first, second - first, 1 - second]))

    def rvs(self, random_state):
        uniform = random_state.random(self.at_most[0].shape)
        return sum(uniform > chance for chance in self.at_most)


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
