"""A map beside an effect for each region, with large counts, against quadrature over both sds.

With a thousand cases or more, the log of a region's rate is normal with the variance ``1 / count``.
"""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.linalg import dense
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.compensation import responses
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.references import at_mode
from pcgam.samplers.modes import extreme_starts, find_modes

SIDE = 14
SIZE = SIDE**2
FORMULA = "y ~ mrf(region, graph=graph) + (1 | region) + offset(log(expected))"
MAP_LOG_SDS = np.linspace(-18, 0, 721)
GROUP_LOG_SDS = np.linspace(-6, -0.5, 221)


def grid_graph():
    graph = {}
    for row, column in np.ndindex(SIDE, SIDE):
        beside = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
        graph[row * SIDE + column] = [i * SIDE + j for i, j in beside if {i, j} <= set(range(SIDE))]
    return graph


def simulated(typical_count, n_seen=SIZE):
    rng = np.random.default_rng(0)
    region = np.sort(rng.permutation(SIZE)[:n_seen])
    row, column = np.divmod(region, SIDE)
    expected = typical_count * rng.lognormal(0, 0.7, n_seen)
    log_risk = 0.6 * np.sin(row / 3) * np.cos(column / 4) + rng.normal(0, 0.2, n_seen)
    y = rng.poisson(expected * np.exp(log_risk))
    return {"region": region, "expected": expected, "y": y, "x": rng.random(n_seen)}


def model_of(table, formula=FORMULA):
    return pcgam.Model(formula, table, family="poisson", context={"graph": grid_graph()})


@functools.cache
def exact_log_sds(typical_count, n_seen=SIZE):
    """Return the posterior means and sds of the map's log sd and the groups'."""
    table = simulated(typical_count, n_seen)
    laplacian = np.zeros((SIZE, SIZE))
    for region, neighbours in grid_graph().items():
        laplacian[region, neighbours] = -1
        laplacian[region, region] = len(neighbours)
    covariance = np.linalg.pinv(laplacian, hermitian=True)[np.ix_(table["region"], table["region"])]

    # The map's prior gives a probability of 0.01 to using over half of its room.
    weights = np.zeros(SIZE)
    weights[table["region"]] = table["expected"] * table["y"].sum() / table["expected"].sum()

    def excess_edf(log_sd):
        hat = np.linalg.solve(np.diag(weights) + laplacian * np.exp(-2 * log_sd), np.diag(weights))
        return np.trace(hat) - (n_seen + 1) / 2

    map_rate = np.log(100) / np.exp(optimize.brentq(excess_edf, -15, 2))
    log_density = np.empty((len(MAP_LOG_SDS), len(GROUP_LOG_SDS)))
    for column, group_log_sd in enumerate(GROUP_LOG_SDS):
        scales = (np.exp(2 * group_log_sd) + 1 / table["y"]) ** -0.5
        values, vectors = np.linalg.eigh(scales[:, None] * covariance * scales)
        rates = (scales * np.log(table["y"] / table["expected"])) @ vectors
        ones = scales @ vectors
        variances = 1 + np.exp(2 * MAP_LOG_SDS)[:, None] * np.maximum(values, 0)
        of_intercept = (ones**2 / variances).sum(axis=1)
        squares = (rates**2 / variances).sum(axis=1)
        squares -= (rates * ones / variances).sum(axis=1) ** 2 / of_intercept
        log_determinant = np.log(variances).sum(axis=1) + np.log(of_intercept)
        log_density[:, column] = np.log(scales).sum() - (log_determinant + squares) / 2
    log_density += (MAP_LOG_SDS - map_rate * np.exp(MAP_LOG_SDS))[:, None]
    log_density += GROUP_LOG_SDS - np.log(100) / 3 * np.exp(GROUP_LOG_SDS)

    mass = np.exp(log_density - log_density.max())
    points = np.array(np.meshgrid(MAP_LOG_SDS, GROUP_LOG_SDS, indexing="ij")).reshape(2, -1)
    means = np.average(points, axis=1, weights=mass.ravel())
    return means, np.sqrt(np.diag(np.cov(points, aweights=mass.ravel(), ddof=0)))


def modes_of(model):
    posterior = posterior_of(model._plan)
    return posterior, find_modes(posterior, extreme_starts(posterior))


# The default prior tightens as the counts grow, and in the last two cases it leaves the map nothing.
CASES = [(2e3, SIZE), (2e3, 150), (8e3, SIZE), (1e5, SIZE), (1e8, SIZE)]


@pytest.mark.parametrize(("typical_count", "n_seen"), CASES)
def test_the_search_finds_the_heaviest_mode_and_its_spread(typical_count, n_seen):
    _, modes = modes_of(model_of(simulated(typical_count, n_seen)))
    means, sds = exact_log_sds(typical_count, n_seen)
    # Near the base model, the mode of a log sd is 0.45 sds above its mean.
    assert np.all(np.abs(modes.main.log_sd - means) < sds)
    is_narrow = sds < 0.3
    assert_allclose(modes.main.spread[is_narrow], sds[is_narrow], rtol=0.35)
    assert modes.count_within(5) == 1


@pytest.fixture(scope="module", params=[SIZE, 150])
def coordinates(request):
    formula = FORMULA.replace("~", "~ s(x, k=8) +")
    posterior, modes = modes_of(model_of(simulated(2e3, request.param), formula))
    return at_mode(posterior, modes.main)


def test_responses_are_the_conditional_means_of_a_dense_normal(coordinates):
    layout = coordinates.layout
    shrinkage = layout.precision(coordinates.bijector.centre[None])[0]
    gram = dense(coordinates.reference.curvature)
    factors = block_cholesky(layout, gram, np.zeros(layout.width), shrinkage)
    rotation = dense(factors.rotation)
    precision = rotation.T @ gram @ rotation + np.diag(shrinkage)
    moves = np.eye(layout.width)
    for columns, earlier, matrix in responses(factors, shrinkage):
        moves[columns, earlier] = dense(matrix)
    covariance = moves / (factors.information + shrinkage) @ moves.T
    assert_allclose(covariance, np.linalg.inv(precision), atol=1e-8)


def test_the_gradient_is_the_densitys_and_positions_come_back(coordinates):
    assert coordinates.sd_steering is not None
    rng = np.random.default_rng(1)
    position, direction = rng.normal(size=(2, 4, coordinates.dimension))
    direction[:2, : coordinates.width] = 0
    rise = coordinates.log_density(position + 1e-3 * direction)
    rise -= coordinates.log_density(position - 1e-3 * direction)
    gradient = coordinates.gradient(position, with_value=False).gradient
    assert_allclose((gradient * direction).sum(axis=1), rise / 2e-3, rtol=1e-3, atol=1e-3)
    assert_allclose(
        coordinates.position(Draws(*coordinates.parameters(position))), position, atol=1e-6
    )


def test_the_coefficients_stay_standard_normal_as_the_sd_that_steers_moves(coordinates):
    """At two spreads from the centre, fixed coordinates would be off by 0.17 or more."""
    (smooth,) = coordinates.sd_steering.smooths
    for distance in (-2, 2):
        positions = np.random.default_rng(2).normal(size=(20, coordinates.dimension))
        positions[:, coordinates.width :] = 0
        positions[:, coordinates.width + smooth] = distance
        gradient = coordinates.gradient(positions, with_value=False).gradient
        kicks = (gradient + positions)[:, : coordinates.width]
        assert np.sqrt(np.mean(kicks**2)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("typical_count", "n_seen"), CASES)
def test_the_posterior_of_both_sds(typical_count, n_seen):
    fit = model_of(simulated(typical_count, n_seen)).fit(seed=1, progress=False)
    means, sds = exact_log_sds(typical_count, n_seen)
    scores = (-np.log(fit.posterior["tau"].to_numpy()).reshape(-1, 2) / 2 - means) / sds
    # At 1000 effective draws these are 4.5 Monte Carlo errors, the second for a skewed posterior.
    assert np.abs(scores.mean(axis=0)).max() < 0.14
    assert np.abs(scores.std(axis=0) - 1).max() < 0.15
    assert fit.sample_stats.attrs["thinning"] < 4
