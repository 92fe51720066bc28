"""The short cuts to sums over rows give those sums."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pcgam.families.observations import Observations
from pcgam.families.tweedie import Tweedie


def compound_log_density(y, mean, dispersion, power):
    """Sum, term by term, a Poisson number of Gamma pieces."""
    pieces = mean ** (2 - power) / ((2 - power) * dispersion)
    scale = (power - 1) * dispersion * mean ** (power - 1)
    j = np.arange(1, 400)[:, None]
    shapes = j * (2 - power) / (power - 1)
    terms = stats.poisson.logpmf(j, pieces) + stats.gamma.logpdf(y + (y == 0), shapes, scale=scale)
    return np.where(y > 0, special.logsumexp(terms, axis=0), -pieces)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_rows", [30, 1500])
def test_tweedie_totals_with_ties_zeros_and_a_bumpy_density(n_rows, weighted):
    rng = np.random.default_rng(0)
    y = np.round(rng.gamma(1, 4, n_rows), 2) * (rng.random(n_rows) < 0.7)
    weights = rng.uniform(0.5, 2, n_rows) if weighted else None
    obs = Observations(y=y, weights=weights)
    eta = rng.normal(1, 0.3, (5, n_rows))
    family = Tweedie(name="tweedie", log_unit=1.2)
    # The powers fall to about 1.03, and need ever more nodes.
    free = np.array([[-0.5, 1.0], [0.3, 0.0], [0.0, -1.0], [0.0, -2.0], [0.0, -4.0]])

    def expected(free):
        parameters = family.parameters(free)
        dispersion = parameters["dispersion"] / (weights if weighted else 1)
        walkers = zip(np.exp(eta), dispersion, parameters["power"], strict=True)
        return np.array([compound_log_density(y, *walker).sum() for walker in walkers])

    assert_allclose(family.log_kernel(obs, eta, family.parameters(free)), expected(free), rtol=1e-8)
    by_eta, by_parameters = family.total_score(obs, eta, family.parameters(free))
    assert_allclose(by_eta, family.score(obs, eta, family.parameters(free))[0])
    for name, step in zip(["dispersion", "power"], 1e-5 * np.eye(2), strict=True):
        slope = (expected(free + step) - expected(free - step)) / 2e-5
        assert_allclose(by_parameters[name].sum(axis=1), slope, rtol=1e-6)


def test_a_subclass_with_its_own_density_does_not_inherit_the_short_cuts():
    @dataclass
    class Changed(Tweedie):
        def log_density(self, obs, eta, parameters):
            return -(eta**2)

        def score(self, obs, eta, parameters):
            return -2 * eta, {}

    family = Changed(name="changed")
    arguments = (
        Observations(y=np.ones(2)),
        np.array([[1.0, 2]]),
        family.parameters(np.ones((1, 2))),
    )
    assert family.log_kernel(*arguments) == -5
    assert family.total_score(*arguments)[0].tolist() == [[-2, -4]]
