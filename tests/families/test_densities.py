"""Each family's density, score, information, cdf and simulator, against SciPy and each other."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from extra_distributions import SkewedNormal
from numpy.testing import assert_allclose
from scipy import special, stats

from pcgam.families import FAMILIES
from pcgam.families.observations import Observations
from pcgam.families.student_t_table import t_cdf


class Tweedie:
    """The compound Poisson, summed directly."""

    def __init__(self, mean, dispersion, power):
        self.rate, self.j = (
            mean ** (2 - power) / dispersion / (2 - power),
            np.arange(1, 30_000)[:, None],
        )
        self.sums = stats.gamma(
            self.j * (2 - power) / (power - 1), scale=dispersion * (power - 1) * mean ** (power - 1)
        )

    def logpdf(self, y):
        terms = stats.poisson.logpmf(self.j, self.rate) + self.sums.logpdf(np.where(y > 0, y, 1))
        return np.where(y > 0, special.logsumexp(terms, axis=0), -self.rate)

    def cdf(self, y):
        return np.exp(-self.rate) + (stats.poisson.pmf(self.j, self.rate) * self.sums.cdf(y)).sum(
            axis=0
        )


class Inflated:
    def __init__(self, counts, zero):
        self.counts, self.zero = counts, zero

    def logpmf(self, y):
        extra = np.where(y == 0, np.log(self.zero), -np.inf)
        return np.logaddexp(extra, np.log1p(-self.zero) + self.counts.logpmf(y))

    def cdf(self, y):
        return self.zero + (1 - self.zero) * self.counts.cdf(y)


class Ends:
    """A hurdle, with counts cut off below 1."""

    def __init__(self, amounts, zero, one=0.0):
        self.amounts, self.zero, self.one = amounts, zero, one

    def logpdf(self, y):
        if hasattr(self.amounts, "logpmf"):
            inside = self.amounts.logpmf(y) - self.amounts.logsf(0)
        else:
            inside = self.amounts.logpdf(y)
        if self.one:
            inside = np.where(y == 1, np.log(self.one), np.log1p(-self.one) + inside)
        return np.where(y == 0, np.log(self.zero), np.log1p(-self.zero) + inside)

    def cdf(self, y):
        above = self.amounts.sf(y) / self.amounts.sf(0)
        return 1 - (1 - self.zero) * (self.one * (y < 1) + (1 - self.one) * above)


COUNTS, AMOUNTS = [0, 1, 2, 7, 40, 900], [0, 1e-9, 0.02, 0.7, 3, 9, 150]
# The family, its link, the mean, its own parameters, the same from elsewhere, and responses to try.
CASES = [
    ("lognormal", "log", 3, {"sigma": 0.6}, stats.lognorm(0.6, scale=3), AMOUNTS[1:]),
    *(
        (
            "sinh_arcsinh",
            "identity",
            3,
            {"sigma": 2, "skew": skew, "tail": tail},
            SkewedNormal(3, 2, skew, tail),
            [-12, 0, 3, 4, 25],
        )
        for skew, tail in [(0, 1), (0.73, 0.62), (-1.1, 1.7)]
    ),
    (
        "hurdle_gamma",
        "log",
        3,
        {"shape": 0.8, "zero": 0.3},
        Ends(stats.gamma(0.8, scale=3 / 0.8), 0.3),
        AMOUNTS,
    ),
    (
        "hurdle_lognormal",
        "log",
        3,
        {"sigma": 0.6, "zero": 0.7},
        Ends(stats.lognorm(0.6, scale=3), 0.7),
        AMOUNTS,
    ),
    *(
        ("hurdle_poisson", "log", rate, {"zero": 0.3}, Ends(stats.poisson(rate), 0.3), COUNTS)
        for rate in (0.02, 3)
    ),
    *(
        (
            "hurdle_negative_binomial",
            "log",
            mean,
            {"shape": shape, "zero": 0.2},
            Ends(stats.nbinom(shape, shape / (shape + mean)), 0.2),
            COUNTS,
        )
        for mean, shape in [(3, 0.4), (0.3, 5)]
    ),
    (
        "zero_one_beta",
        "logit",
        0.2,
        {"shape": 3, "zero": 0.1, "one": 0.3},
        Ends(stats.beta(0.6, 2.4), 0.1, 0.3),
        [0, 1e-30, 0.5, 1 - 1e-12, 1],
    ),
    ("gaussian", "identity", 3, {"sigma": 2}, stats.norm(3, 2), [-60, 0, 3, 50]),
    ("gaussian", "log", 3, {"sigma": 2}, stats.norm(3, 2), [-60, 0, 3, 50]),
    ("student_t", "identity", 3, {"sigma": 2, "nu": 4}, stats.t(4, 3, 2), [-1e4, 0, 3, 50]),
    ("poisson", "log", 3, {}, stats.poisson(3), COUNTS),
    ("negative_binomial", "log", 3, {"shape": 0.4}, stats.nbinom(0.4, 0.4 / 3.4), COUNTS),
    ("negative_binomial", "log", 30, {"shape": 200}, stats.nbinom(200, 200 / 230), COUNTS),
    ("zero_inflated_poisson", "log", 3, {"zero": 0.3}, Inflated(stats.poisson(3), 0.3), COUNTS),
    (
        "zero_inflated_negative_binomial",
        "log",
        3,
        {"shape": 2, "zero": 0.2},
        Inflated(stats.nbinom(2, 0.4), 0.2),
        COUNTS,
    ),
    *(
        ("binomial", link, p, {}, stats.binom(9, p), [0, 1, 4, 9])
        for link in ("logit", "probit", "cloglog")
        for p in (0.3, 0.9)
    ),
    ("gamma", "log", 3, {"shape": 0.5}, stats.gamma(0.5, scale=6), AMOUNTS[1:]),
    ("gamma", "log", 3, {"shape": 40}, stats.gamma(40, scale=3 / 40), AMOUNTS[1:]),
    ("beta", "logit", 0.2, {"shape": 3}, stats.beta(0.6, 2.4), [1e-30, 0.01, 0.5, 1 - 1e-12]),
    ("beta", "logit", 0.9, {"shape": 500}, stats.beta(450, 50), [1e-9, 0.88, 0.93, 0.9999]),
    *(
        (
            "tweedie",
            "log",
            3,
            {"dispersion": dispersion, "power": power},
            Tweedie(3, dispersion, power),
            AMOUNTS,
        )
        for dispersion in (0.01, 0.3, 4)
        for power in (1.06, 1.5, 1.94)
    ),
]


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0]} {case[1]} {case[2]} {case[3]}")
def case(request):
    name, link, mean, own, exact, y = request.param
    family = FAMILIES[name](name, link=link)
    eta = {"identity": float, "log": np.log, "logit": special.logit, "probit": special.ndtri}.get(
        link, lambda p: np.log(-np.log(1 - p))
    )(mean)

    def at(y):
        obs = Observations(
            np.array(y, float), trials=np.full(len(y), 9.0) if name == "binomial" else None
        )
        return (
            obs,
            np.full((1, len(y)), eta),
            {key: np.full((1, 1), 1.0 * v) for key, v in own.items()},
        )

    return family, at, exact, np.array(y, float)


def test_the_density_and_the_cdf(case):
    family, at, exact, y = case
    log_density = exact.logpmf(y) if hasattr(exact, "logpmf") else exact.logpdf(y)
    assert_allclose(family.log_density(*at(y))[0], log_density, 1e-8, 1e-8)
    assert_allclose(family.cdf(*at(y))[0], exact.cdf(y), 1e-7, 1e-12)


def test_the_scores(case):
    from pcgam.families.links import LINKS

    family, at, _, y = case
    obs, eta, own = at(y)
    by_eta, by_own = family.score(obs, eta, own)

    def slope(density):
        return (density(1e-5) - density(-1e-5)) / 2e-5

    assert_allclose(by_eta, slope(lambda h: family.log_density(obs, eta + h, own)), 1e-5, 1e-5)
    for name in own:
        link = LINKS[family.link_of(name)]

        def density(h, name=name, link=link):
            return family.log_density(
                obs, eta, own | {name: link.invert(link.apply(own[name]) + h)}
            )

        assert_allclose(by_own[name], slope(density), 1e-5, 1e-4)


def test_the_simulator_has_that_cdf_mean_and_information(case):
    family, at, _, _ = case
    obs, eta, own = at(np.zeros(40_000))
    y = family.simulate(obs, eta, own, np.random.default_rng(0))[0]

    def assert_mean(values, expected, slack=0.0):
        assert abs(values.mean() - expected) <= 4.5 * values.std() / 200 + slack + 1e-4 / 4

    for point in np.quantile(y, [0.01, 0.3, 0.7, 0.99], method="lower"):
        assert_mean(y <= point, family.cdf(*at([point])).item())
    assert_mean(at(y)[0].rate, family.expected(eta, own)[0, 0])
    by_eta, by_own = family.score(*at(y))
    # A hurdle's information is given which rows are amounts, and so differs from row to row.
    assert_mean((by_eta**2 - family.working_weights(*at(y))), 0)
    for name in family.with_formula:
        interpolated = 0.1 * (family.name == "tweedie")
        excess = by_own[name] ** 2 - family.own_information(*at(y), name)
        assert_mean(excess, 0, interpolated * np.mean(by_own[name] ** 2))


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_events_keep_their_digits_at_extreme_chances(link):
    family, eta = FAMILIES["binomial"]("binomial", link=link), np.array([[-35.0, 6.0]])
    exact = stats.norm.logcdf([-35, -6]) if link == "probit" else [-35, -np.exp(6)]
    assert_allclose(family.log_density(Observations(np.array([1.0, 0])), eta, {})[0], exact)


def test_the_tails_of_the_gamma_go_on_past_underflow():
    family, obs = FAMILIES["gamma"]("gamma"), Observations(np.array([3.0, 2000]))
    found = family.log_tail(obs, np.zeros((1, 2)), {"shape": np.full((1, 1), 2.0)}, upper=True)
    assert_allclose(found[0], np.log1p(2 * obs.y) - 2 * obs.y, 1e-6)


def test_a_weight_repeats_a_row_or_divides_its_variance(case):
    family, at, _, y = case
    obs, eta, own = at(y)
    weighted = replace(obs, weights=np.full(len(y), 4.0))
    if family.weights_repeat_rows:
        times, same = 4, own
    else:
        factor = {"sigma": 1 / 2, "shape": 4, "dispersion": 1 / 4}[family.spread]
        times, same = 1, own | {family.spread: factor * own[family.spread]}
    for method in (family.log_density, family.working_weights, family.curvature):
        assert_allclose(method(weighted, eta, own), times * method(obs, eta, same), 1e-7)
    by_eta, by_own = family.score(weighted, eta, own)
    plain_by_eta, plain_by_own = family.score(obs, eta, same)
    assert_allclose(by_eta, times * plain_by_eta, 1e-7, 1e-9)
    for name in own:
        assert_allclose(by_own[name], times * plain_by_own[name], 1e-6, 1e-6)
    assert_allclose(family.cdf(weighted, eta, own), family.cdf(obs, eta, same), 1e-7)
    expected = family.expected(eta, family.at_weights(weighted, own))
    assert_allclose(expected, family.expected(eta, same))


def test_the_scores_of_skewed_noise_have_the_correlations_that_the_sampler_takes():
    family = FAMILIES["sinh_arcsinh"]("sinh_arcsinh")
    own = {"sigma": np.array([[2.0]]), "skew": np.array([[0.7]]), "tail": np.array([[0.8]])}
    y = SkewedNormal(np.zeros(200_000), 2, 0.7, 0.8).rvs(np.random.default_rng(0))
    by_eta, scores = family.score(Observations(y), np.zeros((1, len(y))), own)
    scores[""] = by_eta
    for first, second in itertools.combinations(sorted(scores), 2):
        simulated = np.corrcoef(scores[first], scores[second])[0, 1]
        assert family.score_correlation(own, first, second) == pytest.approx(simulated, abs=0.02)


def test_the_mean_of_skewed_noise_with_a_tail_for_each_row():
    tails = np.array([[0.25, 0.9, 3.0]])
    own = {"sigma": np.array([[2.0]]), "skew": np.array([[-0.6]]), "tail": tails}
    found = FAMILIES["sinh_arcsinh"]("sinh_arcsinh").expected(np.ones((1, 3)), own)
    assert_allclose(found, SkewedNormal(1, 2, -0.6, tails).mean(), 1e-6)


def test_the_table_of_student_t_has_scipys_cdf_in_both_tails():
    nu = np.array([[1.001], [2.5], [9.0], [400.0]])
    sizes = np.r_[0, np.geomspace(1e-4, 7, 300), 53.0, 54.0, 1e6, np.inf]
    t = np.tile(np.r_[-sizes, sizes, np.nan], (len(nu), 1))
    assert_allclose(t_cdf(nu, t), stats.t.cdf(t, nu), rtol=5e-7, atol=1e-100)


def test_many_tweedie_rows_have_the_density_and_scores_of_a_few():
    family = FAMILIES["tweedie"]("tweedie")
    y = np.r_[0, np.geomspace(0.01, 60, 299)]
    own = {
        "dispersion": np.array([[2.0], [0.05], [1.0]]),
        "power": np.array([[1.6], [1.4], [1.06]]),
    }

    def results(rows):
        arguments = Observations(y[rows]), np.ones((3, len(y[rows]))), own
        return np.array([family.log_density(*arguments), *family.score(*arguments)[1].values()])

    in_batches = np.concatenate([results(rows) for rows in np.split(np.arange(300), 10)], axis=2)
    assert_allclose(results(slice(None)), in_batches, rtol=1e-7, atol=1e-6)
