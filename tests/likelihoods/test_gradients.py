"""Every gradient against central differences of its own value."""

from unittest.mock import patch

import numpy as np
import pytest
from fit_cases import DATA, GRAPH
from numpy.testing import assert_allclose

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.dependence.serial import builder as serial
from pcgam.design.products import Products
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.references import at_mode
from pcgam.samplers.modes import extreme_starts, find_modes

RIGHT = (
    "z + s(x, by=flag, k=5) + s(hour, prior=gamma(1, 1)) + (1 | site) + mrf(region, graph=graph)"
)
MODELS = {
    "gaussian": ("y", {"noise_prior": pcgam.gamma(2, 1), "coef_prior": pcgam.normal(1, 2)}),
    "noise by level": ("y", {"sigma": "~ g", "weights": "exposure"}),
    "student_t": ("y", {"family": "student_t", "sigma": "~ g", "weights": "exposure"}),
    "known scale": ("y", {"family": "student_t", "sigma": 0.4}),
    "censored": ("censored(y, left=y < 0, right=y > 2.2)", {"sigma": "~ g", "weights": "exposure"}),
    "interval": ("interval(floor(y), ifelse(y > 2, Inf, ceil(y)))", {"family": "student_t"}),
    "serial": ("y", {"sigma": "~ g", "weights": "exposure"}),
    "serial, even": ("y", {"sigma": "~ flag", "weights": "exposure"}),
    "serial, known": ("y", {"sigma": 0.4}),
    "serial, censored": ("censored(y, left=y < 0, right=y > 2.2)", {"sigma": "~ g"}),
    "serial, interval": (
        "interval(floor(y), ifelse(y > 2, Inf, ceil(y)))",
        {"weights": "exposure"},
    ),
    "grouped": ("y", {"sigma": "~ flag"}),
    "serial, grouped": ("censored(y, left=y < 0)", {}),
    "sigma ~ s(x, k=5) + (z | site)": ("censored(y, left=y < 0)", {"family": "student_t"}),
    "serial, sigma ~ s(x, k=5) + offset(z / 9)": ("censored(y, left=y < 0)", {}),
    "log link": ("censored(positive, right=y > 2)", {"link": "log", "sigma": "~ g"}),
    "gamma": ("interval(floor(positive), positive)", {"family": "gamma", "weights": "exposure"}),
    "beta": ("expit(y)", {"family": "beta", "weights": "exposure"}),
    "tweedie": ("count * exposure", {"family": "tweedie", "weights": "exposure"}),
    "dispersion ~ z": ("count * exposure", {"family": "tweedie"}),
    "zero ~ z": (
        "count * (z > 1)",
        {"family": "zero_inflated_negative_binomial", "weights": "exposure"},
    ),
    "poisson": ("count", {"family": "poisson", "weights": "exposure"}),
    "negative_binomial": ("count", {"family": "negative_binomial", "weights": "exposure"}),
    "binomial": ("cbind(wins, losses)", {"family": "binomial", "weights": "exposure"}),
}


def differences(function, points, step=1e-5):
    shifts = step * np.eye(points.shape[1])
    slopes = [(function(points + h) - function(points - h)) / (2 * step) for h in shifts]
    return np.reshape(slopes, points.shape[::-1]).T


@pytest.fixture(scope="module", params=MODELS)
def coordinates(request):
    left, options = MODELS[request.param]
    formula = f"{left} ~ {RIGHT} + offset(hour / 50)"
    formula += " + ar1(row, by=g)" * request.param.startswith("serial")
    if "grouped" in request.param:
        formula = formula.replace(
            "(1 | site)", "(x + hour | site) + (s(z, k=5) | g) + (z | g:flag)"
        )
    data = DATA.assign(row=np.arange(len(DATA)))
    with patch.object(serial, "FEWEST_EVEN_PAIRS", 8 if "even" in request.param else 1000):
        own = [request.param.removeprefix("serial, ")] * ("~" in request.param)
        plan = pcgam.Model([formula, *own], data, context={"graph": GRAPH}, **options)._plan
    posterior = posterior_of(plan)
    return at_mode(posterior, find_modes(posterior, extreme_starts(posterior)).found[0])


@pytest.fixture
def position(coordinates):
    return np.random.default_rng(0).normal(
        size=(3, coordinates.width + len(coordinates.bijector.centre))
    )


def test_the_likelihood(coordinates, position):
    theta, _, free = coordinates.parameters(position)
    free = free[:, coordinates.posterior.likelihood_columns]
    likelihood, basis = coordinates.posterior.likelihood, theta @ coordinates.posterior.transform.T
    value, by_basis, by_free = likelihood.gradient(basis, free, True)
    assert_allclose(value, likelihood.value(basis, free))
    assert_allclose(by_basis, differences(lambda b: likelihood.value(b, free), basis), 1e-5, 1e-5)
    assert_allclose(by_free, differences(lambda f: likelihood.value(basis, f), free), 1e-5, 1e-5)
    for found, expected in zip(likelihood.given(basis)(free), (value, by_free), strict=True):
        assert_allclose(found, expected)


def test_the_hyperprior(coordinates, position):
    (_, log_sd, free), posterior = coordinates.parameters(position), coordinates.posterior
    _, by_log_sd, by_free = posterior.hyperprior_gradient(log_sd, free)
    assert_allclose(
        by_log_sd, differences(lambda s: posterior.log_hyperprior(s, free), log_sd), 1e-6, 1e-7
    )
    assert_allclose(
        by_free, differences(lambda f: posterior.log_hyperprior(log_sd, f), free), 1e-6, 1e-7
    )


def test_the_reparameterisation(coordinates, position):
    value, gradient, _ = coordinates.gradient(position, True)
    assert_allclose(value, coordinates.log_density(position))
    assert_allclose(
        coordinates.position(Draws(*coordinates.parameters(position))), position, atol=1e-7
    )
    assert_allclose(gradient, differences(coordinates.log_density, position), 1e-5, 1e-5)


def test_the_bijector():
    bijector, u = (
        Bijector(np.ones(3), np.array([0.1, 1, 2]), np.array([-0.7, 0, 0.4]), np.array([1, 1, 0])),
        np.vstack([np.eye(3) - 0.3, np.full(3, -4.0)]),
    )
    assert_allclose(bijector.inverse(bijector.forward(u)), u)
    for order in (0, 1):
        slopes = differences(lambda v, i=order: bijector.with_derivatives(v)[i].sum(axis=1), u)
        assert_allclose(bijector.with_derivatives(u)[order + 1], slopes, atol=1e-9)
    assert_allclose(bijector.with_derivatives(u)[0], bijector.forward(u))


def test_cross_products_give_the_likelihood_of_their_rows():
    rng = np.random.default_rng(0)
    A, y, level = rng.normal(size=(20, 4)), rng.normal(size=(20, 1)), np.arange(20) % 3 // 2
    pairs = [(A[level == each], y[level == each]) for each in (0, 1)]
    products = [Products(a.T @ a, a.T @ b, (b**2).sum(axis=0)) for a, b in pairs]
    likelihood = CrossProducts(
        products, np.bincount(level), Gaussian("gaussian", n_levels={"sigma": 2})
    )

    def by_rows(b, free):
        return (-free[:, level] - ((y.T - b @ A.T) / np.exp(free[:, level])) ** 2 / 2).sum(axis=1)

    b, free = rng.normal(size=(3, 4)), rng.normal(size=(3, 2))
    value, by_b, by_free = likelihood.gradient(b, free, True)
    assert_allclose(value, by_rows(b, free))
    assert_allclose(by_b, differences(lambda v: by_rows(v, free), b), 1e-6)
    assert_allclose(by_free, differences(lambda v: by_rows(b, v), free), 1e-6)
