"""The Hamiltonian sampler against importance sampling of a posterior written out with SciPy."""

import numpy as np
import pandas as pd
import pytest
import twin
from scipy import optimize, special, stats

import pcgam

N, K, U = 40, 6, 4
rng = np.random.default_rng(8)
x = rng.random(N)
X = np.column_stack([np.ones(N), x - x.mean()])
truth = 0.7 * np.sin(5 * x)
DATA = pd.DataFrame(
    {"x": x, "g": np.arange(N) % 2, "w": rng.uniform(0.5, 2, N), "m": rng.integers(1, 9, N)}
)
RUN = {"draws": 3000, "seed": 1, "progress": False}


class Counts:
    """A discrete family under the default priors; `extra` holds its own parameters."""

    n_extra, offset, weights = 0, 0.0, 1.0

    def log_extra(self, extra):
        return 0.0

    def named(self, extra):
        return {}

    def noise_sd(self, extra):
        return 1.0

    fixed_sd = np.inf

    def departure(self, coef):
        """The root mean square of the linear predictor's distance from a typical value."""
        centre = np.average(self.guess - self.offset, weights=self.weights * np.ones(N))
        return np.sqrt(np.mean((coef @ X.T - centre) ** 2, axis=-1))

    def log_fixed(self, coef):
        return -((self.departure(coef) / self.fixed_sd) ** 2) / 2

    def log_base(self, point, curve=0.0):
        coef, extra = point[:, :2], point[:, 2 : 2 + self.n_extra]
        rows = self.log_rows(coef @ X.T + self.offset + curve, extra)
        return rows.sum(axis=1) + self.log_fixed(coef) + self.log_extra(extra)

    def working_weights(self):
        start = np.zeros(2 + self.n_extra)
        for _ in range(3):
            mode = optimize.minimize(lambda point: -self.log_base(point[None])[0], start).x
            self.fixed_sd = 10 * max(1, self.departure(mode[:2]))
        return self.information(X @ mode[:2] + self.offset, mode[2:])


class Poisson(Counts):
    offset, weights = np.log(DATA.m.values), DATA.w.values
    y = rng.poisson(DATA.m * np.exp(truth - 1))
    guess = np.log(y + 0.5)
    formula, options = "y ~ offset(log(m)) + ", {"family": "poisson", "weights": "w"}

    def log_rows(self, eta, extra):
        return self.weights * stats.poisson.logpmf(self.y, np.exp(eta))

    def information(self, eta, extra):
        return self.weights * np.exp(eta)


class Binomial(Counts):
    y = rng.binomial(DATA.m, special.expit(truth))
    guess = special.logit((y + np.mean(y / DATA.m)) / (DATA.m.values + 1))
    formula, options = "cbind(y, m - y) ~ ", {"family": "binomial"}

    def log_rows(self, eta, extra):
        return self.y * special.log_expit(eta) + (DATA.m.values - self.y) * special.log_expit(-eta)

    def information(self, eta, extra):
        return DATA.m.values * special.expit(eta) * special.expit(-eta)


class NegativeBinomial(Counts):
    n_extra = 1
    y = rng.negative_binomial(2, 2 / (2 + np.exp(truth + 2)))
    guess = np.log(y + 0.5)
    formula, options = "y ~ ", {"family": "negative_binomial"}

    def log_rows(self, eta, extra):
        shape = np.exp(extra)
        return stats.nbinom.logpmf(self.y, shape, shape / (shape + np.exp(eta)))

    def log_extra(self, extra):
        return twin.exponential(1)(-extra[:, 0] / 2)

    def named(self, extra):
        return {"shape": np.exp(extra[:, 0])}

    def information(self, eta, extra):
        self.base = eta, 1 / (np.exp(-eta) + np.exp(-extra[0]))
        return self.base[1]

    def noise_sd(self, extra):
        eta, weights = self.base
        return np.sqrt(weights.mean() / (1 / (np.exp(-eta) + np.exp(-extra))).mean(axis=1))


class NoiseByLevel(Counts):
    n_extra = 2
    y = truth + rng.normal(0, np.where(DATA.g, 1.5, 0.6)) / np.sqrt(DATA.w.values)
    formula, options = "y ~ ", {"sigma": "~ factor(g)", "weights": "w"}

    def log_rows(self, eta, extra):
        return stats.norm.logpdf(self.y, eta, np.exp(extra[:, DATA.g]) / np.sqrt(DATA.w.values))

    def log_fixed(self, coef):
        return 0.0

    def working_weights(self):
        return DATA.w.values

    def noise_sd(self, extra):
        return np.mean(np.exp(-2 * extra), axis=1) ** -0.5

    def named(self, extra):
        return {"sigma": np.exp(extra)}


class StudentT(NoiseByLevel):
    y = truth + 0.6 * rng.standard_t(3, N) / np.sqrt(DATA.w.values)
    formula, options = "y ~ ", {"family": "student_t", "weights": "w"}

    def log_rows(self, eta, extra):
        scale = np.exp(extra[:, :1]) / np.sqrt(DATA.w.values)
        return stats.t.logpdf(self.y, 1 + np.exp(extra[:, 1:]), eta, scale)

    def log_extra(self, extra):
        return stats.gamma.logpdf(1 + np.exp(extra[:, 1]), 2, scale=10) + extra[:, 1]

    def noise_sd(self, extra):
        nu = 1 + np.exp(extra[:, 1])
        return np.exp(extra[:, 0]) * np.sqrt((nu + 3) / (nu + 1))

    def named(self, extra):
        return {"sigma": np.exp(extra[:, 0]), "nu": 1 + np.exp(extra[:, 1])}


@pytest.mark.parametrize(
    "kind",
    [
        Poisson,
        Binomial,
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in (NegativeBinomial, NoiseByLevel, StudentT)
        ),
    ],
)
def test_posterior_and_bayes_factor(kind, gradient):
    family = kind()
    smooth, base = twin.pspline(x, K, weights=family.working_weights()), 2 + family.n_extra
    prior = twin.exponential(smooth.rate(U))

    def curve(point):
        sd = np.exp(point[:, base]) * family.noise_sd(point[:, 2:base])
        return sd[:, None] * point[:, base + 1 :] @ smooth.Z.T

    def log_density(point):
        standard = stats.norm.logpdf(point[:, base + 1 :]).sum(axis=1)
        return family.log_base(point, curve(point)) + prior(point[:, base]) + standard

    points, mass, evidence = twin.importance_sample(log_density, np.zeros(base + K - 1))
    values = {
        "link": points[:, :2] @ X.T + family.offset + curve(points),
        "edf": smooth.edf(np.exp(points[:, [base]])),
        **family.named(points[:, 2:base]),
    }
    formula = f"{family.formula}s(x, k={K}, U={U})"
    fit = pcgam.gam(formula, DATA.assign(y=family.y), **family.options, **RUN)
    assert fit.sample_stats.attrs["gradient"] == ("exact" if kind is NoiseByLevel else gradient)
    exact = {name: twin.moments(each, mass) for name, each in values.items()}
    twin.assert_fit_agrees(fit, exact, twin_ess=1 / np.sum(mass**2), precision=0.03)

    # The sampler's estimate averages 330 conditionals whose logs have an sd of up to about one.
    _, _, line = twin.importance_sample(family.log_base, np.zeros(base), count=20_000)
    row = fit.summary().smooths.iloc[0]
    assert not row["bayes_factor_is_bound"]
    assert abs(np.log(row["bayes_factor"]) - (evidence - line)) < 4 / np.sqrt(330)


def test_noise_by_season_equals_four_separate_fits():
    river = pcgam.datasets.load("river")
    joint = pcgam.gam(
        "log(no3) ~ s(stream, by=season, U=8)", river, sigma="~ season", seed=1, progress=False
    )
    links = joint.predict_draws()
    for number, (season, rows) in enumerate(river.groupby("season", observed=True)):
        # Every season has the same stations, and so the same knots.
        alone = pcgam.gam("log(no3) ~ s(stream, U=8)", rows, draws=5000, seed=2)
        pairs = [
            (joint.posterior["sigma"].sel(season=season), alone.posterior["sigma"]),
            (joint.posterior["edf"][:, :, number], alone.posterior["edf"][:, :, 0]),
            (links.sel(obs=rows.index[:48:6]), alone.predict_draws(rows[:48:6])),
        ]
        for ours, theirs in pairs:
            mean, sd = theirs.values.mean(axis=(0, 1)), theirs.values.std(axis=(0, 1))
            twin.assert_agrees(ours, mean, sd, twin_ess=12_000, precision=0.04)


def least_ess(fit):
    summary = fit.summary()
    return pd.concat([summary.smooths, summary.fixed, summary.noise.astype(float)])[
        "ess_bulk"
    ].min()


def test_counts_from_zero_to_a_hundred_thousand(gradient):
    rng = np.random.default_rng(1)
    x = rng.random(3000)
    link = 4.5 + 6 * np.sin(5 * x)
    y = rng.negative_binomial(3, 3 / (3 + np.exp(link)))
    assert y.min() == 0
    assert y.max() > 100_000
    fit = pcgam.gam(
        "y ~ s(x)", {"x": x, "y": y}, family="negative_binomial", seed=1, progress=False
    )
    assert least_ess(fit) > 400
    assert abs(fit.posterior["shape"].mean() - 3) < 4 * fit.posterior["shape"].std() < 0.5
    assert (
        np.sqrt(np.mean((fit.predict(kind="link", prob=None)["estimate"].values - link) ** 2)) < 0.1
    )


def test_rare_events(gradient):
    rng = np.random.default_rng(2)
    x = rng.random(2000)
    y = rng.binomial(1, special.expit(2 * x - 7))
    assert 2 <= y.sum() < 12
    fit = pcgam.gam("y ~ s(x)", {"x": x, "y": y}, family="bernoulli", seed=1, progress=False)
    assert least_ess(fit) > 400
    # With a wide prior on the intercept, the expected number of events is Gamma(y.sum(), 1).
    assert fit.predict(prob=None)["estimate"].sum() == pytest.approx(y.sum(), rel=0.1)


@pytest.mark.parametrize(("n", "low", "high"), [(100, 7, 9), (20_000, 16, 16)])
def test_the_default_bound_is_lower_for_weak_binary_data(n, low, high):
    data = {"x": np.linspace(0, 1, n), "y": np.arange(n) % 2}
    assert low <= pcgam.Model("y ~ s(x)", data, family="bernoulli").edf_prior("x").U <= high
    assert pcgam.Model("y ~ s(x)", data, family="poisson").edf_prior("x").U == 16
