"""Distributions that SciPy lacks, with its methods' names. They share no code with pcgam."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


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
class ThreeGrades:
    at_most: list

    def logpmf(self, y):
        first, second = self.at_most
        return np.log(np.choose(y, [first, second - first, 1 - second]))

    def rvs(self, random_state):
        uniform = random_state.random(self.at_most[0].shape)
        return sum(uniform > chance for chance in self.at_most)
