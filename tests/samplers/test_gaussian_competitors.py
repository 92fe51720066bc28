"""A Gaussian map beside an effect for each region, against quadrature over three sds.

The tables are simulated. Each region has two rows, so the Laplacian's eigenvectors make the regions'
means independent.
"""

import numpy as np
import pytest
import twin
from scipy import integrate, linalg, optimize, special

import pcgam
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.samplers.modes import extreme_starts, find_modes

SIDE = 12
SIZE = SIDE**2
U = 72
FORMULA = f"y ~ mrf(region, graph=graph, U={U}) + (1 | region)"
# A group effect with a larger sd than this has taken the map's place.
TAKEN_OVER = np.log(0.18)


def grid_graph():
    graph = {}
    for row, column in np.ndindex(SIDE, SIDE):
        beside = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
        graph[row * SIDE + column] = [i * SIDE + j for i, j in beside if {i, j} <= set(range(SIDE))]
    return graph


def grid_laplacian():
    laplacian = np.zeros((SIZE, SIZE))
    for region, neighbours in grid_graph().items():
        laplacian[region, neighbours] = -1
        laplacian[region, region] = len(neighbours)
    return laplacian


def simulated(precision):
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(SIZE), SIDE)
    level = 0.5 * np.cos(row / 2) * np.sin(column / 2.4) + rng.normal(0, 0.1, SIZE)
    y = np.repeat(level, 2) + rng.normal(0, precision**-0.5, 2 * SIZE)
    return {"region": np.repeat(np.arange(SIZE), 2), "y": y}


def model_of(table, formula=FORMULA):
    return pcgam.Model(formula, table, context={"graph": grid_graph()})


def exact_log_sds(table):
    """Return a grid of the log sds of the map, the groups and the noise, and the mass at each point."""
    values, vectors = np.linalg.eigh(grid_laplacian())
    values = values[1:]
    pairs = table["y"].reshape(SIZE, 2)
    scatter = ((pairs - pairs.mean(axis=1, keepdims=True)) ** 2).sum()
    squares = (pairs.mean(axis=1) @ vectors[:, 1:]) ** 2

    def excess_edf(log_scale):
        return 1 + np.sum(2 / (2 + values * np.exp(-2 * log_scale))) - U

    map_prior = twin.exponential(np.log(100) / np.exp(optimize.brentq(excess_edf, -15, 9)))
    group_prior = twin.exponential(np.log(100) / (3 * table["y"].std(ddof=1)))
    grids = np.meshgrid(np.linspace(-18, -0.5, 251), np.linspace(-12, -0.8, 225))
    of_map, of_groups = (grid.ravel() for grid in grids)
    signal = np.exp(2 * of_map)[:, None] / values + np.exp(2 * of_groups)[:, None]
    points = []
    log_mass = []
    for of_noise in np.log(scatter / SIZE) / 2 + np.linspace(-0.3, 0.75, 22):
        variances = signal + np.exp(2 * of_noise) / 2
        of_means = -(np.log(variances) + squares / variances).sum(axis=1) / 2
        of_scatter = -SIZE * of_noise - scatter * np.exp(-2 * of_noise) / 2
        priors = map_prior(of_map - of_noise) + group_prior(of_groups)
        log_mass.append(of_means + of_scatter + priors)
        points.append(np.column_stack([of_map, of_groups, np.full(len(of_map), of_noise)]))
    return np.vstack(points), special.softmax(np.concatenate(log_mass))


def assert_is_exact(fit, table):
    log_sds = -np.log(fit.posterior["tau"].values) / 2
    log_sds = np.dstack([log_sds, np.log(fit.posterior["sigma"].values)])
    twin.assert_agrees(log_sds, *twin.moments(*exact_log_sds(table)), precision=0.05)


@pytest.mark.parametrize("precision", [2e3, 1e7])
def test_blocks_that_the_data_pin_go_to_the_hamiltonian_sampler(precision):
    table = simulated(precision)
    fit = model_of(table).fit(seed=1)
    assert "diverging" in fit.sample_stats
    assert_is_exact(fit, table)


def test_so_do_pinned_groups_beside_a_map_that_is_flat():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.normal(0, 0.25, SIZE), 2) + rng.normal(0, 0.1, 2 * SIZE)
    table = {"region": np.repeat(np.arange(SIZE), 2), "y": y}
    fit = model_of(table).fit(seed=1)
    assert "diverging" in fit.sample_stats
    assert_is_exact(fit, table)


def test_blocks_that_the_data_leave_loose_stay_with_the_gibbs_sampler():
    table = simulated(10)
    fit = model_of(table).fit(seed=1)
    assert "diverging" not in fit.sample_stats
    assert_is_exact(fit, table)


def test_groups_that_cannot_stand_in_for_the_map_stay_with_the_gibbs_sampler():
    rng = np.random.default_rng(0)
    region, batch = rng.integers(SIZE, size=(2, 5000))
    y = np.sin(region // SIDE / 2) + rng.normal(size=SIZE)[batch] + rng.normal(0, 0.5, 5000)
    table = {"region": region, "batch": batch, "y": y}
    fit = model_of(table, "y ~ mrf(region, graph=graph) + (1 | batch)").fit(seed=1)
    assert "diverging" not in fit.sample_stats


@pytest.mark.parametrize("precision", [1e4, 2e4, 3e4])
def test_the_search_finds_and_weighs_both_modes_of_a_strained_prior(precision):
    table = simulated(precision)
    points, mass = exact_log_sds(table)
    posterior = posterior_of(model_of(table)._plan)
    modes = find_modes(posterior, extreme_starts(posterior))
    assert len(modes.found) == 2

    exact_log_masses = []
    for mode in modes.found:
        is_within = (points[:, 1] > TAKEN_OVER) == (mode.log_sd[1] > TAKEN_OVER)
        total = mass[is_within].sum()
        means, sds = twin.moments(points[is_within], mass[is_within] / total)
        assert np.all(np.abs(mode.hyper - means) < sds)
        exact_log_masses.append(np.log(total))
    # The log sd of a map near its base model is skewed, so Laplace's approximation is rough there.
    assert modes.log_masses[1] == pytest.approx(np.diff(exact_log_masses)[0], abs=1.5)


def exact_bayes_factor_of_groups(means, noise_variances, bound):
    """Integrate over both sds, whose priors each give 0.01 to an sd above the `bound`."""
    contrasts = linalg.null_space(np.ones((1, SIZE)))
    of_map = contrasts.T @ np.linalg.pinv(grid_laplacian(), hermitian=True) @ contrasts
    of_noise = contrasts.T * noise_variances @ contrasts
    rate = np.log(100) / bound
    map_sds = np.linspace(0.02, 0.6, 300)
    group_sds = np.linspace(0, 0.1, 81)
    log_likelihood = []
    for group_sd in group_sds:
        values, vectors = linalg.eigh(of_noise + group_sd**2 * np.eye(SIZE - 1), of_map)
        variances = values + map_sds[:, None] ** 2
        squares = (means @ contrasts @ vectors) ** 2
        given_both = -(np.log(variances) + squares / variances).sum(axis=1) / 2
        log_likelihood.append(special.logsumexp(given_both - rate * map_sds))
    against_none = np.exp(np.array(log_likelihood) - log_likelihood[0])
    return integrate.trapezoid(against_none * rate * np.exp(-rate * group_sds), group_sds)


@pytest.mark.parametrize("sigma", [1e-3, 1e-5])
def test_the_bayes_factor_of_groups_that_a_map_can_stand_in_for(sigma):
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(SIZE), SIDE)
    weights = rng.lognormal(0, 1, SIZE)
    y = 500 + np.cos(row / 2) * np.sin(column / 2.4) + rng.normal(0, sigma / np.sqrt(weights))
    table = {"region": np.arange(SIZE), "y": y, "w": weights}
    prior = "prior=pc_sd(2, 0.01)"
    formula = f"y ~ mrf(region, graph=graph, {prior}) + re(region, {prior})"
    context = {"graph": grid_graph()}
    fit = pcgam.gam(formula, table, weights="w", sigma=sigma, context=context, seed=1)
    groups = fit.summary().smooths.loc["re(region)"]
    assert not groups["bayes_factor_is_bound"]
    exact = exact_bayes_factor_of_groups(y, sigma**2 / weights, bound=2)
    assert groups["bayes_factor"] == pytest.approx(exact, rel=0.1)
