"""The posterior of one curve under any family's default priors, as the manual defines it.

It shares no code with pcgam. A point holds the mean's intercept and slope, then the own parameters
on their unbounded scales, and last, if there is a curve, its log scale and standardised coefficients.
"""

import numpy as np
import twin
from family_definitions import PARAMETERS, Hurdle, definition
from scipy import optimize, special, stats

K = 6
U = 4
ALPHA = 0.01
# From a pilot that is nearly straight to one at the prior's 99th centile.
PILOT_SCALES = [0.01, 0.3, 1, 4.6]
SLICE_QUANTILES = [0.003, 0.03, 0.3, 0.7, 0.97, 0.997]


def root_mean_square(values):
    return np.sqrt(np.mean(values**2, axis=-1))


def find_mode(log_density, start):
    with np.errstate(all="ignore"):
        return optimize.minimize(lambda point: -log_density(point[None])[0], start).x


class StraightLine:
    """The base model. `own` gives starting values, and the one `with_formula` is a line in z."""

    def __init__(self, family, link, rows, own, with_formula=None):
        self.family, self.link = definition(family, link)
        # A hurdle's chances are models of their own, so they leave the mean's prior as it is.
        self.has_pilot = bool(with_formula) and with_formula not in self.family.ends
        self.rows = rows
        self.with_formula = with_formula
        self.mean_columns = np.vander(rows["x"] - rows["x"].mean(), 2, increasing=True)
        self.formula_columns = np.vander(rows["z"], 2, increasing=True)

        # The manual asks only for a rough guess, and so vague a prior hardly depends on it.
        self.centre = self.link.apply(np.mean(rows["y"] / rows["trials"])) - rows["offset"].mean()
        start = [self.centre, 0.0]
        self.positions = {}
        for name, value in own.items():
            free = [PARAMETERS[name].to_free(value)] + [0.0] * (name == with_formula)
            self.positions[name] = slice(len(start), len(start) + len(free))
            start += free
        if with_formula:
            constant = StraightLine(family, link, rows, own)
            self.best_constant = constant.mode[constant.positions[with_formula]]
            self.fixed_sd = constant.fixed_sd
        else:
            self.fixed_sd = np.inf
            if link != "identity":
                distance = self.distance_from_centre(find_mode(self.log_density, start)[None])
                self.fixed_sd = 10 * max(1, distance.item())
        self.mode = find_mode(self.log_density, start)

    def fixed_part(self, points):
        return points[:, :2] @ self.mean_columns.T

    def distance_from_centre(self, points):
        return root_mean_square(self.fixed_part(points) - self.centre)

    def eta(self, points, curve=0.0):
        return self.fixed_part(points) + self.rows["offset"] + curve

    def free(self, points, name):
        values = points[:, self.positions[name]]
        return values @ self.formula_columns.T if name == self.with_formula else values

    def own(self, points):
        return {
            name: PARAMETERS[name].from_free(self.free(points, name)) for name in self.positions
        }

    @property
    def has_counts_beyond_a_hurdle(self):
        return isinstance(self.family, Hurdle) and hasattr(self.family.amounts, "plain")

    def log_own_prior(self, points, name):
        free = self.free(points, name)
        if name != self.with_formula:
            return self.family.log_prior(name, free[:, 0], self.rows)
        sd = 10
        if name in ("skew", "tail"):
            sd = 1
        elif self.family.counts or (name == "shape" and self.has_counts_beyond_a_hurdle):
            sd = 3
        return -((root_mean_square(free - self.best_constant) / sd) ** 2) / 2

    def log_density(self, points, curve=0.0):
        mean = self.link.invert(self.eta(points, curve))
        log_likelihood = self.family.log_likelihood(mean, self.own(points), self.rows)
        log_fixed_prior = -((self.distance_from_centre(points) / self.fixed_sd) ** 2) / 2
        log_own_priors = sum(self.log_own_prior(points, name) for name in self.positions)
        return log_likelihood + log_fixed_prior + log_own_priors

    def working_weights(self, eta, points):
        information = self.family.information(self.link.invert(eta), self.own(points), self.rows)
        return self.rows["w"] * information * self.link.slope(eta) ** 2


class Curve:
    """A straight line plus a P-spline's penalised part, under the PC prior."""

    def __init__(self, line):
        self.line = line
        self.scale_position = len(line.mode)
        self.start = np.r_[line.mode, np.zeros(1 + K - 2)]
        self.base_eta = line.eta(line.mode[None])
        self.set_weights(line.working_weights(self.base_eta, line.mode[None])[0])
        if line.has_pilot:
            self.pilot_rates = [self.rate_under(self.pilot_weights(m)) for m in PILOT_SCALES]
            self.set_weights(self.pilot_weights(1))

    def rate_under(self, weights):
        return twin.pspline(self.line.rows["x"], K, weights=weights).rate(U, ALPHA)

    def set_weights(self, weights):
        self.weights = weights
        self.smooth = twin.pspline(self.line.rows["x"], K, weights=weights)
        self.rate = self.smooth.rate(U, ALPHA)
        self.start[self.scale_position] = -np.log(self.rate)

    def pilot_weights(self, multiple):
        """The working weights at the mode, with the curve's scale at a multiple of its prior mean."""

        def with_scale(others):
            return np.insert(others, self.scale_position, np.log(multiple / self.rate), axis=1)

        start = np.delete(self.start, self.scale_position)
        others = find_mode(lambda others: self.log_density(with_scale(others)), start)
        mode = with_scale(others[None])
        return self.line.working_weights(self.line.eta(mode, self.curve(mode)), mode)[0]

    def noise_precision(self, points):
        """One rule covers every row of the manual's table that has no formula."""
        if self.line.has_pilot or "gap" in self.line.positions:
            return 1.0
        return self.line.working_weights(self.base_eta, points).mean(axis=1) / self.weights.mean()

    def scale(self, points):
        return np.exp(points[:, self.scale_position])

    def tau(self, points):
        return self.noise_precision(points) / self.scale(points) ** 2

    def standardised(self, points):
        return points[:, self.scale_position + 1 :]

    def curve(self, points):
        return self.standardised(points) @ self.smooth.Z.T / np.sqrt(self.tau(points))[:, None]

    def log_density(self, points):
        scale = self.scale(points)
        log_scale_prior = stats.expon.logpdf(scale, scale=1 / self.rate) + np.log(scale)
        log_curve_prior = stats.norm.logpdf(self.standardised(points)).sum(axis=1)
        return self.line.log_density(points, self.curve(points)) + log_scale_prior + log_curve_prior

    def sample(self, count, seed=0):
        """Return points and their importance weights, which sum to one."""

        def log_density(points):
            batches = np.array_split(points, 1 + len(points) // 5000)
            return np.concatenate([self.log_density(batch) for batch in batches])

        rng = np.random.default_rng(seed)
        hyperparameters = range(2, self.scale_position + 1)
        with np.errstate(all="ignore"):
            points, mass, _ = twin.importance_sample(log_density, self.start, seed, count // 10)
            for size in (count // 10, count // 5, count):
                proposals = proposals_by_slice(points, mass, hyperparameters, rng)
                points, mass = sample_from_mixture(log_density, proposals, size)
        return points, mass


def proposals_by_slice(points, mass, coordinates, rng):
    """Fit a Student-t to each slice of the posterior along each coordinate.

    With few rows the posterior has funnels, whose ends one Student-t reaches too seldom.
    """
    resampled = rng.choice(points, 50_000, p=mass / mass.sum())
    overall = np.cov(resampled.T)
    cuts = (len(resampled) * np.array(SLICE_QUANTILES)).astype(int)
    proposals = []
    for coordinate in coordinates:
        for part in np.split(resampled[resampled[:, coordinate].argsort()], cuts):
            # Some of the overall spread makes neighbouring slices overlap.
            spread = np.cov(part.T) + 0.2 * overall
            proposals.append(stats.multivariate_t(part.mean(axis=0), spread, df=5, seed=rng))
    return proposals


def sample_from_mixture(log_density, proposals, count):
    points = np.concatenate([proposal.rvs(count // len(proposals)) for proposal in proposals])
    log_mixture = special.logsumexp([proposal.logpdf(points) for proposal in proposals], axis=0)
    mass = special.softmax(np.nan_to_num(log_density(points), nan=-np.inf) - log_mixture)
    kept = mass > 1e-14
    return points[kept], mass[kept]
